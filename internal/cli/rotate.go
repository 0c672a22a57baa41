package cli

import (
	"github.com/spf13/cobra"
)

type rotateResult struct {
	Version     uint64 `json:"version"`
	Reencrypted bool   `json:"reencrypted"`
}

func (a *app) rotateCommand() *cobra.Command {
	var reason string
	var wait bool
	cmd := &cobra.Command{
		Use:   "rotate",
		Short: "Change all keys, and purge erased records",
		Long: `Start a version that revokes nothing. Every record is re-encrypted, after which
the broker no longer holds the records that were erased before. All rights work
throughout.`,
		Example:           "  ehrshare rotate --wait",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			bumped, err := a.client.Rotate(cmd.Context(), reason)
			if err != nil {
				return err
			}
			a.say("The deployment is at version %d.", bumped.Version)
			err = a.reportReencryption(cmd.Context(), wait, "new version")
			emit(&a.printer, rotateResult{Version: bumped.Version, Reencrypted: wait && err == nil})
			return err
		},
	}
	cmd.Flags().StringVar(&reason, "reason", "", "`text` for the ledger, which every party can read, so name no patient")
	cmd.Flags().BoolVar(&wait, "wait", false, "return only when every record is re-encrypted")
	return cmd
}
