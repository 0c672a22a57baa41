package gm

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// secondCopy is another GM, from a copy of the folder as it is now.
func (b *bench) secondCopy() *manager {
	dir := b.t.TempDir()
	require.NoError(b.t, os.CopyFS(dir, os.DirFS(b.m.node.Folder.Dir)))
	m, err := newManager(b.OpenDir(dir))
	require.NoError(b.t, err)
	return m
}

func TestTwoGMsCannotForkTheLedger(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	other := b.secondCopy()
	require.NoError(t, other.start(ctx))

	// The other GM writes its entry after this one has decided on the same head.
	rotation := newRequest(b.Operator, party.NewChange(), decideRotate, schema.RotateRequest{})
	rotation.prepare = func(ctx context.Context) error {
		_, err := other.revoke(ctx, b.Operator, revokeSum())
		return err
	}
	_, err := b.m.submit(ctx, rotation)
	require.ErrorIs(t, err, schema.ErrUnavailable, "on which the caller asks again")
	rotation.prepare = nil
	b.must(b.m.submit(ctx, rotation))
	require.Equal(t, []schema.Kind{schema.KindVersionBumped, schema.KindVersionBumped}, b.newEntries())

	// Or between this one's last look at the ledger and its write.
	head := b.view().Head
	late, err := b.m.sign(head, &change{entry: schema.StrictEnabled{}})
	require.NoError(t, err)
	require.NoError(t, b.m.node.AppendToLedger(ctx, late.Entry, func(ledger.Link) bool {
		b.must(other.grant(ctx, b.Operator, grantSum()))
		return true
	}))
	require.Equal(t, []schema.Kind{schema.KindGranted}, b.newEntries())
}

func TestARequestThatWaitedThroughAnotherCopysTurnDoesNotLand(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	restarts := 0
	b.m.restart = func() { restarts++ }
	other := b.secondCopy()
	require.NoError(t, other.start(ctx))

	needless := grantSum()
	require.Zero(t, b.must(other.grant(ctx, b.Operator, needless)))
	b.must(other.revoke(ctx, b.Operator, revokeSum()))
	for range 2 {
		_, err := b.m.grant(ctx, b.Operator, needless)
		require.ErrorIs(t, err, schema.ErrUnavailable, "it would undo the revocation")
	}
	require.Equal(t, []schema.Kind{schema.KindVersionBumped}, b.newEntries())
	require.NotZero(t, restarts)
}

func TestAGMGoesOnAfterAnotherCopysEntry(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(b.m.node.Folder.Dir)))
	node := b.OpenDir(dir)
	stopped := make(chan error, 1)
	go func() { stopped <- party.Stopped(ctx, serve(ctx, node)) }()
	t.Cleanup(func() { require.NoError(t, <-stopped) })
	operator := b.Open(schema.RoleOperator)

	b.must(rpc.Call(ctx, operator.RPC, schema.OpGrant, grantSum())) // it is serving
	b.must(b.m.rotate(ctx, b.Operator, schema.RotateRequest{Change: party.NewChange()}))
	b.must(rpc.Call(ctx, operator.RPC, schema.OpRevoke, revokeSum()))
	require.EqualValues(t, 3, b.view().Version)
}

func TestAnyBackupOfTheFolderCanRevoke(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	old := b.secondCopy()
	neverRan := b.secondCopy()
	neverRan.journal, neverRan.secret = journal{}, nil
	for _, restored := range []*manager{old, neverRan} {
		b.must(b.m.rotate(ctx, b.Operator, schema.RotateRequest{Change: party.NewChange()}))
		require.NoError(t, restored.start(ctx))
		b.must(restored.revoke(ctx, b.Operator, revokeSum()))
		b.must(restored.grant(ctx, b.Operator, grantSum()))
	}
	require.EqualValues(t, 5, b.view().Version)
}

