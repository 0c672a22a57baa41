package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
)

// addModelFlags gives a command the flags that say what kind of model a function is.
func addModelFlags(cmd *cobra.Command, d *dataset.Definition) {
	flags := cmd.Flags()
	flags.BoolVar(&d.Log, "log", false, "the weights are odds or hazard ratios: take their logarithms")
	flags.StringVar(&d.Link, "link", "", "also give each result as a probability, by the `link` logit or cox")
	flags.StringVar(&d.Baseline, "baseline", "", "for the link cox, the `share` with no event among those whose result is 0")
	flags.StringVar(&d.MinOverlap, "min-overlap", "", "the least `share` of a polygenic score's variants that must match (default 0.75)")
}

// preview is function add --dry-run.
func (a *app) preview(ctx context.Context, name string, d dataset.Definition) error {
	f, err := a.client.Preview(ctx, name, d)
	if err != nil {
		return err
	}
	deployment, err := a.client.Deployment()
	if err != nil {
		return err
	}
	a.functionTable(deployment.Columns, []client.Function{f.Function})
	a.say("Nothing was defined.")
	emit(&a.printer, f)
	return nil
}
