package integration_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// damageLast alters the chunk that was stored last in a version's bucket.
func (w ward) damageLast(bucket string) {
	chunks := w.stored(bucket, streams.Everything)
	last := chunks[len(chunks)-1]
	w.put("hospice", "", "z=9") // a flipped bit in a stream's last record would only shorten the stream
	w.Stop("cloud", "broker")
	w.flip("broker", bucket, last)
	w.Start("broker", "cloud")
}

func TestAReplacementWhosePendingBatchIsDamagedErasesNothing(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.put("clinic", schema.EditReplace, "a=1")
	w.WaitReencrypted()
	holder, err := eh.Start(ctx, w.Enroll("clinic", schema.RoleHolder))
	require.NoError(t, err)
	defer holder.Close()
	size := w.as("clinic", schema.RoleHolder).Suite.Limits().BatchSize
	replace := func(interrupted bool) (eh.Outcome, error) {
		records := func(yield func(schema.Record, error) bool) {
			for range size {
				if !yield(schema.Record{ID: "b", Values: []int64{2, 0, 0, 0, 0}}, nil) {
					return
				}
			}
			if interrupted {
				yield(schema.Record{}, errInterrupted)
			}
		}
		return holder.UploadWith(ctx, "february", records, eh.Options{How: schema.EditReplace})
	}
	_, err = replace(true)
	require.ErrorIs(t, err, errInterrupted)
	w.damageLast("v2")

	_, err = replace(false)
	require.ErrorIs(t, err, schema.ErrDamaged)
	require.ErrorContains(t, err, "erase --upload 2")
	w.has("a=1 z=9")
	w.erase(client.Erasure{Holder: "clinic", Upload: 2})
	outcome, err := replace(false)
	require.NoError(t, err)
	require.EqualValues(t, 1, outcome.Replaced)
	_, err = w.c.Verify(ctx)
	require.NoError(t, err)
}

func TestADamagedBatchIsNoRepeatAndNoCursorPassesOverIt(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	since := func(cursor string) (ids []string, next string) {
		computation, err := w.c.As("lab").OpenComputation(ctx, "risk", client.ComputeOptions{Since: cursor, SkipDamaged: true})
		require.NoError(t, err)
		defer computation.Close()
		for result, err := range computation.Results(ctx) {
			require.NoError(t, err)
			ids = append(ids, result.ID)
		}
		return ids, computation.Cursor
	}
	w.put("clinic", "", "a=1")
	chunk := w.stored("v1", streams.Everything)[0]
	w.put("hospice", "", "z=9")
	restore := w.keep(w.streamDir("broker", "v1"))
	w.Stop("broker")
	w.flip("broker", "v1", chunk)
	w.Start("broker")

	_, err := w.try("clinic", "", "a=1")
	require.ErrorIs(t, err, client.ErrDamaged)
	require.True(t, strings.HasSuffix(err.Error(), "`ehrshare erase --upload 1`, and then upload it again"), err)
	ids, cursor := since("0")
	require.Equal(t, []string{"z"}, ids)
	ids, cursor = since(cursor)
	require.Empty(t, ids)

	restore()
	ids, cursor = since(cursor)
	require.Equal(t, []string{"a"}, ids)
	ids, _ = since(cursor)
	require.Empty(t, ids)
}

func TestADeadDraftThatMayHoldAnErasedRecordIsPurged(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.Withdraw("clinic", "withdrawn-patient")
	w.WaitReencrypted()
	needles := map[string][]byte{"the draft": []byte("withdrawn-patient")}
	_, _, err := w.as("hospice", schema.RoleHolder).SendDraft(ctx, 2, []byte("someone else"))
	require.NoError(t, err)
	require.Zero(t, w.Status().UnpurgedDrafts, "that holder has had no erasure")
	_, _, err = w.as("clinic", schema.RoleHolder).SendDraft(ctx, 2, needles["the draft"])
	require.NoError(t, err)
	require.Equal(t, 1, w.Status().UnpurgedDrafts)
	w.awaitFiles([]string{"broker"}, needles, 1)

	w.Stop("cloud")
	server, err := w.c.Serve(ctx, client.ServeOptions{Roles: []schema.Role{schema.RoleCloud}, PurgeWithin: time.Millisecond})
	require.NoError(t, err)
	defer server.Close()
	ehrtest.WaitFor(w.Deployment, func(e schema.ReencryptionCompleted) bool { return e.Version == 3 })
	w.awaitFiles([]string{"broker"}, needles, 0)
	require.Zero(t, w.Status().UnpurgedDrafts)
}

func TestAnotherHoldersCorrectionDoesNotOvertakeAComputation(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.put("clinic", schema.EditUpdate, "a=1")
	w.put("hospice", "", "z=9")
	for holder, want := range map[string]error{"hospice": nil, "clinic": schema.ErrStale, "": schema.ErrStale} {
		computation, err := w.c.As("lab").OpenComputation(ctx, "risk", client.ComputeOptions{Holder: holder})
		require.NoError(t, err)
		w.put("clinic", schema.EditUpdate, "a=2 "+holder+"x=3")
		assert.ErrorIs(t, computation.WriteCSV(ctx, io.Discard, nil), want, holder)
		computation.Close()
	}
}
