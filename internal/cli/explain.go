package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

func (a *app) explainCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "explain [INSTITUTION...]",
		Short: "Show what an institution, or a group of them, can work out",
		Long: `Show what follows from the functions of one institution, or of several that pool
their results: the columns that they can isolate, the other functions that they
can rebuild, and the columns that they can read off or decode from the
results. Results of a revoked function may have been kept, so what follows
with those is shown too. An institution can ask about itself, with no name.`,
		Example:           "  ehrshare explain lab\n  ehrshare explain lab insurer --json",
		Args:              takes(0, unlimited),
		ValidArgsFunction: a.completeFrom(institutionNames),
		RunE: func(cmd *cobra.Command, institutions []string) error {
			return a.explain(cmd.Context(), institutions)
		},
	}
}

func (a *app) explain(ctx context.Context, institutions []string) error {
	result, err := a.client.Explain(ctx, institutions...)
	if err != nil {
		return err
	}
	deployment, err := a.client.Deployment()
	if err != nil {
		return err
	}
	emit(&a.printer, result)
	a.say("Held by %s: %s", list(result.Institutions), list(result.Now.Functions))
	a.describeKnowledge(result.Now, len(deployment.Columns))
	if len(result.Ever.Functions) > len(result.Now.Functions) {
		a.say("With results kept from before a revocation: %s", list(result.Ever.Functions))
		a.describeKnowledge(result.Ever, len(deployment.Columns))
	}
	return nil
}

func (a *app) describeKnowledge(k client.Knowledge, columns int) {
	if k.Rank == 0 {
		return
	}
	a.say("  That is %s of %s.", words.Count(k.Rank, "independent sum"), words.Count(columns, "column"))
	if len(k.Exposed) == 0 {
		a.say("  No combination of them isolates a column.")
	}
	for _, d := range k.Exposed {
		a.say("  EXPOSED: the column %s follows from %s.", d.Name, list(d.From))
	}
	for _, d := range k.Derived {
		a.say("  The function %s follows from %s, without a grant.", d.Name, list(d.From))
	}
	for _, f := range k.Findings {
		a.say("  WARNING: %s.", words.Finding(f))
	}
}
