package cli

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	exitFailed      = 1
	exitInvalid     = 2
	exitRefused     = 3
	exitUnavailable = 4
	exitDamaged     = 5
	exitLocked      = 6
	exitInterrupted = 130
)

// exitStatuses maps an error's code, as client.Code gives it, to the exit status.
var exitStatuses = map[string]int{
	"failed":          exitFailed,
	"invalid":         exitInvalid,
	"not-found":       exitInvalid,
	"unauthenticated": exitRefused,
	"denied":          exitRefused,
	"not-held":        exitRefused,
	"disclosure":      exitRefused,
	"limit":           exitRefused,
	"conflict":        exitRefused,
	"unavailable":     exitUnavailable,
	"stale":           exitUnavailable,
	"damaged":         exitDamaged,
	"rejected":        exitDamaged,
	"locked":          exitLocked,
	"interrupted":     exitInterrupted,
}

// exit prints a command's error, if any, and returns the exit status.
func (a *app) exit(err error) int {
	if err == nil {
		return 0
	}
	code := client.Code(err)
	message := err.Error()
	if a.json {
		_ = writeJSON(a.stderr, map[string]schema.Error{"error": {Code: code, Message: message}})
	} else {
		a.tell("ehrshare: %s", message)
	}
	return exitStatuses[code]
}

func invalid(format string, args ...any) error { return schema.ErrInvalid.Withf(format, args...) }

// badUsage turns an error in the command line into one line that points to the help.
func badUsage(cmd *cobra.Command, err error) error {
	// Cobra spreads its suggestions over several lines.
	return invalid("%s; see `%s --help`", strings.Join(strings.Fields(err.Error()), " "), cmd.CommandPath())
}

func asksForJSON(args []string) bool { return slices.Contains(args, "--json") }

// unlimited is the upper bound of a command that takes any number of arguments.
const unlimited = math.MaxInt

// takes checks that a command has from least to most arguments.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s", strings.TrimSuffix(cmd.UseLine(), " [flags]"))
		}
		return nil
	}
}
