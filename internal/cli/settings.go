package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/dataset"
)

// setting is one of the table reader's settings as a flag.
type setting struct {
	dataset.Setting
	options *dataset.Options
}

func (s setting) Set(value string) error { return s.options.Set(s.Name, value) }
func (s setting) String() string         { return "" }

func (s setting) Type() string {
	if s.Switch {
		return "bool"
	}
	return "value"
}

// addSettings gives a command the reader's settings as flags, apart from those named in except.
func addSettings(cmd *cobra.Command, options *dataset.Options, except ...string) {
	cmd.Flags().SortFlags = false
	for _, s := range dataset.Settings() {
		if slices.Contains(except, s.Name) {
			continue
		}
		flag := cmd.Flags().VarPF(setting{s, options}, s.Name, "", s.Usage)
		if s.Switch { // it takes no value
			flag.NoOptDefVal = "true"
			flag.DefValue = "false"
		}
	}
}
