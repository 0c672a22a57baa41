package client

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Party is an enrolled party, or one that has keys and is yet to be.
type Party struct {
	Name string      `json:"name"`
	Role schema.Role `json:"role"`
	NKey string      `json:"nkey"`          // the public key that it connects with
	Dir  string      `json:"dir,omitempty"` // its folder, if the call made or found one
}

// Enrollment is the outcome of enrolling a party.
type Enrollment struct {
	Party
	Added bool `json:"added"` // false if it was already enrolled with the same keys
}

func describeParty(p schema.Party) Party { return Party{Name: p.Name, Role: p.Role, NKey: p.NKey} }

// Keygen makes a party's keys in the new folder Config.Dir, so that its secrets
// never leave its machine. Hand over only the folder's party.json: to
// Spec.Founders for the CA, the GM, the cloud and the first operator, whose name
// is their role, and to EnrollKeys for anyone else. manifest is the path of the
// deployment's deployment.json; if it is empty, copy that file in later.
func (c *Client) Keygen(role schema.Role, name, manifest string) (_ Party, err error) {
	defer mark(&err)
	if err := deploy.CheckRole(role, slices.Concat(deploy.ServiceRoles, deploy.EnrollableRoles)); err != nil {
		return Party{}, err
	}
	if slices.Contains(deploy.ServiceRoles, role) && name != string(role) {
		return Party{}, schema.ErrInvalid.Withf("a deployment has one %s, which takes no name; leave out %q", role, name)
	}
	var copied *party.Manifest
	if manifest != "" {
		copied, err = readManifest(manifest)
		if err != nil {
			return Party{}, err
		}
	}
	p, err := deploy.NewKeys(c.config.Dir, copied, role, name)
	return Party{p.Name, p.Role, p.NKey, c.config.Dir}, err
}

// readManifest reads the deployment.json that someone has handed over.
func readManifest(path string) (*party.Manifest, error) {
	m, err := party.ReadManifest(path)
	otherJSON := err == nil && m.Deployment.Name == ""
	if otherJSON || errors.Is(err, party.ErrDamaged) {
		return nil, schema.ErrInvalid.Withf("%s is not a %s; ask the operator for it", path, party.ManifestFile)
	}
	return &m, badInput(err)
}

// readPublicKeys reads the party.json that someone has handed over.
func readPublicKeys(path string) (schema.Party, error) {
	p, err := party.ReadPublicKeys(path)
	otherJSON := err == nil && p.Name == ""
	if otherJSON || errors.Is(err, party.ErrDamaged) {
		return p, schema.ErrInvalid.Withf("%s is not a %s; ask for the one that `ehrshare keygen` wrote", path, party.PublicKeysFile)
	}
	return p, badInput(err)
}

// Enroll admits a holder, institution, observer, worker or operator, and makes its
// folder in the deployment's, where As finds it. Enrolling it again changes nothing.
func (c *Client) Enroll(ctx context.Context, role schema.Role, name string) (_ Enrollment, err error) {
	defer mark(&err)
	if c.layout.Own() {
		return Enrollment{}, schema.ErrInvalid.Withf("%s is one party's folder; say with --out where to make the new one", c.config.Dir)
	}
	return c.EnrollInto(ctx, role, name, c.layout.Party(name))
}

// EnrollInto is Enroll with the party's folder in another place.
func (c *Client) EnrollInto(ctx context.Context, role schema.Role, name, dir string) (_ Enrollment, err error) {
	defer mark(&err)
	if err := cmp.Or(deploy.CheckRole(role, deploy.EnrollableRoles), schema.CheckName(string(role), name)); err != nil {
		return Enrollment{}, err
	}
	operator, _, err := c.actAfterPlanned(ctx, schema.RoleOperator)
	if err != nil {
		return Enrollment{}, err
	}
	p, added, err := operator.EnrollFolder(ctx, dir, role, name)
	return Enrollment{Party{p.Name, p.Role, p.NKey, dir}, added}, err
}

// EnrollKeys admits a party that made its own keys, from the path of its party.json.
func (c *Client) EnrollKeys(ctx context.Context, path string) (_ Enrollment, err error) {
	defer mark(&err)
	p, err := readPublicKeys(path)
	if err != nil {
		return Enrollment{}, err
	}
	operator, _, err := c.actAfterPlanned(ctx, schema.RoleOperator)
	if err != nil {
		return Enrollment{}, err
	}
	added, err := operator.Enroll(ctx, p)
	return Enrollment{describeParty(p), added}, err
}

// PartyChange is the outcome of removing a party, or of replacing its keys.
type PartyChange struct {
	Name    string      `json:"name"`
	Role    schema.Role `json:"role"`
	Changed bool        `json:"changed"` // false if it had been done already
	// Version is the one that the change started, if any, and Revoked the rights that ended with it.
	Version uint64         `json:"version,omitempty"`
	Revoked []schema.Right `json:"revoked,omitempty"`
}

// Remove shuts a party out for good: from its return on, every service refuses that party.
// An institution loses its rights, and a holder's records stay. The last operator cannot be removed.
// A NATS server of your own admits the party until it has loaded new accounts.
func (c *Client) Remove(ctx context.Context, name string) (_ PartyChange, err error) {
	defer mark(&err)
	return c.changeParty(ctx, name, func(operator ops.Actor) (uint64, error) { return operator.Remove(ctx, name) })
}

// Rekey gives an enrolled party the new keys of a party.json, which Keygen made under the same name
// and role. It keeps its records or rights, and its old folder is shut out as by Remove.
func (c *Client) Rekey(ctx context.Context, path string) (_ PartyChange, err error) {
	defer mark(&err)
	p, err := readPublicKeys(path)
	if err != nil {
		return PartyChange{}, err
	}
	return c.changeParty(ctx, p.Name, func(operator ops.Actor) (uint64, error) { return operator.Rekey(ctx, p) })
}

// changeParty makes a change that ends a party's keys, and describes what came of it.
func (c *Client) changeParty(ctx context.Context, name string, change func(ops.Actor) (entry uint64, err error)) (PartyChange, error) {
	operator, view, err := c.act(ctx, schema.RoleOperator)
	if err != nil {
		return PartyChange{}, err
	}
	entry, err := change(operator)
	done := PartyChange{Name: name, Role: view.RoleOf(name), Changed: entry != 0}
	if err != nil || !done.Changed {
		return done, err
	}
	if name == operator.Node.Identity.Name {
		// An operator that has ended its own keys can read no more, and has started no version.
		return done, nil
	}
	bumped, err := operator.VersionStartedBy(ctx, entry)
	done.Version = bumped.Version
	done.Revoked = bumped.Revoked
	return done, err
}

// Parties lists the founders, and then everyone else in the order of enrolment, but for those removed.
// It is for an operator or an observer, and needs only the broker.
func (c *Client) Parties(ctx context.Context) (_ []Party, err error) {
	defer mark(&err)
	_, view, err := c.act(ctx, overseers...)
	if err != nil {
		return nil, err
	}
	return each(view.Parties(), describeParty), nil
}
