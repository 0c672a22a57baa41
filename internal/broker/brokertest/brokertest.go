// Package brokertest gives the tests of one agent a new deployment on an embedded broker. It
// starts no agent, and imports none, so a test inside an agent's own package can use it.
package brokertest

import (
	"context"
	"math/big"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Deployment has the suite ring, the columns age, bmi and ldl, and a folder for each founder.
type Deployment struct {
	schema.Deployment

	t      testing.TB
	dir    string
	broker *broker.Broker
}

// Start makes a deployment, and runs its broker until the test ends.
func Start(t testing.TB, initial party.Initial) *Deployment {
	d := &Deployment{t: t, dir: t.TempDir()}
	d.Name = "test"
	for _, name := range []string{"age", "bmi", "ldl"} {
		d.Columns = append(d.Columns, schema.Column{Name: name, Max: "1000"})
	}
	plan, err := suites.Choose(d.Name, suites.Ring, false)
	require.NoError(t, err)
	suite, err := plan(scheme.Requirements{Columns: len(d.Columns), MaxValue: 1000, MaxWeight: big.NewInt(1000)})
	require.NoError(t, err)
	d.Suite = suite.Name()
	d.Parameters, err = suite.MarshalBinary()
	require.NoError(t, err)

	var founders []*party.Identity
	for role, seat := range map[schema.Role]*schema.Party{schema.RoleCA: &d.CA, schema.RoleGM: &d.GM, schema.RoleCloud: &d.Cloud, schema.RoleOperator: &d.Operator} {
		id := d.NewIdentity(string(role), role)
		*seat = id.Party
		founders = append(founders, id)
	}
	d.broker, err = broker.Start(broker.Options{Deployment: d.Deployment, Dir: filepath.Join(d.dir, schema.BrokerName)})
	require.NoError(t, err)
	t.Cleanup(d.broker.Close)
	manifest := &party.Manifest{Deployment: d.Deployment, Initial: initial, Broker: party.Broker{URL: d.broker.URL(), Replicas: 1}}
	for _, id := range founders {
		require.NoError(t, party.CreateFolder(filepath.Join(d.dir, id.Name), manifest, id))
	}
	return d
}

// NewIdentity makes keys, and does not enrol them.
func (d *Deployment) NewIdentity(name string, role schema.Role) *party.Identity {
	id, err := party.NewIdentity(name, role)
	require.NoError(d.t, err)
	return id
}

// NewParty is the public half of a NewIdentity.
func (d *Deployment) NewParty(name string, role schema.Role) schema.Party {
	return d.NewIdentity(name, role).Party
}

func (d *Deployment) config(founder schema.Role) agents.Config {
	return agents.Config{
		Dir:         filepath.Join(d.dir, string(founder)),
		Timeout:     2 * time.Minute, // so that a busy machine fails no test
		NATSOptions: []nats.Option{d.broker.InProcess()},
	}
}

// Open connects a founder until the test ends.
func (d *Deployment) Open(founder schema.Role) *party.Node { return d.OpenDir(d.config(founder).Dir) }

// OpenDir is Open for any folder, such as a copy of a founder's.
func (d *Deployment) OpenDir(dir string) *party.Node {
	cfg := d.config("")
	cfg.Dir = dir
	node, err := party.Open(d.t.Context(), cfg)
	require.NoError(d.t, err)
	d.t.Cleanup(node.Close)
	return node
}

// Run runs an agent, such as gm.Run, from a founder's folder until the test ends. It does not wait for the agent to be ready.
func (d *Deployment) Run(founder schema.Role, run func(context.Context, agents.Config) error) {
	d.untilTheEnd(func(ctx context.Context) error { return run(ctx, d.config(founder)) })
}

// Serve answers a node's requests until the test ends.
func (d *Deployment) Serve(node *party.Node, server *rpc.Server) {
	d.untilTheEnd(func(ctx context.Context) error { return party.Stopped(ctx, node.Run(ctx, server)) })
}

// StandInForCloud answers the one request that the GM sends to the cloud, which is to mark its folder.
func (d *Deployment) StandInForCloud(mark func() error) {
	node := d.Open(schema.RoleCloud)
	server := node.NewServer()
	rpc.Handle(server, schema.OpUpgradeCloud, func(context.Context, schema.Party, schema.Empty) (schema.Empty, error) {
		return schema.Empty{}, mark()
	})
	d.Serve(node, server)
}

func (d *Deployment) untilTheEnd(run func(context.Context) error) {
	stopped := make(chan error, 1)
	go func() { stopped <- run(d.t.Context()) }()
	d.t.Cleanup(func() { require.NoError(d.t, <-stopped) })
}