func TestOnlyTheGMCanOpenItsSecretAndOnlyAsThatVersions(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	epoch := b.m.secret.Epoch()
	sealed, err := b.m.fetchSealed(t.Context(), epoch)
	require.NoError(t, err)
	plain, err := unsealSecret(b.m.node.Identity, epoch, sealed)
	require.NoError(t, err)
	require.Equal(t, b.m.journal.Secret, plain)

	// What is on the broker must open in every later release, so its key is spelt out here.
	key := b.m.node.Identity.KeyedHash("group secret")
	key.Write(epoch.Group[:])
	block, err := aes.NewCipher(key.Sum(nil))
	require.NoError(t, err)
	aead, err := cipher.NewGCM(block)
	require.NoError(t, err)
	_, err = aead.Open(nil, sealed[:12], sealed[12:], nil)
	require.NoError(t, err)

	stranger, err := party.NewIdentity("gm", schema.RoleGM)
	require.NoError(t, err)
	_, err = unsealSecret(stranger, epoch, sealed)
	require.Error(t, err)
	epoch.Group[0]++
	_, err = unsealSecret(b.m.node.Identity, epoch, sealed)
	require.Error(t, err)
}

func TestACopyPublishesTheBroadcastsThatAnotherLeftOut(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	other := b.secondCopy()
	c, err := b.m.withKeys(ctx, b.view(), nextVersion(b.view(), schema.Cause{}, []schema.Right{}, ""))
	require.NoError(t, err)
	require.NoError(t, b.m.storeJournal(b.view().Head, c))
	_, err = b.m.publishEntry(ctx) // and then it dies
	require.NoError(t, err)

	require.NoError(t, other.start(ctx))
	due := broadcastEvents(b.view(), other.fitsAsEvent)
	require.Equal(t, []schema.Event{schema.UPIBroadcast{Broadcast: b.view().VersionInfo(2).Broadcasts[0], Version: 2, Holders: []string{"lab"}}}, due)
	missing, err := other.unpublished(ctx, 0, due)
	require.NoError(t, err)
	require.Empty(t, missing)
}

// leaveRoom lets the event stream take so many more messages, or any number for -1.
func (b *bench) leaveRoom(messages int64) {
	js := b.m.node.Public
	stream, err := js.Stream(b.t.Context(), b.m.node.Namespace.EventStream())
	require.NoError(b.t, err)
	cfg := stream.CachedInfo().Config
	cfg.MaxMsgs = -1
	if messages >= 0 {
		cfg.MaxMsgs = int64(stream.CachedInfo().State.Msgs) + messages
	}
	_, err = js.UpdateStream(b.t.Context(), cfg)
	require.NoError(b.t, err)
}

func TestAChangeThatIsRefusedForWantOfRoomNeverTakesEffect(t *testing.T) {
	b := startWithGrant(t, cloudAgrees)
	ctx := t.Context()
	b.must(b.m.revoke(ctx, b.Operator, revokeSum()))
	b.newEntries()

	b.leaveRoom(0)
	_, err := b.m.grant(ctx, b.Operator, grantSum())
	require.ErrorIs(t, err, schema.ErrLimit)
	b.leaveRoom(-1)
	require.NoError(t, b.m.finishLastChange(ctx))
	b.restart(b.m.node)
	require.Empty(t, b.newEntries())
}

func TestAChangeThatIsStoredIsNeverReportedAsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		room   int64
		remove bool
	}{
		"no room for a revocation":        {0, false},
		"no room for its broadcast":       {1, false},
		"no room for a removal's version": {1, true},
	} {
		t.Run(name, func(t *testing.T) {
			b := startWithGrant(t, cloudAgrees)
			ctx := t.Context()
			r := newRequest(b.Operator, party.NewChange(), decideRevoke, revokeSum())
			if c.remove {
				r = newRequest(b.Operator, party.NewChange(), decideRemove, "lab")
			}
			b.leaveRoom(c.room)
			for range 2 { // the first reply may be lost
				_, err := b.m.submit(ctx, r)
				sent, _ := errors.AsType[*schema.Error](err) // the code that the caller gets
				require.ErrorIs(t, sent, schema.ErrFailed, err)
				require.ErrorContains(t, err, "max_msgs")
			}
			b.leaveRoom(-1)
			require.NoError(t, b.m.finishLastChange(ctx))
			require.Empty(t, ledger.Held(b.view().Tenures()))
		})
	}
}
