package cli

import "github.com/spf13/cobra"

func describeGuard(strict bool) string {
	if strict {
		return "strict"
	}
	return "warns of most findings; `ehrshare strict` makes it refuse them"
}

func (a *app) strictCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "strict",
		Short: "Refuse any grant that would give away more than its score",
		Long: `From now on, and for good, refuse a grant whose results would let a column be
read off, whole records be decoded, or a revoked function be rebuilt. Without
this, such a grant is made with a warning. "grant --force" still overrides.

Rights that are held stay as they are: "explain" shows what they give away. The
cloud stops serving whole batches, which starts a version.`,
		Example:           "  ehrshare strict",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			changed, err := a.client.EnableStrict(cmd.Context())
			if err != nil {
				return err
			}
			if changed {
				a.say("The deployment is now strict. Rights that are held stay; `ehrshare explain` shows what they give away.")
			} else {
				a.say("The deployment is strict already.")
			}
			emit(&a.printer, map[string]bool{"strict": true, "changed": changed})
			return nil
		},
	}
}
