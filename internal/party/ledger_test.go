package party_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// backUpBroker copies the broker's store, and returns the way back to that copy.
func backUpBroker(t *testing.T, d *ehrtest.Deployment) (restore func()) {
	store := filepath.Join(d.Dir(), "broker")
	backup := filepath.Join(t.TempDir(), "broker")
	replace := func(to, from string) {
		d.Stop("broker")
		require.NoError(t, os.RemoveAll(to))
		require.NoError(t, os.CopyFS(to, os.DirFS(from)))
		d.Start("broker")
	}
	replace(backup, store)
	return func() { replace(store, backup) }
}

// replayAll moves a cursor to the end of the stream.
func replayAll(t *testing.T, n *party.Node, cursor *streams.Cursor) error {
	for _, err := range n.ReplayFrom(t.Context(), cursor, n.AllEvents()) {
		if err != nil {
			return err
		}
	}
	return nil
}

func TestALedgerThatIsWoundBackIsNoticedByACursorAndAfterARestart(t *testing.T) {
	d := start(t)
	cfg := d.Enroll("auditor", schema.RoleObserver)
	d.Grant("lab", "risk")
	restore := backUpBroker(t, d)
	d.Revoke("lab")
	running := connect(t, cfg)
	_, err := running.Sync(t.Context())
	require.NoError(t, err)
	var cursor streams.Cursor
	require.NoError(t, replayAll(t, running, &cursor))

	d.Stop("lab", "gm", "ca", "cloud")
	restore()
	require.ErrorIs(t, replayAll(t, running, &cursor), ledger.ErrBroken)
	_, err = connect(t, cfg).Sync(t.Context())
	require.ErrorIs(t, err, ledger.ErrBroken)
	require.True(t, party.Fatal(err))
}

func TestReadersGoBackWithAStreamThatLosesOnlyOtherEvents(t *testing.T) {
	d := start(t)
	d.Stop("gm", "ca", "cloud")
	ca := connect(t, founder(d, "ca"))
	var losses int
	ca.Rewound = func(uint64) { losses++ }
	newest := ca.NewestKey()
	var cursor streams.Cursor
	read := func() uint64 {
		require.NoError(t, replayAll(t, ca, &cursor))
		version, err := newest.Read(t.Context())
		require.NoError(t, err)
		return version
	}
	require.NoError(t, ca.Publish(t.Context(), schema.UpdateKeyIssued{Version: 2}, ""))
	restore := backUpBroker(t, d)
	require.NoError(t, ca.Publish(t.Context(), schema.UpdateKeyIssued{Version: 3}, ""))
	require.EqualValues(t, 3, read())
	require.Zero(t, losses)

	restore()
	require.EqualValues(t, 2, read())
	require.NotZero(t, losses)
}

func TestAPartyStopsOnReadingItsOwnRemoval(t *testing.T) {
	d := start(t)
	cfg := d.Enroll("auditor", schema.RoleObserver)
	d.Remove("auditor")
	removed, err := party.OpenFolder(cfg.Dir)
	require.NoError(t, err)
	// The broker no longer admits the removed party, so another's connection does the reading.
	n := connect(t, d.Enroll("second", schema.RoleObserver))
	n.Identity = removed.Identity
	_, err = n.Sync(t.Context())
	require.True(t, party.Fatal(err), err)
}

func TestAnEventThatCouldNotBeReadBackIsNotSigned(t *testing.T) {
	d := start(t)
	ca := connect(t, founder(d, "ca"))
	_, err := ca.SignEvent(schema.EventRejected{Problem: "short"}, "", nil)
	require.NoError(t, err)
	_, err = ca.SignEvent(schema.EventRejected{Problem: strings.Repeat("x", schema.MaxEvent)}, "", nil)
	require.ErrorIs(t, err, schema.ErrLimit)
	gm := connect(t, founder(d, "gm"))
	_, err = gm.SignEvent(schema.UPIBroadcast{Holders: make([]string, schema.MaxItems)}, "", nil)
	require.ErrorIs(t, err, schema.ErrLimit, "few bytes, but more values than a reader takes")
}
