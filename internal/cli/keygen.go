package cli

import (
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) keygenCommand() *cobra.Command {
	roles := slices.Concat(deploy.ServiceRoles, deploy.EnrollableRoles)
	var manifest string
	cmd := &cobra.Command{
		Use:   "keygen ROLE [NAME] --dir FOLDER",
		Short: "Make a party's keys on its own machine",
		Long: `Make a party's keys in a new folder, so that its secrets never leave it. Hand
over only party.json: to "init --founder" for the ca, gm, cloud or first
operator, which take no name, and to "enroll --party" for anyone else.

The folder also needs the deployment's deployment.json, the root of all its
trust. Give it with --deployment, or copy it in later.`,
		Example: `  ehrshare keygen institution lab --dir lab --deployment deployment.json
  ehrshare keygen ca --dir /var/lib/ehrshare/ca`,
		Args:              takes(1, 2),
		ValidArgsFunction: completeRole(roles),
		RunE: func(_ *cobra.Command, args []string) error {
			role := schema.Role(args[0])
			needsName := slices.Contains(deploy.EnrollableRoles, role) && !isFounderRole(role)
			switch {
			case len(args) == 1 && needsName:
				return invalid("give the %s a name, as in `ehrshare keygen %s NAME`", role, role)
			case a.dir == defaultDir:
				return invalid("name the party's new folder with --dir")
			}
			name := args[len(args)-1] // a founder is named after its role
			return a.keygen(role, name, manifest)
		},
	}
	cmd.Flags().StringVar(&manifest, "deployment", "", "the deployment's `deployment.json`, to copy into the folder")
	return cmd
}

// isFounderRole reports whether a deployment has a founder with this role.
func isFounderRole(role schema.Role) bool {
	return role == schema.RoleOperator || slices.Contains(deploy.ServiceRoles, role)
}

func (a *app) keygen(role schema.Role, name, manifest string) error {
	p, err := a.client.Keygen(role, name, manifest)
	if err != nil {
		return err
	}
	public := filepath.Join(a.dir, party.PublicKeysFile)
	a.say("Made keys for the %s %s in %s. Its public key is %s.", role, name, a.dir, p.NKey)
	if name == string(role) && isFounderRole(role) {
		a.say("Hand over %s, and nothing else, for: ehrshare init --founder %s", public, party.PublicKeysFile)
	} else {
		a.say("Hand over %s, and nothing else, for: ehrshare enroll --party %s", public, party.PublicKeysFile)
	}
	if manifest == "" {
		a.say("Then copy the deployment's %s into %s.", party.ManifestFile, a.dir)
	}
	emit(&a.printer, p)
	return nil
}
