package integration_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

var brokerNames = []string{"broker-1", "broker-2", "broker-3"}

// routed is a cluster of plain servers whose routes all go through proxies.
type routed struct {
	t     *testing.T
	nodes [3]atomic.Pointer[server.Server]
	gates [3]sync.RWMutex // while one is locked, nothing passes to or from that node
}

func (c *routed) listen(serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(c.t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer conn.Close()
				serve(conn)
			})
		}
	})
	c.t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	return listener.Addr().String()
}

type gated struct {
	net.Conn
	gates [2]*sync.RWMutex
}

func (g gated) Write(data []byte) (int, error) {
	for _, gate := range g.gates {
		gate.RLock()
		gate.RUnlock() //nolint:staticcheck // it only waits for the gate to open
	}
	return g.Conn.Write(data)
}

func (c *routed) proxy(from, to int) *url.URL {
	return &url.URL{Scheme: "nats", Host: c.listen(func(near net.Conn) {
		target := c.nodes[to].Load()
		if target == nil {
			return
		}
		far, err := net.Dial("tcp", target.ClusterAddr().String())
		if err != nil {
			return
		}
		gates := [2]*sync.RWMutex{&c.gates[from], &c.gates[to]}
		var both sync.WaitGroup
		for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
			both.Go(func() {
				_, _ = io.Copy(gated{ends[0], gates}, ends[1])
				ends[0].Close()
			})
		}
		both.Wait()
	})}
}

// route starts plain servers on the addresses and stores of the embedded cluster, which is stopped.
func (w *world) route(accounts string) *routed {
	c := &routed{t: w.t}
	// Nodes tell each other where they listen, and would go round the proxies.
	nowhere := c.listen(func(net.Conn) {})
	var all []*server.Options
	for i, address := range strings.Split(w.URL(), ",") {
		opts := &server.Options{}
		require.NoError(w.t, opts.ProcessConfigString(fmt.Sprintf("listen: %q\naccounts {\n%s}", strings.TrimPrefix(address, "nats://"), accounts)))
		opts.NoSigs, opts.NoLog, opts.ServerName = true, true, "ehrshare-"+strconv.Itoa(i+1)
		opts.JetStream, opts.StoreDir = true, filepath.Join(w.Dir(), brokerNames[i])
		opts.Cluster = server.ClusterOpts{Name: "ehrshare", Host: "127.0.0.1", Port: server.RANDOM_PORT, Advertise: nowhere}
		opts.Routes = []*url.URL{c.proxy(i, (i+1)%3), c.proxy(i, (i+2)%3)}
		all = append(all, opts)
	}
	for i, opts := range all {
		node, err := server.NewServer(opts)
		require.NoError(w.t, err)
		node.Start()
		w.t.Cleanup(func() {
			node.Shutdown()
			node.WaitForShutdown()
		})
		require.True(w.t, node.ReadyForConnections(time.Minute))
		c.nodes[i].Store(node)
	}
	return c
}

// leader waits for a node other than not to lead the event stream.
func (c *routed) leader(not int) (leader int) {
	require.Eventually(c.t, func() bool {
		leader = slices.IndexFunc([]int{0, 1, 2}, func(i int) bool {
			return i != not && c.nodes[i].Load().JetStreamIsStreamLeader("ehrshare_test_gm", "ehrshare_test_events")
		})
		return leader >= 0
	}, time.Minute, 10*time.Millisecond)
	return leader
}

// accounts writes the broker's configuration, and stops the deployment.
func (w *world) accounts(members ...string) string {
	operator := w.as("operator", schema.RoleOperator)
	defer operator.Close()
	view, err := operator.Sync(w.t.Context())
	require.NoError(w.t, err)
	w.Stop(slices.Concat(members, []string{"ca", "gm", "cloud"}, brokerNames)...)
	return broker.Config(operator.Namespace, view.Parties())
}

