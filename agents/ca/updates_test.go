package ca

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// keyStore stands in for the cloud, and notes only which update keys it has.
type keyStore struct {
	mu        sync.Mutex
	has       map[uint64]bool
	committed []uint64
	refusal   error // of every commit
}

func (k *keyStore) putChunk(_ context.Context, _ schema.Party, req schema.PutChunkRequest) (schema.Empty, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.has[req.Version] {
		return schema.Empty{}, schema.ErrStale
	}
	return schema.Empty{}, nil
}

func (k *keyStore) commitKey(_ context.Context, _ schema.Party, req schema.CommitKeyRequest) (schema.Empty, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.has[req.Version] {
		return schema.Empty{}, schema.ErrStale
	}
	if k.refusal == nil {
		k.has[req.Version] = true
		k.committed = append(k.committed, req.Version)
	}
	return schema.Empty{}, k.refusal
}

// reset sets what the store has and how it answers, and returns the versions committed since the last reset.
func (k *keyStore) reset(has map[uint64]bool, refusal error) []uint64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	committed := k.committed
	k.committed = nil
	k.has = has
	k.refusal = refusal
	return committed
}

func TestAnUpdateKeyIsAnnouncedOnceTheCloudHasItAndSentAgainIfLost(t *testing.T) {
	b := startCA(t)
	ctx := t.Context()
	store := &keyStore{}
	cloud := b.Open(schema.RoleCloud)
	server := cloud.NewServer()
	rpc.Handle(server, schema.OpPutChunk, store.putChunk)
	rpc.Handle(server, schema.OpCommitKey, store.commitKey)
	b.Serve(cloud, server)
	s := newIssuer(b.a)
	announced := func() uint64 {
		version, err := b.a.node.NewestKey().Read(ctx)
		require.NoError(t, err)
		return version
	}
	b.revokeAndGrant()
	b.revoke()

	store.reset(map[uint64]bool{}, schema.ErrInvalid)
	require.ErrorIs(t, s.step(ctx), schema.ErrInvalid)
	require.Less(t, announced(), uint64(2))
	require.Equal(t, firstPause, s.pause)

	store.reset(map[uint64]bool{2: true}, nil)
	healthy := b.a.node.Public
	b.a.node.Public = failingEvents{healthy}
	require.ErrorIs(t, s.step(ctx), schema.ErrLimit, "a key that is not announced is not done")
	b.a.node.Public = healthy
	require.NoError(t, s.step(ctx))
	require.EqualValues(t, 3, announced())
	require.False(t, s.nextCheck.After(time.Now().Add(checkWhileBusy)), "re-encryption is under way")
	require.Equal(t, []uint64{3}, store.reset(map[uint64]bool{3: true}, nil))

	s.nextCheck = time.Now().Add(time.Hour)
	require.NoError(t, s.step(ctx))
	require.Empty(t, store.reset(map[uint64]bool{3: true}, nil), "no check is due")
	s.nextCheck = time.Time{}
	require.NoError(t, s.step(ctx))
	require.Equal(t, []uint64{2}, store.reset(map[uint64]bool{2: true}, nil))

	// The cloud says that it has finished with both keys, and then loses the end of its catalog.
	require.NoError(t, cloud.Publish(ctx, schema.ReencryptionCompleted{Version: 3}, ""))
	s.nextCheck = time.Time{}
	require.NoError(t, s.step(ctx))
	require.Equal(t, []uint64{3}, store.reset(map[uint64]bool{2: true, 3: true}, nil))

	b.grant()
	b.revoke()
	s.nextCheck = time.Now().Add(time.Hour)
	require.NoError(t, s.step(ctx))
	require.EqualValues(t, 4, announced(), "a new version waits for no check")
	require.False(t, s.nextCheck.After(time.Now().Add(checkWhileBusy)))
}
