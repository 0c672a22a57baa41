package deploy

import (
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Spec describes a new deployment.
type Spec struct {
	Name    string
	Suite   scheme.Scheme // planned for a deployment of this name
	Columns []schema.Column
	Broker  party.Broker
	Initial party.Initial
	// Founders are the public halves of any of the CA, GM, cloud and operator that
	// made their own keys. The rest get keys and a folder here.
	Founders []schema.Party
}

// Planned describes the deployment of a plan.
func Planned(name string, plan *dataset.Plan, strict bool) Spec {
	noisy := slices.ContainsFunc(plan.Functions, func(f schema.Function) bool { return f.Precision != "" })
	initial := party.Initial{Strict: strict, CloseReads: noisy, Spreads: plan.Spreads}
	return Spec{Name: name, Suite: plan.Scheme, Columns: plan.Columns, Initial: initial}
}

// Create makes a deployment in a folder that is new or empty.
func Create(root string, spec Spec) (Layout, error) {
	l := Layout(root)
	if err := spec.check(); err != nil {
		return l, err
	}
	manifest, identities, err := spec.manifest()
	if err != nil {
		return l, err
	}
	if entries, _ := os.ReadDir(root); len(entries) > 0 {
		return l, fmt.Errorf("%s is not empty, and a deployment is never overwritten; choose a new folder: %w", root, fs.ErrExist)
	}
	if err := os.MkdirAll(root, 0o700); err != nil {
		return l, err
	}
	for _, id := range identities {
		dir := l.Party(id.Name)
		if err := party.CreateFolder(dir, &manifest, id); err != nil {
			return l, err
		}
		if err := spec.shutOutOlderServices(dir, id.Role); err != nil {
			return l, err
		}
	}
	return l, party.WriteManifest(l.Manifest(), manifest)
}

// check refuses a bad name, and a suite that does not fit the rest.
func (s Spec) check() error {
	if err := schema.CheckName("deployment", s.Name); err != nil {
		return err
	}
	if limits := s.Suite.Limits(); limits.Deployment != s.Name || limits.Columns != len(s.Columns) {
		return schema.ErrInvalid.Withf("the parameters were planned for %d columns of %q, not %d of %q", limits.Columns, limits.Deployment, len(s.Columns), s.Name)
	}
	if _, projects := s.Suite.(scheme.Projector); s.Initial.CloseReads && !projects {
		return suites.NoPrecision(s.Suite.Name())
	}
	return nil
}

// manifest returns the deployment's public description, and new identities for the founders that brought no keys.
func (s Spec) manifest() (party.Manifest, []*party.Identity, error) {
	parameters, err := s.Suite.MarshalBinary()
	if err != nil {
		return party.Manifest{}, nil, err
	}
	founder, identities, err := s.allFounders()
	if err != nil {
		return party.Manifest{}, nil, err
	}
	m := party.Manifest{
		Broker:  s.Broker,
		Initial: s.Initial,
		Deployment: schema.Deployment{
			Name:       s.Name,
			Suite:      s.Suite.Name(),
			Parameters: parameters,
			Columns:    s.Columns,
			CA:         founder[schema.RoleCA],
			GM:         founder[schema.RoleGM],
			Cloud:      founder[schema.RoleCloud],
			Operator:   founder[schema.RoleOperator],
		},
	}
	m.Broker.Replicas = max(m.Broker.Replicas, 1)
	return m, identities, checkFitsLedger(m)
}

// allFounders returns every founder's public keys by role, and the identities that it made for those not in the Spec.
func (s Spec) allFounders() (map[schema.Role]schema.Party, []*party.Identity, error) {
	byRole := map[schema.Role]schema.Party{}
	for _, p := range s.Founders {
		_, taken := byRole[p.Role]
		if taken || !slices.Contains(founders, p.Role) || p.Name != string(p.Role) {
			return nil, nil, schema.ErrInvalid.Withf("%q cannot be a founder; give one each of %v, named after its role", p.Name, founders)
		}
		if err := party.CheckKeys(p); err != nil {
			return nil, nil, err
		}
		byRole[p.Role] = p
	}
	var made []*party.Identity
	for _, role := range founders {
		if _, given := byRole[role]; given {
			continue
		}
		id, err := party.NewIdentity(string(role), role)
		if err != nil {
			return nil, nil, err
		}
		byRole[role] = id.Party
		made = append(made, id)
	}
	return byRole, made, nil
}

// checkFitsLedger refuses a description that is too large for the ledger's first entry, which repeats it.
func checkFitsLedger(m party.Manifest) error {
	encoded, err := schema.Marshal(schema.DeploymentCreated{Deployment: m.Deployment, Spreads: m.Initial.Spreads})
	if err != nil {
		return err
	}
	_, tooManyValues := schema.Unmarshal[schema.DeploymentCreated](encoded)
	if tooManyValues != nil || len(encoded) > schema.MaxEvent*9/10 {
		return schema.ErrLimit.Withf("the columns' names and codes take %d bytes, too many for the ledger; use fewer or shorter ones", len(encoded))
	}
	return nil
}

// NewKeys makes a party's folder, and returns the public keys to enrol. With no
// manifest, deployment.json has to be copied in later.
func NewKeys(dir string, manifest *party.Manifest, role schema.Role, name string) (schema.Party, error) {
	if name == schema.BrokerName {
		return schema.Party{}, schema.ErrConflict.Withf("the name %q is reserved; choose another", name)
	}
	id, err := party.NewIdentity(name, role)
	if err != nil {
		return schema.Party{}, err
	}
	return id.Party, party.CreateFolder(dir, manifest, id)
}
