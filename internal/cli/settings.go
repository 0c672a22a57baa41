package cli

import (
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/text/words"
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

// addSettings gives a command the reader's settings as flags, but for those that mean nothing to it.
func addSettings(cmd *cobra.Command, options *dataset.Options, except ...string) {
	cmd.Flags().SortFlags = false
	for _, s := range dataset.Settings() {
		if slices.Contains(except, s.Name) {
			continue
		}
		if flag := cmd.Flags().VarPF(setting{s, options}, s.Name, "", s.Usage); s.Switch {
			flag.NoOptDefVal, flag.DefValue = "true", "false"
		}
	}
}

const shownColumns = 8

func (a *app) describeLeftOut(columns []string) {
	if len(columns) == 0 {
		return
	}
	list := strings.Join(each(columns[:min(len(columns), shownColumns)], strconv.Quote), ", ")
	if more := len(columns) - shownColumns; more > 0 {
		list += " and " + strconv.Itoa(more) + " more, which --json lists"
	}
	a.tell("note: left out %s that the deployment does not have: %s", words.Count(len(columns), "column"), list)
}
