package ops

import (
	"context"
	"errors"
	"iter"
	"math/big"
	"time"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/schema"
)

// dropKeyWait bounds the deletion of a revoked key, which must not hold up the refusal.
const dropKeyWait = 2 * time.Second

// Compute has an institution compute a function on the records that a query picks,
// and passes on each batch of results in order. The cursor is set if the query has one.
func Compute(ctx context.Context, institution *mi.Institution, function string, q mi.Query, each func(mi.Batch) error) (cursor string, err error) {
	computation, err := institution.ComputeSome(ctx, function, q)
	if err != nil {
		return "", err
	}
	for batch, err := range computation.Batches(ctx) {
		if err != nil {
			return "", err
		}
		if err := each(batch); err != nil {
			return "", err
		}
	}
	return computation.Cursor, nil
}

// OpenComputation starts a computation for an institution that runs only as long as that does.
// Such a one may stop before it deletes a revoked key in the background, so a refusal deletes it first.
func OpenComputation(ctx context.Context, institution *mi.Institution, function string, q mi.Query) (*mi.Computation, error) {
	computation, err := institution.ComputeSome(ctx, function, q)
	if errors.Is(err, schema.ErrDenied) {
		ctx, cancel := context.WithTimeout(ctx, dropKeyWait)
		defer cancel()
		_ = institution.UpdateKeys(ctx) // the next run tries again
	}
	return computation, err
}

// RestartIfStale runs a computation, and runs it again each time that an erasure or an
// update overtakes it, up to a number of attempts. compute must discard its earlier results.
func RestartIfStale(attempts int, compute func() error) (err error) {
	for range attempts {
		err = compute()
		if !errors.Is(err, schema.ErrStale) {
			break
		}
	}
	return err
}

// Row is one record's result, and the record's place. Numbers count from 1.
type Row struct {
	Holder              string
	Upload, Batch, Slot int
	// Removed marks a record that has gone since the query's cursor. It has no ID and no Sum.
	Removed bool
	ID      string
	Sum     *big.Int // in fixed point: see dataset.Result
}

// Rows yields a row for each record of a batch.
func Rows(batch mi.Batch) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for i, slot := range batch.Slots {
			row := Row{Holder: batch.Holder, Upload: batch.Upload, Batch: batch.Number, Slot: slot + 1, Removed: len(batch.Results) == 0}
			if !row.Removed {
				row.ID = batch.Results[i].ID
				row.Sum = batch.Results[i].Sum
			}
			if !yield(row) {
				return
			}
		}
	}
}
