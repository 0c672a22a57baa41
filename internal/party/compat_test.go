package party_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// impatient makes a party's requests time out at once. Its other waits keep their length.
func impatient(t *testing.T, n *party.Node) *party.Node {
	var err error
	n.RPC, err = rpc.NewClient(n.Conn, n.Deployment, n.Identity.Transport(), 50*time.Millisecond)
	require.NoError(t, err)
	return n
}

func refuse[Request, Reply any](server *rpc.Server, op schema.Op[Request, Reply]) {
	rpc.Handle(server, op, func(context.Context, schema.Party, Request) (none Reply, err error) {
		return none, schema.ErrFailed
	})
}

// serveOldCloud listens for the operations of release 1's cloud, and for no others.
func serveOldCloud(t *testing.T, n *party.Node) {
	server := n.NewServer()
	refuse(server, schema.OpPutChunk)
	refuse(server, schema.OpFindPart)
	refuse(server, schema.OpCommitBatch)
	refuse(server, schema.OpCommitKey)
	refuse(server, schema.OpList)
	refuse(server, schema.OpRead)
	refuse(server, schema.OpStatus)
	ready := make(chan struct{})
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(t.Context(), func() { close(ready) }) }()
	select {
	case <-ready:
		t.Cleanup(func() { require.NoError(t, <-stopped) })
	case err := <-stopped:
		t.Fatal(err)
	}
}

func TestOnlyAServiceThatIsRunningIsCalledTooOld(t *testing.T) {
	d := start(t)
	holder := impatient(t, connect(t, d.Enroll("clinic", schema.RoleHolder)))
	operator := impatient(t, connect(t, d.Enroll("second", schema.RoleOperator)))
	// One request goes to the cloud. The other goes to the GM, which has to ask the cloud.
	ask := func() (direct, indirect error) {
		_, direct = party.CallNewer(t.Context(), holder, schema.OpUploads, schema.UploadsRequest{})
		_, indirect = party.CallNewer(t.Context(), operator, schema.OpStrict, party.NewChange())
		return direct, indirect
	}

	d.Stop("cloud")
	direct, indirect := ask()
	require.ErrorContains(t, direct, "check that it is running")
	require.ErrorContains(t, indirect, "the cloud too, which does not answer; start it")
	for _, err := range []error{direct, indirect} {
		require.ErrorIs(t, err, schema.ErrUnavailable)
		require.NotContains(t, err.Error(), "release")
	}

	serveOldCloud(t, connect(t, founder(d, "cloud")))
	direct, indirect = ask()
	for _, err := range []error{direct, indirect} {
		require.ErrorIs(t, err, schema.ErrUnavailable)
		tooOld, ok := errors.AsType[*compat.TooOldError](err)
		require.True(t, ok, err)
		require.Equal(t, schema.RoleCloud, tooOld.Peer)
	}
	require.Empty(t, d.Events(schema.KindRequestDenied), "finding out troubles no auditor")
}

// stateFormat is the number by which release 1 decides whether it may run from a folder.
func stateFormat(t *testing.T, cfg agents.Config) byte {
	data, err := os.ReadFile(filepath.Join(cfg.Dir, "state", "ledger"))
	require.NoError(t, err)
	return data[len("EHRF")]
}

func TestARestrictionMarksAServicesFolderEvenIfThatIsRestored(t *testing.T) {
	d := start(t)
	ca := founder(d, "ca")
	observer := d.Enroll("auditor", schema.RoleObserver)
	d.Grant("lab", "risk")
	_, err := connect(t, ca).Sync(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 1, stateFormat(t, ca), "an entry that every release knows restricts nothing")

	d.Retire("risk")
	d.Stop("ca")
	require.EqualValues(t, 2, stateFormat(t, ca))
	require.NoError(t, os.Remove(filepath.Join(ca.Dir, "state", "ledger")))
	for _, cfg := range []agents.Config{ca, observer} {
		_, err := connect(t, cfg).Sync(t.Context())
		require.NoError(t, err)
	}
	require.EqualValues(t, 2, stateFormat(t, ca))
	require.EqualValues(t, 1, stateFormat(t, observer))
}

func TestARequiredEntryOfAnUnknownKindStopsOnlyServicesAndWorkers(t *testing.T) {
	d := start(t)
	worker := connect(t, d.Enroll("extra", schema.RoleWorker))
	observer := connect(t, d.Enroll("auditor", schema.RoleObserver))
	d.Stop("gm", "ca", "cloud")
	gm := connect(t, founder(d, "gm"))
	view, err := gm.Sync(t.Context())
	require.NoError(t, err)
	const kind = "from-a-later-release"
	subject := gm.Namespace.Events(schema.SourceLedger, kind, "all")
	header := gm.Header(subject, kind)
	header.Entry = view.Head.Number + 1
	header.Previous = view.Head.Hash
	header.Required = true
	data, err := schema.Sign(gm.Identity.Signer(), header, schema.Empty{})
	require.NoError(t, err)
	require.NoError(t, gm.Send(t.Context(), party.Signed{Subject: subject, Data: data}))

	for _, n := range []*party.Node{gm, worker} {
		_, err = n.Sync(t.Context())
		require.ErrorContains(t, err, "upgrade this ehrshare")
		require.True(t, party.Fatal(err))
	}
	_, err = observer.Sync(t.Context())
	require.NoError(t, err)
}

func TestAFencedFolderHasNoLockFileAndStillLocks(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, party.Fence(dir))
	unlock, err := party.LockFolder(dir)
	require.NoError(t, err)
	defer unlock()
	require.DirExists(t, filepath.Join(dir, "lock"))
	require.FileExists(t, filepath.Join(dir, "lock", "needs-an-ehrshare-later-than-release-1"))
	_, err = party.LockFolder(dir)
	require.ErrorIs(t, err, party.ErrLocked)
}
