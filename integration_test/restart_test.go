package integration_test

import (
	"bytes"
	"context"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/ca"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/agents/gm"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

func TestEachAgentRestartsFromItsStateDuringARevocation(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 3, 3, 3)
	w.Grant("lab", "load")
	w.exact("lab", "load")
	for _, name := range []string{"gm", "ca", "cloud", "lab", "clinic", "broker"} {
		w.Grant("lab", "risk")
		kept := w.KeepKey("lab", "risk")
		hold := w.HoldWorkers(1)
		w.Revoke("lab", "risk")
		hold.Wait()
		w.Stop(name)
		hold.Release()
		w.Start(name)

		w.upload("clinic", 2)
		w.denied("lab", "risk")
		w.dead(kept, "risk")
		w.exact("lab", "load")
	}
	require.Equal(t, 1, w.keysIssued("lab", "load"))
}

// echo stores every event a second time, with its sender's own connection.
type echo struct {
	reader  *party.Node
	senders map[string]*party.Node
}

func (e echo) repeat(ctx context.Context, r party.Received) error {
	for msg, err := range e.reader.Events.After(ctx, &streams.Cursor{Position: r.Position - 1}, e.reader.AllEvents()) {
		if err != nil {
			return err
		}
		// With no message ID, the stream's de-duplication cannot help.
		return e.senders[r.Header.Sender].Send(ctx, party.Signed{Subject: msg.Subject, Data: msg.Data})
	}
	return fs.ErrNotExist
}

