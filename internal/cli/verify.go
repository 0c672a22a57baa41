package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

func (a *app) verifyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "verify",
		Short: "Check that every acknowledged batch and every event is still stored",
		Long: `Have the cloud read every batch, and check each against its SHA-256, the cloud's
catalog and the events. No ciphertext leaves the cloud. The exit status is 5 if a
batch is damaged, or an event is lost or rejected.

This cannot tell whether a holder encrypted sound values; compute does that.`,
		Example:           "  ehrshare verify\n  ehrshare verify --json",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var found *client.Verification
			err := a.withBar("Verifying", func() (err error) {
				found, err = a.client.Verify(cmd.Context())
				return err
			})
			if found != nil {
				a.describeVerification(found)
			}
			return err
		},
	}
}

func (a *app) describeVerification(v *client.Verification) {
	emit(&a.printer, v)
	a.say("Checked %s in %s, and %s.", words.Count(v.Records, "record"), words.Count(v.Batches, "batch"), words.Count(v.Events, "event"))
	for _, d := range v.Damaged {
		upload := "an upload"
		if d.Upload != 0 {
			upload = fmt.Sprintf("upload %d", d.Upload)
		}
		a.say("DAMAGED batch %d (%s), from %s of the holder %q: %s", d.Batch, words.Count(d.Records, "record"), upload, d.Holder, d.Problem)
	}
	a.describeFaults(v.Rejected, v.Lost)
	if len(v.Damaged)+len(v.Rejected)+len(v.Lost) == 0 {
		a.say("Nothing is damaged or lost.")
	}
}
