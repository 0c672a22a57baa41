package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

// completionWait keeps the shell responsive when the broker is down.
const completionWait = time.Second

type completions = []cobra.Completion

func roleName(r schema.Role) string { return string(r) }

func partyName(p schema.Party) string { return p.Name }

// lister fetches the names that the shell offers for an argument.
type lister func(context.Context, *client.Client) []string

func functionNames(ctx context.Context, c *client.Client) []string {
	functions, _ := c.Functions(ctx) // on an error there is nothing to offer
	return each(functions, func(f client.Function) string { return f.Name })
}

// heldFunctionNames lists the functions of the institution that compute would act as.
func (a *app) heldFunctionNames(ctx context.Context, c *client.Client) []string {
	f, err := deploy.Layout(a.dir).Find(a.as, schema.RoleInstitution)
	if err != nil {
		return nil
	}
	return functionNames(ctx, c.As(f.Identity.Name))
}

func institutionNames(ctx context.Context, c *client.Client) []string {
	parties, _ := c.Parties(ctx) // on an error there is nothing to offer
	return namesWithRole(parties, schema.RoleInstitution)
}

func removableNames(ctx context.Context, c *client.Client) (names []string) {
	parties, _ := c.Parties(ctx) // on an error there is nothing to offer
	for _, role := range deploy.EnrollableRoles {
		names = append(names, namesWithRole(parties, role)...)
	}
	return names
}

// completeLocalParties offers the parties whose folders are inside --dir.
func (a *app) completeLocalParties(*cobra.Command, []string, string) (completions, cobra.ShellCompDirective) {
	a.makeClient()
	parties := deploy.Layout(a.dir).Enrolled()
	return each(parties, partyName), cobra.ShellCompDirectiveNoFileComp
}

// completeFrom completes argument i with the names of listers[i]. The last serves all later arguments.
func (a *app) completeFrom(listers ...lister) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (completions, cobra.ShellCompDirective) {
		a.makeClient()
		ctx, cancel := context.WithTimeout(cmd.Context(), completionWait)
		defer cancel()
		listNames := listers[min(len(args), len(listers)-1)]
		names := listNames(ctx, a.client)
		return each(names, escapeControls), cobra.ShellCompDirectiveNoFileComp
	}
}

// completeRole offers roles for the first argument, and nothing after it.
func completeRole(roles []schema.Role) cobra.CompletionFunc {
	return func(_ *cobra.Command, args []string, _ string) (completions, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return each(roles, roleName), cobra.ShellCompDirectiveNoFileComp
	}
}
