package integration_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// objectsOf lists what the broker holds of the objects that a party has written.
func (w *world) objectsOf(storage *keptkey.Storage, writer string) (held []catalog.Object) {
	w.t.Helper()
	objects, err := storage.Store.ObjectsOf(w.t.Context(), writer)
	require.NoError(w.t, err)
	for object := range objects {
		bucket, err := storage.Store.Bucket(w.t.Context(), object.Version)
		require.NoError(w.t, err)
		if _, err := bucket.KV.Get(w.t.Context(), object.Name+".0"); err == nil {
			held = append(held, object)
		}
	}
	return held
}

func TestReadsInABurstOfRevocationsLeaveNoCopyInEachVersion(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t, func(c *ehrtest.Config) { c.Workers = cloud.NoWorkers })
	// Nobody reads the second batch, so the first round never ends.
	w.upload("clinic", 3, 3)
	w.Grant("lab", "load")
	storage, lab := w.storage(), w.as("lab", schema.RoleInstitution)
	for range 4 {
		w.Grant("passer-by", "risk")
		read := schema.ReadRequest{Function: "load", Version: w.Revoke("passer-by").Version, Batch: 1, Project: true}
		_, err := rpc.Call(t.Context(), lab.RPC, schema.OpRead, read)
		require.NoError(t, err)
		require.Len(t, w.objectsOf(storage, "cloud"), 1, "copies beside the upload")
	}
	require.Len(t, w.objectsOf(storage, "clinic"), 2)
	w.exact("lab", "load")
}

func TestARoundKeepsItsTargetAndCoversABoundedNumberOfVersions(t *testing.T) {
	t.Parallel()
	// Narrow columns make keys so small that ten have room on the broker.
	w := ehrtest.Start(t, ehrtest.Config{Data: flags("a", "b"), Functions: map[string]ehrtest.Weights{"risk": {"a": "1", "b": "1"}}})
	w.Upload("clinic", "a,b\n1,0\n")
	hold := w.HoldWorkers(0)
	for range 10 {
		w.Grant("passer-by", "risk")
		w.Revoke("passer-by")
		hold.Wait()
	}
	ehrtest.WaitFor(w, func(e schema.UpdateKeyIssued) bool { return e.Version == 11 })
	hold.Release()
	w.WaitReencrypted()
	var completed []uint64
	for _, e := range w.Events(schema.KindReencryptionCompleted) {
		completed = append(completed, e.Payload.(schema.ReencryptionCompleted).Version)
	}
	require.Equal(t, []uint64{2, 10, 11}, completed)
}

func TestUpdateKeysDoNotPileUpUnlessAReaderNeedsThem(t *testing.T) {
	testrun.Long(t)
	t.Parallel()
	const room = 64 << 20
	w := start(t, func(c *ehrtest.Config) { c.Workers = cloud.NoWorkers })
	w.upload("clinic", 3)
	w.Grant("lab", "load")
	storage := w.storage()
	fit := uint64(room / storage.Node.Suite.Limits().UpdateKeyBytes)
	for range fit + 1 {
		w.Grant("passer-by", "risk")
		w.Revoke("passer-by")
	}
	ehrtest.WaitFor(w.Deployment, func(e schema.UpdateKeyIssued) bool { return e.Version == 1+fit })

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, _, err := w.as("ca", schema.RoleCA).SendDraft(ctx, 2+fit, []byte("one key too many"))
	require.ErrorIs(t, err, schema.ErrUnavailable)
	w.exact("lab", "load")
}