func TestALeaderThatIsCutOffServesNothing(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	testrun.Long(t)
	t.Parallel()
	var homes sync.Map // party → the one node that it connects to
	w := start(t, func(c *ehrtest.Config) {
		c.Cluster = true
		c.Configure = func(party string, cfg *agents.Config) {
			if home, ok := homes.Load(party); ok {
				cfg.URL = home.(string)
			}
		}
	})
	ctx := t.Context()
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	w.exact("lab", "risk")
	// The CA has release 1's permissions, and so only the leader's lease to go by.
	accounts, barrier := w.accounts("lab", "clinic"), `.events.ca.>", "ehrshare.test.barrier"`
	require.Contains(t, accounts, barrier)
	c := w.route(strings.Replace(accounts, barrier, `.events.ca.>"`, 1))
	old := c.leader(-1)
	for name, node := range map[string]int{"cloud": old, "ca": old, "lab": old, "gm": (old + 1) % 3, "operator": (old + 1) % 3} {
		homes.Store(name, c.nodes[node].Load().ClientURL())
	}
	lab, operator := w.as("lab", schema.RoleInstitution), w.as("operator", schema.RoleOperator)
	ask := func(ctx context.Context) (read, key error) {
		_ = together(func() error {
			_, read = rpc.Call(ctx, lab.RPC, schema.OpRead, schema.ReadRequest{Function: "risk", Version: 1, Batch: 1, Project: true})
			return nil
		}, func() error {
			_, key = rpc.Call(ctx, lab.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: "risk"})
			return nil
		})
		return read, key
	}
	// The cloud relies on the barrier from its first answer, which may wait for an election.
	cloud := w.as("cloud", schema.RoleCloud)
	require.NoError(t, flow.Retry(ctx, func(ctx context.Context) error {
		_, err := cloud.Public.Publish(ctx, party.Barrier(cloud.Namespace), nil)
		return err
	}))
	w.Start("gm", "ca", "cloud")
	read, key := ask(ctx)
	require.NoError(t, read)
	require.NoError(t, key)

	// These read the ledger as the services do, and need nothing else from across the cut.
	ca := w.as("ca", schema.RoleCA)
	for _, n := range []*party.Node{ca, cloud} {
		_, err := n.Sync(ctx)
		require.NoError(t, err)
	}
	briefly := func() context.Context {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		t.Cleanup(cancel)
		return ctx
	}

	c.gates[old].Lock()
	heal := sync.OnceFunc(c.gates[old].Unlock)
	defer heal()
	_, err := cloud.Sync(briefly())
	require.ErrorIs(t, err, schema.ErrUnavailable, "the barrier holds from the moment of the cut")
	c.leader(old)
	// The barrier is tried again now and then, which takes a second, so this allows for more.
	lapse, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	_, err = ca.Sync(lapse)
	require.ErrorIs(t, err, schema.ErrUnavailable, "the lease ends before another leader begins")
	w.pad("majority", 1)
	cursor, err := operator.Events.Tail(ctx)
	require.NoError(t, err)
	beyond := streams.Cursor{Position: cursor.Position}
	for _, err = range lab.Events.After(briefly(), &beyond, streams.Everything) {
	}
	require.ErrorIs(t, err, schema.ErrUnavailable, "what the old leader lacks is not lost")

	_, err = ops.Actor{Node: operator}.Revoke(ctx, schema.RevokeRequest{Institutions: []string{"lab"}})
	require.NoError(t, err)
	read, key = ask(briefly())
	require.ErrorIs(t, read, schema.ErrUnavailable)
	require.ErrorIs(t, key, schema.ErrUnavailable)

	heal()
	read, key = ask(ctx)
	require.ErrorIs(t, read, schema.ErrDenied)
	require.ErrorIs(t, key, schema.ErrDenied)
	w.Stop("gm", "ca", "cloud")
}

func TestAClusterOutlivesAFlippedBitOnEachNode(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	testrun.Long(t)
	t.Parallel()
	w := start(t, func(c *ehrtest.Config) { c.Cluster = true })
	ctx := t.Context()
	w.upload("clinic", 1, 1, 1, 1, 1, 1)
	w.Grant("lab", "risk", "load")
	w.exact("lab", "risk")
	for _, role := range []schema.Role{schema.RoleCA, schema.RoleCloud} {
		n := w.as(string(role), role)
		_, err := n.Public.Publish(ctx, party.Barrier(n.Namespace), nil)
		require.NoError(t, err, "the %s at the barrier", role)
	}
	entries, records := w.stored("events", ledgerEvents), w.stored("catalog", streams.Everything)
	announced, chunks := w.stored("events", batchEvents), w.stored("v1", streams.Everything)
	w.Stop(slices.Concat([]string{"lab", "clinic", "ca", "gm", "cloud"}, brokerNames)...)
	// Whichever node comes to lead, it lacks one of each, and its followers lack others.
	for i, name := range brokerNames {
		w.flip(name, "events", entries[3+i])
		w.flip(name, "catalog", records[3+i])
		w.flip(name, "v1", chunks[i])
	}
	w.flip(brokerNames[0], "events", announced[3])
	w.Start(brokerNames...)
	gm := w.as("gm", schema.RoleGM)
	require.Eventually(t, func() bool {
		info, err := gm.Events.Info(ctx)
		if err != nil || info.Cluster.Leader == "" {
			return false
		}
		if info.Cluster.Leader == "ehrshare-1" {
			_, _ = gm.Conn.Request("$JS.API.STREAM.LEADER.STEPDOWN."+gm.Events.Stream, nil, time.Second)
		}
		return info.Cluster.Leader != "ehrshare-1"
	}, time.Minute, 50*time.Millisecond, "a follower is to lack the batch's event")

	// The server picks a replica at random for each new reader.
	for range 8 {
		n := w.as("cloud", schema.RoleCloud)
		_, err := n.Sync(ctx)
		require.NoError(t, err)
		store, err := cloudstore.Open(ctx, n)
		require.NoError(t, err)
		require.Len(t, latest(t, store.NewCatalogLog()).Batches, 6)
		require.Len(t, w.stored("events", batchEvents), 6)
		_, err = w.client().Audit(ctx, client.AuditQuery{})
		require.NoError(t, err)
	}
	w.Start("ca", "gm", "cloud", "lab")
	w.exact("lab", "risk")
	_, err := w.client().Verify(ctx)
	require.NoError(t, err)
}
