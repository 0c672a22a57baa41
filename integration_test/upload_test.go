package integration_test

import (
	"errors"
	"iter"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// afterEnc calls a hook between a holder's encrypting a batch and its sending it.
type afterEnc struct {
	scheme.Scheme
	hook func()
}

func (s afterEnc) Enc(mpk scheme.MasterPublicKey, gpk scheme.GroupPublicKey, records [][]int64) (scheme.Ciphertext, error) {
	defer s.hook()
	return s.Scheme.Enc(mpk, gpk, records)
}

func TestAnUploadThatARevocationOvertakesIsEncryptedAgain(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	var w *world
	var encryptions atomic.Int32
	var revokeErr error
	revoke := sync.OnceFunc(func() { _, revokeErr = w.TryRevoke(schema.RevokeRequest{Rights: []schema.Right{right("lab", "risk")}}) })
	w = start(t, func(c *ehrtest.Config) {
		c.Configure = func(party string, cfg *agents.Config) {
			if party == "clinic" {
				cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme {
					return afterEnc{s, func() { encryptions.Add(1); revoke() }}
				}
			}
		}
	})
	w.Grant("lab", "risk", "load")
	kept := w.KeepKey("lab", "risk")
	w.upload("clinic", 7)

	require.NoError(t, revokeErr)
	require.Equal(t, int32(2), encryptions.Load())
	stored := w.Events(schema.KindBatchStored)
	require.Len(t, stored, 1)
	require.Equal(t, uint64(2), stored[0].Payload.(schema.BatchStored).Version)
	w.exact("lab", "load")
	w.dead(kept, "risk")
}

func TestUploadsAndComputationsThroughAStormOfRevocations(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk")
	uploads := func(holder string) func() error {
		return func() (err error) {
			for i := 0; i < 6 && err == nil; i++ {
				err = w.tryUpload(holder, 3)
			}
			return err
		}
	}
	var seen []ehrtest.Results
	require.NoError(t, together(uploads("clinic"), uploads("hospice"), func() (err error) {
		for i := 0; i < 5 && err == nil; i++ {
			if err = w.TryGrant(schema.GrantRequest{Right: right("passer-by", "load")}); err == nil {
				_, err = w.TryRevoke(schema.RevokeRequest{Institutions: []string{"passer-by"}})
			}
		}
		return err
	}, func() error {
		for range 5 {
			results, err := w.Compute("lab", "risk")
			if err != nil {
				return err
			}
			seen = append(seen, results)
		}
		return nil
	}))
	for _, results := range seen {
		require.Equal(t, len(results), w.correct("risk", results))
	}
	w.WaitReencrypted()
	w.exact("lab", "risk")
	require.Len(t, w.Events(schema.KindBatchStored), 12)
}

var errInterrupted = errors.New("interrupted")

// counting yields records whose values are all value, and then fails if fail is set.
func counting(count int, value int64, fail error) iter.Seq2[schema.Record, error] {
	return func(yield func(schema.Record, error) bool) {
		for i := range count {
			if !yield(schema.Record{ID: strconv.Itoa(i), Values: []int64{value, value, value, value, value}}, nil) {
				return
			}
		}
		if fail != nil {
			yield(schema.Record{}, fail)
		}
	}
}

func TestAnInterruptedUploadIsFinishedWithoutDoubling(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	size := w.as("clinic", schema.RoleHolder).Suite.Limits().BatchSize
	holder, err := eh.Start(ctx, w.Enroll("clinic", schema.RoleHolder))
	require.NoError(t, err)
	defer holder.Close()

	receipt, err := holder.Upload(ctx, "march", counting(size+5, 1, errInterrupted))
	require.ErrorIs(t, err, errInterrupted)
	require.Equal(t, eh.Receipt{Batches: 1, Records: int64(size)}, receipt)
	for _, repeated := range []int{size, size + 9} {
		receipt, err = holder.Upload(ctx, "march", counting(size+9, 1, nil))
		require.NoError(t, err)
		require.Equal(t, eh.Receipt{Batches: 2, Records: int64(size + 9), Repeated: int64(repeated)}, receipt)
	}
	_, err = holder.Upload(ctx, "march", counting(size+9, 2, nil))
	require.ErrorIs(t, err, schema.ErrConflict, "other records under the same name are not dropped silently")
	_, err = holder.Upload(ctx, "april", counting(1, 1<<50, nil))
	require.ErrorContains(t, err, `record 1, column "`)
	require.Equal(t, schema.Holdings{Batches: 2, Records: int64(size + 9)}, w.Status().Holdings)
}

func TestTheCloudStoresOnlyWhatItCanReencrypt(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	clinic := w.as("clinic", schema.RoleHolder)
	view, err := clinic.Sync(ctx)
	require.NoError(t, err)
	mpk, gpk, err := clinic.Keys(ctx, view, 1)
	require.NoError(t, err)
	_, ownGroup, err := clinic.Suite.GroupSetup(mpk)
	require.NoError(t, err)
	batch := func(gpk scheme.GroupPublicKey, ids ...string) []byte {
		ct, err := clinic.Suite.Enc(mpk, gpk, [][]int64{{1, 2, 3, 4, 5}})
		require.NoError(t, err)
		b := schema.Batch{IDs: ids}
		b.Ciphertext, err = ct.MarshalBinary()
		require.NoError(t, err)
		data, err := b.MarshalBinary()
		require.NoError(t, err)
		return data
	}
	commit := func(data []byte, part int) (schema.PartReply, error) {
		draft, blob, err := clinic.SendDraft(ctx, 1, data)
		require.NoError(t, err)
		return rpc.Call(ctx, clinic.RPC, schema.OpCommitBatch, schema.CommitBatchRequest{Draft: draft, Blob: blob, Part: schema.Part{Upload: "u", Index: part}})
	}
	good := batch(gpk, "1")
	for name, data := range map[string][]byte{
		"not a batch": []byte("junk"), "cut short": good[:len(good)-9], "another group": batch(ownGroup, "1"), "too many identifiers": batch(gpk, "1", "2"),
	} {
		_, err := commit(data, 0)
		require.ErrorIs(t, err, schema.ErrInvalid, name)
	}
	_, err = commit(good, 1)
	require.ErrorIs(t, err, schema.ErrInvalid, "a part out of order")
	for range 2 {
		stored, err := commit(good, 0)
		require.NoError(t, err)
		require.Equal(t, 1, stored.Batch)
	}
	require.Equal(t, 1, w.Status().Batches)
}

func TestKeysAndBatchesFarAboveThePayloadLimit(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyArithmetic)
	t.Parallel()
	const wide = 40
	w := start(t, func(c *ehrtest.Config) {
		for i := range wide {
			c.Data.Columns["gene"+strconv.Itoa(i)] = dataset.ColumnOptions{Max: "1000000", Decimals: new(2)}
		}
	})
	clinic := w.as("clinic", schema.RoleHolder)
	limit, rows := clinic.Conn.MaxPayload(), clinic.Suite.Limits().BatchSize
	require.Equal(t, int64(1<<20), limit)
	holder, err := eh.Start(t.Context(), w.Enroll("clinic", schema.RoleHolder))
	require.NoError(t, err)
	defer holder.Close()
	_, err = holder.Upload(t.Context(), "wide", func(yield func(schema.Record, error) bool) {
		for i := range rows {
			id, values := strconv.Itoa(i), make([]int64, len(clinic.Deployment.Columns))
			w.records[id] = make([]int64, len(columns))
			for j, column := range clinic.Deployment.Columns {
				if k := slices.Index(columns, column.Name); k >= 0 {
					values[j] = int64((i+k)%2001 - 1000)
					w.records[id][k] = values[j]
				}
			}
			if !yield(schema.Record{ID: id, Values: values}, nil) {
				return
			}
		}
	})
	require.NoError(t, err)
	w.Grant("lab", "risk", "load")
	w.exact("lab", "load")
	bumped := w.Revoke("lab", "risk")
	w.exact("lab", "load")

	require.Greater(t, bumped.GroupKey.Size, 3*limit)
	require.Greater(t, ehrtest.WaitFor[schema.BatchStored](w.Deployment, nil).Bytes, 3*limit)
	require.Greater(t, ehrtest.WaitFor[schema.UpdateKeyIssued](w.Deployment, nil).Bytes, 10*limit)
}
