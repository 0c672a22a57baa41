// Package deploy makes a deployment's folders, finds a party's among them, and
// supervises the agents and brokers that run from them.
package deploy

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Operator is the name of the first operator.
const Operator = string(schema.RoleOperator)

const partiesFolder = "parties"

var founders = []schema.Role{schema.RoleCA, schema.RoleGM, schema.RoleCloud, schema.RoleOperator}

// Layout is a deployment's root folder. Each party's folder in it stands alone,
// and can be moved to the machine where the party runs.
//
//	deployment.json
//	ca/ gm/ cloud/ operator/
//	parties/<token>/
//	broker/
type Layout string

// Manifest is the path of the deployment's public description.
func (l Layout) Manifest() string { return filepath.Join(string(l), party.ManifestFile) }

// Party is the folder of the party with this name.
func (l Layout) Party(name string) string {
	if slices.Contains(founders, schema.Role(name)) {
		return filepath.Join(string(l), name)
	}
	return filepath.Join(string(l), partiesFolder, schema.Token(name))
}

// Broker is the folder of the embedded broker's streams.
func (l Layout) Broker() string { return filepath.Join(string(l), schema.BrokerName) }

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
	return Spec{Name: name, Suite: plan.Scheme, Columns: plan.Columns, Initial: party.Initial{Strict: strict, CloseReads: noisy, Spreads: plan.Spreads}}
}

// hasOrigins reports whether release 1's GM would write other columns in the ledger than the manifest has.
func hasOrigins(columns []schema.Column) bool {
	return slices.ContainsFunc(columns, func(c schema.Column) bool { return c.Origin != nil })
}

// Create makes a deployment in a folder that is new or empty.
func Create(root string, spec Spec) (Layout, error) {
	l := Layout(root)
	manifest, ids, err := spec.manifest()
	if err != nil {
		return l, err
	}
	if entries, _ := os.ReadDir(root); len(entries) > 0 {
		return l, fmt.Errorf("%s is not empty, and a deployment is never overwritten; choose a new folder: %w", root, fs.ErrExist)
	}
	if err := os.MkdirAll(root, 0o700); err != nil {
		return l, err
	}
	for _, id := range ids {
		if err := party.CreateFolder(l.Party(id.Name), &manifest, id); err != nil {
			return l, err
		}
		// Release 1 would run this deployment with no regard for what it asks.
		if slices.Contains(ServiceRoles, id.Role) && (spec.Initial.Strict || spec.Initial.CloseReads || hasOrigins(spec.Columns)) {
			if err := party.UpgradeNew(l.Party(id.Name)); err != nil {
				return l, err
			}
		}
	}
	return l, party.WriteManifest(l.Manifest(), manifest)
}

func (s Spec) manifest() (m party.Manifest, ids []*party.Identity, err error) {
	if err := schema.CheckName("deployment", s.Name); err != nil {
		return m, nil, err
	}
	if limits := s.Suite.Limits(); limits.Deployment != s.Name || limits.Columns != len(s.Columns) {
		return m, nil, schema.ErrInvalid.Withf("the parameters were planned for %d columns of %q, not %d of %q", limits.Columns, limits.Deployment, len(s.Columns), s.Name)
	}
	if _, projects := s.Suite.(scheme.Projector); s.Initial.CloseReads && !projects {
		return m, nil, suites.NoPrecision(s.Suite.Name())
	}
	m.Broker, m.Initial = s.Broker, s.Initial
	m.Broker.Replicas = max(m.Broker.Replicas, 1)
	d := &m.Deployment
	d.Name, d.Suite, d.Columns = s.Name, s.Suite.Name(), s.Columns
	if d.Parameters, err = s.Suite.MarshalBinary(); err != nil {
		return m, nil, err
	}
	seats := map[schema.Role]*schema.Party{schema.RoleCA: &d.CA, schema.RoleGM: &d.GM, schema.RoleCloud: &d.Cloud, schema.RoleOperator: &d.Operator}
	for _, p := range s.Founders {
		if seats[p.Role] == nil || p.Name != string(p.Role) {
			return m, nil, schema.ErrInvalid.Withf("%q cannot be a founder; give one each of %v, named after its role", p.Name, founders)
		}
		if err := party.CheckKeys(p); err != nil {
			return m, nil, err
		}
		*seats[p.Role], seats[p.Role] = p, nil
	}
	for _, role := range founders {
		if seats[role] == nil {
			continue
		}
		id, err := party.NewIdentity(string(role), role)
		if err != nil {
			return m, nil, err
		}
		*seats[role], ids = id.Party, append(ids, id)
	}
	// The ledger's first entry repeats the description, so it has to fit in an event.
	encoded, err := schema.Marshal(schema.DeploymentCreated{Deployment: *d, Spreads: s.Initial.Spreads})
	if _, tooMany := schema.Unmarshal[schema.DeploymentCreated](encoded); err == nil && (tooMany != nil || len(encoded) > schema.MaxEvent*9/10) {
		err = schema.ErrLimit.Withf("the columns' names and codes take %d bytes, too many for the ledger; use fewer or shorter ones", len(encoded))
	}
	return m, ids, err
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

// The roles, by how a party comes to have one.
var (
	ServiceRoles    = []schema.Role{schema.RoleCA, schema.RoleGM, schema.RoleCloud}
	EnrollableRoles = []schema.Role{schema.RoleHolder, schema.RoleInstitution, schema.RoleObserver, schema.RoleWorker, schema.RoleOperator}
	// ServedRoles have something to keep running.
	ServedRoles = slices.Concat([]schema.Role{schema.BrokerName}, ServiceRoles, []schema.Role{schema.RoleWorker, schema.RoleInstitution})
)

// CheckRole refuses a role that is not among some.
func CheckRole(role schema.Role, roles []schema.Role) error {
	if slices.Contains(roles, role) {
		return nil
	}
	names := make([]string, len(roles))
	for i, r := range roles {
		names[i] = string(r)
	}
	return schema.ErrInvalid.Withf("%q is not one of the roles %s", role, strings.Join(names, ", "))
}
