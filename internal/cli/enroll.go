package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) enrollCommand() *cobra.Command {
	var partyFile, out string
	var rekey bool
	cmd := &cobra.Command{
		Use:   "enroll {ROLE NAME | --party FILE}",
		Short: "Admit a holder, institution, observer, worker or operator",
		Long: `Admit a party. With ROLE and NAME, its keys are made here, in a folder that can
then be moved to its machine. With --party, it made its own with "keygen".
Enrolling a party again changes nothing.

  holder       uploads records
  institution  computes the functions that it is granted
  observer     reads the events and the status
  worker       re-encrypts for the cloud
  operator     enrols, defines, grants and revokes

If a folder is lost or stolen, have the party make new keys under its old name,
and enrol those with --rekey. It keeps its records or rights, and the old keys
are dead from then on.

On a NATS server of your own, run "nats-config" and reload it afterwards.`,
		Example: `  ehrshare enroll holder clinic
  ehrshare enroll institution "St. Mary's" --out /media/usb/st-marys
  ehrshare enroll --party lab/party.json
  ehrshare enroll --party new-lab/party.json --rekey`,
		Args: func(cmd *cobra.Command, args []string) error {
			if partyFile != "" {
				return takes(0, 0)(cmd, args)
			}
			if rekey {
				return errors.New("--rekey takes the new keys from --party; make them with `ehrshare keygen ROLE NAME --dir NEW --deployment deployment.json`")
			}
			return takes(2, 2)(cmd, args)
		},
		ValidArgsFunction: completeRole(deploy.EnrollableRoles),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var e client.Enrollment
			ctx := cmd.Context()
			switch {
			case rekey:
				return a.rekey(ctx, partyFile)
			case partyFile != "":
				e, err = a.client.EnrollKeys(ctx, partyFile)
			case out != "":
				e, err = a.client.EnrollInto(ctx, schema.Role(args[0]), args[1], out)
			default:
				e, err = a.client.Enroll(ctx, schema.Role(args[0]), args[1])
			}
			if err != nil {
				return err
			}
			a.describeEnrollment(e)
			return nil
		},
	}
	cmd.Flags().StringVar(&partyFile, "party", "", "the `party.json` of a party that made its own keys")
	cmd.Flags().StringVarP(&out, "out", "o", "", "the `folder` to make (default: parties/NAME in the deployment's)")
	cmd.Flags().BoolVar(&rekey, "rekey", false, "replace the keys of a party that is enrolled")
	cmd.MarkFlagsMutuallyExclusive("party", "out")
	return cmd
}

func (a *app) describeEnrollment(e client.Enrollment) {
	switch {
	case !e.Added:
		a.say("The %s %s is already enrolled.", e.Role, e.Name)
	case e.Dir != "":
		a.say("Enrolled the %s %s. Its folder is %s.", e.Role, e.Name, e.Dir)
	default:
		a.say("Enrolled the %s %s, whose public key is %s.", e.Role, e.Name, e.NKey)
	}
	emit(&a.printer, e)
}

func (a *app) rekey(ctx context.Context, partyFile string) error {
	change, err := a.client.Rekey(ctx, partyFile)
	if err != nil {
		return err
	}
	if change.Changed {
		a.say("The %s %s has its new keys, and its old folder is of no more use. Name the new one with --dir.", change.Role, change.Name)
	} else {
		a.say("The %s %s already has these keys.", change.Role, change.Name)
	}
	a.describePartyChange(change)
	return nil
}
