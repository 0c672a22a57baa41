package integration_test

import (
	"context"
	"fmt"
	"math/big"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// read asks the cloud for the start of batch 1, past an institution's own checks.
func read(ctx context.Context, n *party.Node, function string, version uint64, project bool) (schema.ReadReply, error) {
	return rpc.Call(ctx, n.RPC, schema.OpRead, schema.ReadRequest{Function: function, Version: version, Batch: 1, Project: project})
}

func wrapping(name string, wrap func(scheme.Scheme) scheme.Scheme) func(*ehrtest.Config) {
	return func(c *ehrtest.Config) {
		c.Configure = func(party string, cfg *agents.Config) {
			if party == name {
				cfg.WrapScheme = wrap
			}
		}
	}
}

func TestTheCloudItselfChecksTheRightOfEveryRead(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 3)
	w.Grant("lab", "risk", "load")
	w.Grant("insurer", "frailty")
	w.Revoke("lab", "risk")
	lab := w.as("lab", schema.RoleInstitution)
	for _, project := range []bool{false, true} {
		for _, function := range []string{"risk", "frailty", "undefined"} {
			_, err := read(t.Context(), lab, function, 2, project)
			require.ErrorIs(t, err, schema.ErrDenied, function)
		}
		reply, err := read(t.Context(), lab, "load", 2, project)
		require.NoError(t, err)
		require.NotEmpty(t, reply.Data)
	}
}

// duringUpdate calls a hook while a read brings its batch up to date. It hides Project, as a wrapper of release 1 does.
type duringUpdate struct {
	scheme.Scheme
	hook func()
}

func (s duringUpdate) CTUpdate(key scheme.UpdateKey, ct scheme.Ciphertext) (scheme.Ciphertext, error) {
	defer s.hook()
	return s.Scheme.CTUpdate(key, ct)
}

func TestAReadThatARevocationOvertakesIsNotAnswered(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	for name, c := range map[string]struct {
		revoked string
		project bool
		want    error
	}{
		"another right, whole":     {"frailty", false, schema.ErrStale},
		"another right, projected": {"frailty", true, schema.ErrStale},
		"its own right":            {"load", true, schema.ErrDenied},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var w *world
			revoked := make(chan error, 1)
			revoke := sync.OnceFunc(func() {
				_, err := w.TryRevoke(schema.RevokeRequest{Rights: []schema.Right{right("lab", c.revoked)}})
				revoked <- err
			})
			w = start(t, func(cfg *ehrtest.Config) { cfg.Workers = cloud.NoWorkers },
				wrapping("cloud", func(s scheme.Scheme) scheme.Scheme { return duringUpdate{s, revoke} }))
			w.upload("clinic", 3)
			w.Grant("lab", "risk", "load", "frailty")
			w.Revoke("lab", "risk")
			_, err := read(t.Context(), w.as("lab", schema.RoleInstitution), "load", 2, c.project)
			require.ErrorIs(t, err, c.want)
			require.NoError(t, <-revoked)
		})
	}
}

// countingDec is a wrapper as written against release 1.
type countingDec struct {
	scheme.Scheme
	calls *atomic.Int32
}

func (s countingDec) Dec(ct scheme.Ciphertext, usk scheme.UserKey, fsk scheme.FunctionKey) ([]*big.Int, error) {
	s.calls.Add(1)
	return s.Scheme.Dec(ct, usk, fsk)
}

func TestStrictClosesWholeReadsAndStartsAVersion(t *testing.T) {
	t.Parallel()
	var decryptions atomic.Int32
	w := start(t, func(c *ehrtest.Config) {
		c.Configure = func(_ string, cfg *agents.Config) {
			cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme { return countingDec{s, &decryptions} }
		}
	})
	w.upload("clinic", 3, 4)
	w.Grant("lab", "risk")
	lab, earlier := w.as("lab", schema.RoleInstitution), w.KeepKey("lab", "risk")
	_, err := read(t.Context(), lab, "risk", 1, false)
	require.NoError(t, err)

	w.EnableStrict()
	w.EnableStrict() // changes nothing
	require.Len(t, w.Events(schema.KindReadsClosed, schema.KindVersionBumped, schema.KindStrictEnabled), 3)
	w.Stop("cloud")
	w.Start("cloud")
	_, err = read(t.Context(), lab, "risk", 2, false)
	require.ErrorIs(t, err, schema.ErrDenied)
	require.ErrorContains(t, err, "upgrade")
	w.exact("lab", "risk")
	require.EqualValues(t, 2, decryptions.Load(), "a wrapper still sees each batch")
	w.dead(earlier, "risk")
}

