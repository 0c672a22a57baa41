package integration_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// plainCluster is three plain servers on the addresses and stores of a world's embedded brokers.
type plainCluster struct {
	w       *world
	dir     string
	routes  []string
	servers []*server.Server
}

func (w *world) stopEmbeddedCluster() *plainCluster {
	planned, err := localnet.PlanBrokers(true)
	require.NoError(w.t, err)
	c := &plainCluster{w: w, dir: w.t.TempDir(), routes: planned.Routes}
	(&external{w: w, accounts: filepath.Join(c.dir, "ehrshare.conf")}).writeAccounts()
	w.Stop("broker-1", "broker-2", "broker-3")
	w.t.Cleanup(c.stop)
	return c
}

func (c *plainCluster) start(maxFileStore int64) {
	t := c.w.t
	for i, url := range strings.Split(c.w.URL(), ",") {
		path := filepath.Join(c.dir, "nats.conf")
		store := filepath.Join(c.w.Dir(), fmt.Sprintf("broker-%d", i+1))
		require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, `
			server_name: ehrshare-%d
			listen: %q
			cluster { name: ehrshare, listen: %q, routes: ["nats://%s"] }
			jetstream { store_dir: %q, max_file_store: %d }
			accounts { include "ehrshare.conf" }
			`, i+1, strings.TrimPrefix(url, "nats://"), c.routes[i], strings.Join(c.routes, `", "nats://`), store, maxFileStore), 0o600))
		opts, err := server.ProcessConfigFile(path)
		require.NoError(t, err)
		opts.NoSigs = true
		opts.NoLog = true
		s, err := server.NewServer(opts)
		require.NoError(t, err)
		s.Start()
		c.servers = append(c.servers, s)
	}
}

func (c *plainCluster) stop() {
	for _, s := range c.servers {
		s.Shutdown()
		s.WaitForShutdown()
	}
	c.servers = nil
}

func TestAClustersMaxFileStoreIsReportedAsALimit(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	w := start(t, func(cfg *ehrtest.Config) { cfg.Cluster = true })
	w.Grant("lab", "risk")
	w.upload("clinic", 10)
	require.NoError(t, w.TryUpload("north", "id,"+strings.Join(columns, ",")+"\nann,1,2,3,4,5\n"))
	used := w.room().Used
	c := w.stopEmbeddedCluster()
	c.start(used + 5<<20)
	w.upload("clinic", 10)

	isTheLimit := func(err error) {
		t.Helper()
		require.ErrorIs(t, err, schema.ErrLimit)
		require.ErrorContains(t, err, "max_file_store")
	}
	isTheLimit(w.tryUpload("north", 100_000))
	isTheLimit(w.tryUpload("clinic", 10))
	_, err := w.Compute("lab", "risk")
	isTheLimit(err)
	isTheLimit(w.TryGrant(schema.GrantRequest{Right: right("lab", "load")}))
	_, err = w.as("operator", schema.RoleOperator).Sync(t.Context())
	isTheLimit(err)

	c.stop()
	c.start(1 << 30)
	_, err = w.TryErase("north", schema.EraseRequest{All: true})
	require.NoError(t, err)
	w.exact("lab", "risk")
}

func TestAStreamThatNoNodeCanTakeIsReportedAsALimit(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	w := start(t, func(cfg *ehrtest.Config) { cfg.Cluster = true })
	js, err := jetstream.New(w.as("cloud", schema.RoleCloud).Conn)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err = streams.Ensure(ctx, js, jetstream.StreamConfig{Name: "wide", Replicas: 5})
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "10005")
}