func TestEveryEventDeliveredTwice(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	e := echo{w.as("operator", schema.RoleOperator), map[string]*party.Node{}}
	for _, role := range []schema.Role{schema.RoleGM, schema.RoleCA, schema.RoleCloud} {
		e.senders[string(role)] = w.as(string(role), role)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var originals []party.Received
	echoed := make(chan error, 1)
	go func() {
		seen := map[string]bool{}
		for r, err := range e.reader.Follow(ctx, 0, e.reader.AllEvents()) {
			if err == nil && !seen[r.Hash] {
				seen[r.Hash], originals = true, append(originals, r)
				err = e.repeat(t.Context(), r)
			}
			if completed, ok := r.Event.(schema.ReencryptionCompleted); err != nil || ok && completed.Version == 3 {
				echoed <- err
				return
			}
		}
	}()

	w.upload("clinic", 4, 4)
	w.Grant("lab", "risk", "load", "frailty")
	w.exact("lab", "risk", "load", "frailty")
	kept := w.KeepKey("lab", "risk")
	w.Revoke("lab", "risk")
	w.Revoke("lab", "frailty")
	require.NoError(t, <-echoed)
	// And once more, late: the grant of "risk" now comes after its revocation.
	for _, r := range originals {
		require.NoError(t, e.repeat(ctx, r))
	}

	w.upload("clinic", 4)
	w.Stop("cloud", "lab")
	w.Start("cloud", "lab")
	w.denied("lab", "risk")
	w.dead(kept, "risk")
	w.exact("lab", "load")
	require.Equal(t, schema.CloudStatus{Holdings: schema.Holdings{Batches: 3, Records: 12}, Version: 3, Completed: 3}, w.Status())
	require.Len(t, w.Events(schema.KindVersionBumped), 2)
	require.Empty(t, w.Events(schema.KindEventRejected))
	end, err := e.reader.Events.End(ctx, e.reader.AllEvents())
	require.NoError(t, err)
	require.GreaterOrEqual(t, int(end), 3*len(originals), "the copies are really in the stream")
}

func TestAnAgentThatHasLostItsStateDoesNotStartAfresh(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Stop("ca", "gm")
	for name, agent := range map[string]struct {
		run  func(context.Context, agents.Config) error
		file string
	}{"ca": {ca.Run, "master"}, "gm": {gm.Run, "journal"}} {
		cfg := w.Enroll(name, schema.Role(name))
		path := filepath.Join(cfg.Dir, "state", agent.file)
		whole, err := os.ReadFile(path)
		require.NoError(t, err)

		damaged := bytes.Clone(whole)
		damaged[len(damaged)/2] ^= 1
		require.NoError(t, os.WriteFile(path, damaged, 0o600))
		require.ErrorIs(t, agent.run(t.Context(), cfg), party.ErrDamaged, "%s with a damaged file", name)
		require.NoError(t, os.Remove(path))
		if name == "gm" {
			continue // it takes its secret from the broker
		}
		require.ErrorIs(t, agent.run(t.Context(), cfg), party.ErrDamaged, "%s with no file", name)
		require.NoFileExists(t, path)
		require.NoError(t, os.WriteFile(path, whole, 0o600))
	}
	w.Start("ca", "gm")
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	w.exact("lab", "risk")
	w.Rotate()
	w.exact("lab", "risk")
}

func TestABrokerThatIsWoundBackCannotUndoARevocationUnnoticed(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	store, backup := filepath.Join(w.Dir(), "broker"), filepath.Join(t.TempDir(), "backup")
	w.Stop("broker")
	require.NoError(t, os.CopyFS(backup, os.DirFS(store)))
	w.Start("broker")
	w.Revoke("lab")
	w.WaitReencrypted()

	w.Stop("lab", "clinic", "ca", "gm", "cloud", "broker")
	require.NoError(t, os.RemoveAll(store))
	require.NoError(t, os.CopyFS(store, os.DirFS(backup)))
	w.Start("broker")
	require.ErrorIs(t, gm.Run(t.Context(), w.Enroll("gm", schema.RoleGM)), ledger.ErrBroken)
	require.ErrorIs(t, ca.Run(t.Context(), w.Enroll("ca", schema.RoleCA)), ledger.ErrBroken)
	require.ErrorContains(t, cloud.Run(t.Context(), cloud.Config{Config: w.Enroll("cloud", schema.RoleCloud)}), "backup")
}

func TestAClientNamesThePeerThatIsDown(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Enroll("lab", schema.RoleInstitution)
	w.Grant("lab", "risk")
	cfg := w.Enroll("lab", schema.RoleInstitution)
	cfg.Timeout = 5 * time.Second // it must also cover each healthy step on a busy machine
	w.Stop("ca")
	lab, err := mi.Start(t.Context(), cfg)
	require.NoError(t, err)
	defer lab.Close()
	err = lab.UpdateKeys(t.Context())
	require.ErrorIs(t, err, schema.ErrUnavailable)
	require.ErrorContains(t, err, "the ca")
	w.Stop("cloud")
	_, err = lab.Compute(t.Context(), "risk")
	require.ErrorContains(t, err, "the cloud did not answer")
}

func TestFoldersArePrivateAndHaveOneOwner(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk", "load")
	w.Revoke("lab", "risk")
	w.exact("lab", "load")
	require.ErrorIs(t, gm.Run(t.Context(), w.Enroll("gm", schema.RoleGM)), party.ErrLocked)

	w.Stop("lab", "ca", "gm", "cloud", "broker")
	files := 0
	require.NoError(t, filepath.WalkDir(w.Dir(), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == w.Dir() {
			return err
		}
		info, err := entry.Info()
		require.NoError(t, err)
		require.Zero(t, info.Mode().Perm()&0o077, "%s is open to others", path)
		files++
		return nil
	}))
	require.Greater(t, files, 30)
}

// lastMoment cuts one connection just as its service checks that its subscriptions have arrived.
type lastMoment struct {
	net.Conn
	cut        *atomic.Bool
	subscribed bool
}

func (c *lastMoment) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return &lastMoment{Conn: conn, cut: c.cut}, err
}

func (c *lastMoment) Write(data []byte) (int, error) {
	c.subscribed = c.subscribed || bytes.Contains(data, []byte(".request.ca."))
	if c.subscribed && bytes.Contains(data, []byte("PING")) && c.cut.CompareAndSwap(false, true) {
		return len(data), c.Close()
	}
	return c.Conn.Write(data)
}

func TestAServiceBecomesReadyThoughItsConnectionDropsAsItStarts(t *testing.T) {
	t.Parallel()
	var cut atomic.Bool
	start(t, func(c *ehrtest.Config) {
		c.Configure = func(party string, cfg *agents.Config) {
			if party == "ca" {
				cfg.NATSOptions = []nats.Option{nats.SetCustomDialer(&lastMoment{cut: &cut})}
			}
		}
	})
	require.True(t, cut.Load())
}
