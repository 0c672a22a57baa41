package cli

import (
	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) whoamiCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "whoami",
		Short: "Show a party its own role, functions and uploads",
		Long: `Show what concerns the party that this command acts as, in any role: the
deployment's columns, what a holder has stored, and what an institution holds
or once held. This needs only the broker.`,
		Example:           "  ehrshare whoami --dir /var/lib/ehrshare/lab\n  ehrshare whoami --as clinic --json",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			self, err := a.client.Self(cmd.Context())
			if err != nil {
				return err
			}
			a.describeSelf(self)
			return nil
		},
	}
}

func (a *app) describeSelf(self client.Self) {
	emit(&a.printer, self)
	a.say("You are the %s %s in the deployment %s, which is at version %d.", self.Role, self.Name, self.Deployment, self.Version)
	switch {
	case self.Role == schema.RoleHolder:
		a.say("You have %s stored, and have sent %s.", words.Count(self.Stored.Records, "record"), words.Count(self.Stored.Batches, "batch"))
	case self.Role == schema.RoleInstitution && len(self.Functions) == 0:
		a.say("You hold no function; an operator can grant one.")
	case self.Role == schema.RoleInstitution:
		a.say("")
		a.functionTable(self.Columns, self.Functions)
	}
	if len(self.Tenures) > 0 {
		a.say("")
		a.tenureTable(self.Tenures)
	}
	a.say("")
	a.columnTable(self.Columns)
}
