package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/sweep"
)

func sweepCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sweep FILE",
		Short: "Play a scenario with each combination of some variables' values, and plot the totals",
		Long: `Play a scenario with each combination of some variables' values, one run at a time.
--out gets sweep.csv with a row for each run, report.html and plots, and a folder
for each run's own files. docs/studies.md has the details.`,
		Example: "  sim sweep examples/studies/exposure.yaml --vary rows=10000,100000 --vary uplink=20Mbit,1Gbit --repeat 3 --out out",
		Args:    oneScenario,
	}
	var variables []report.Variable
	cmd.Flags().Func("vary", "a variable and the values to try, as `name=a,b,c`; give it once for each variable", func(text string) error {
		name, values, err := cutSetting(text)
		variables = append(variables, report.Variable{Name: name, Values: strings.Split(values, ",")})
		return err
	})
	repeats := cmd.Flags().Int("repeat", 1, "how often to run each combination")
	return simulate(cmd, sim.DefaultTimeout, func(ctx context.Context, args []string, o sim.Options) error {
		if o.Out == "" {
			return sim.BadInput(errors.New("a sweep needs a folder for its results; name one with --out"))
		}
		return sweep.Run(ctx, args[0], variables, *repeats, o)
	}, fileFlags)
}
