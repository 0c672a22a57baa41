package integration_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

func TestAHoldersAbandonedDraftsMakeWayAndItsBatchesStay(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	const most = 16
	w, ctx := start(t), t.Context()
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	storage, clinic := w.storage(), w.as("clinic", schema.RoleHolder)
	var first schema.CommitBatchRequest
	for round := range 2 {
		w.Stop("cloud")
		w.Start("cloud")
		for i := range most {
			draft, blob, err := clinic.SendDraft(ctx, 1, []byte{byte(round), byte(i)})
			require.NoError(t, err)
			if round+i == 0 {
				first = schema.CommitBatchRequest{Draft: draft, Blob: blob, Part: schema.Part{Upload: "late"}}
			}
		}
		require.Len(t, w.objectsOf(storage, "clinic"), 1+most)
	}
	_, err := rpc.Call(ctx, clinic.RPC, schema.OpCommitBatch, first)
	require.ErrorIs(t, err, schema.ErrStale, "on which a holder sends its batch again")

	cat := latest(t, storage.Catalog)
	require.NotEmpty(t, cat.Fence, "a commit from before the restart could still have landed")
	_, err = rpc.Call(ctx, clinic.RPC, schema.OpPutChunk, schema.PutChunkRequest{Draft: first.Draft, Data: []byte{0, 0}})
	require.ErrorIs(t, err, schema.ErrStale, "the catalog has the drop, so it outlasts a restart and binds any other copy of the cloud")
	stored := cat.Batches[0].Origin
	more := schema.PutChunkRequest{Draft: schema.Draft{Version: 1, Attempt: strings.TrimPrefix(stored.Name, "clinic.")}, Index: stored.Blob.Chunks(), Data: []byte{1}}
	_, err = rpc.Call(ctx, clinic.RPC, schema.OpPutChunk, more)
	require.NoError(t, err)
	objects, err := storage.Store.ObjectsOf(ctx, "clinic")
	require.NoError(t, err)
	require.Len(t, objects[stored.Object()], stored.Blob.Chunks(), "a committed batch does not grow")

	w.upload("clinic", 2) // it waits until a draft has been silent for long enough
	require.Len(t, w.objectsOf(storage, "clinic"), 2+most-1)
	w.exact("lab", "risk")
}

func TestADraftIsNoLargerThanItsObjectCanBeAndTheCAHasTwo(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	w.upload("clinic", 2)
	w.Grant("lab", "risk", "load")
	w.Stop("ca")
	w.Revoke("lab", "risk")
	storage, ca := w.storage(), w.as("ca", schema.RoleCA)
	for i := range 4 {
		_, _, err := ca.SendDraft(ctx, 2, []byte{byte(i)})
		require.NoError(t, err)
	}
	require.Len(t, w.objectsOf(storage, "ca"), 2)

	chunk := schema.PutChunkRequest{Draft: schema.Draft{Version: 2, Attempt: party.NewAttempt()}, Data: make([]byte, streams.ChunkSize(ca.Conn))}
	for ; int64((chunk.Index+1)*len(chunk.Data)) <= ca.Suite.Limits().UpdateKeyBytes; chunk.Index++ {
		_, err := rpc.Call(ctx, ca.RPC, schema.OpPutChunk, chunk)
		require.NoError(t, err)
	}
	for range 2 {
		_, err := rpc.Call(ctx, ca.RPC, schema.OpPutChunk, chunk)
		require.ErrorIs(t, err, schema.ErrInvalid)
		w.Stop("cloud")
		w.Start("cloud")
	}
	w.Start("ca")
	w.WaitReencrypted()
}

func TestADraftThatTheBrokerHasLostIsRefusedAndNotWaitedFor(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	clinic := w.as("clinic", schema.RoleHolder)
	draft, blob, err := clinic.SendDraft(ctx, 1, noise(5000))
	require.NoError(t, err)
	require.NoError(t, w.storage().Store.DropObject(ctx, catalog.Object{Version: 1, Name: cloudstore.ObjectName("clinic", draft.Attempt)}))

	_, err = rpc.Call(ctx, clinic.RPC, schema.OpCommitBatch, schema.CommitBatchRequest{Draft: draft, Blob: blob, Part: schema.Part{Upload: "lost"}})
	require.ErrorIs(t, err, schema.ErrStale)
}