// A projection parses as a ciphertext, and one in storage could never be re-encrypted.
func TestAProjectionCannotBeUploaded(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 3)
	w.Grant("lab", "risk")
	reply, err := read(t.Context(), w.as("lab", schema.RoleInstitution), "risk", 1, true)
	require.NoError(t, err)
	clinic := w.as("clinic", schema.RoleHolder)
	draft, blob, err := clinic.SendDraft(t.Context(), 1, reply.Data)
	require.NoError(t, err)
	_, err = rpc.Call(t.Context(), clinic.RPC, schema.OpCommitBatch, schema.CommitBatchRequest{Draft: draft, Blob: blob, Part: schema.Part{Upload: "copy"}})
	require.ErrorIs(t, err, schema.ErrInvalid)
	require.ErrorContains(t, err, "projection")
}

// meter is a dialer that counts the bytes received.
type meter struct{ received atomic.Int64 }

type meteredConn struct {
	net.Conn
	meter *meter
}

func (m *meter) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return meteredConn{conn, m}, err
}

func (c meteredConn) Read(data []byte) (int, error) {
	n, err := c.Conn.Read(data)
	c.meter.received.Add(int64(n))
	return n, err
}

func TestComputeDownloadsATenthOfAWideTable(t *testing.T) {
	t.Parallel()
	const width, rows = 60, 8192
	names, sum := make([]string, width), ehrtest.Weights{}
	for i := range names {
		names[i] = "c" + strconv.Itoa(i)
		sum[names[i]] = "1"
	}
	var m meter
	data := flags(names...)
	data.ID = "id"
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"sum": sum}, Data: data, Configure: func(party string, cfg *agents.Config) {
		if party == "lab" {
			cfg.NATSOptions = []nats.Option{nats.SetCustomDialer(&m)}
		}
	}})
	table := []byte("id," + strings.Join(names, ",") + "\n")
	for row := range rows {
		ones := row % width
		table = fmt.Appendf(table, "synthetic-%d%s%s\n", row, strings.Repeat(",1", ones), strings.Repeat(",0", width-ones))
	}
	d.Upload("clinic", string(table))
	d.Grant("lab", "sum")
	d.KeepKey("lab", "sum") // the key and the public keys that check it are fetched once
	before := m.received.Load()
	results, err := d.Compute("lab", "sum")
	require.NoError(t, err)
	require.Len(t, results, rows)
	for row, r := range results {
		require.Equal(t, strconv.Itoa(row%width), r.Value)
	}
	var stored int64
	for _, e := range d.Events(schema.KindBatchStored) {
		stored += e.Payload.(schema.BatchStored).Bytes
	}
	downloaded := m.received.Load() - before
	t.Logf("downloaded %d of %d bytes, after %d for the key", downloaded, stored, before)
	require.LessOrEqual(t, 10*downloaded, stored)
}

// Long identifiers make a projection of several chunks, which must be the same bytes if it is made again.
func TestAProjectionOfSeveralChunksSurvivesARestart(t *testing.T) {
	t.Parallel()
	noisy := dataset.Definition{Weights: ehrtest.Weights{"a": "0.123456", "b": "0.654321"}, Precision: "0.1"}
	d := ehrtest.Start(t, ehrtest.Config{Definitions: map[string]dataset.Definition{"f": noisy}, Data: dataset.Options{ID: "id"}})
	d.Upload("clinic", "id,a,b\n"+strings.Repeat(strings.Repeat("x", 250)+",1,2\n", 4000))
	d.Grant("lab", "f")
	lab := (&world{Deployment: d, t: t}).as("lab", schema.RoleInstitution)
	first, err := read(t.Context(), lab, "f", 1, true)
	require.NoError(t, err)
	require.Greater(t, first.Blob.Chunks(), 1)
	results, err := d.Compute("lab", "f")
	require.NoError(t, err)
	require.Len(t, results, 4000)
	d.Stop("cloud")
	d.Start("cloud")
	again, err := read(t.Context(), lab, "f", 1, true)
	require.NoError(t, err)
	require.Equal(t, first.Blob, again.Blob)
	_, err = rpc.Call(t.Context(), lab.RPC, schema.OpRead, schema.ReadRequest{Function: "f", Version: 1, Batch: 1, Index: first.Blob.Chunks(), Project: true})
	require.ErrorIs(t, err, schema.ErrNotFound)
}
