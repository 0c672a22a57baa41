package cli

import (
	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) removeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "remove NAME",
		Short: "Shut a party out for good",
		Long: `Remove a holder, institution, observer, worker or operator. Once this returns,
every service refuses it, and the embedded broker drops its connections. Its
name is never used again.

An institution loses all its rights. That, or a worker's removal, starts a
version. A holder's records stay until they are erased. The last operator cannot
be removed.`,
		Example:           "  ehrshare remove lab\n  ehrshare remove operator --as second-operator",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeFrom(removableNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			change, err := a.client.Remove(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if change.Changed {
				a.say("Removed the %s %s.", change.Role, change.Name)
			} else {
				a.say("The %s %s has already been removed.", change.Role, change.Name)
			}
			if change.Role == schema.RoleHolder {
				a.say("Its records stay; `ehrshare erase --all --holder %s` erases them.", shellQuote(change.Name))
			}
			a.describePartyChange(change)
			return nil
		},
	}
}

// describePartyChange prints what follows from a removal or a rekey.
func (a *app) describePartyChange(change client.PartyChange) {
	emit(&a.printer, change)
	if len(change.Revoked) > 0 {
		a.say("Revoked %s.", words.Rights(change.Revoked))
	}
	if change.Version > 0 {
		a.say("The deployment is at version %d; `ehrshare status --wait` follows its re-encryption.", change.Version)
	}
	then := ""
	if change.Role == schema.RoleWorker {
		then = ", and then run `ehrshare rotate`"
	}
	a.tell("note: a NATS server of your own admits the old keys until you run `ehrshare nats-config` and reload it%s", then)
}
