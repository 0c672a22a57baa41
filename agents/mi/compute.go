package mi

import (
	"context"
	"errors"
	"iter"
	"math/big"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/encoding/cursor"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// batchesInFlight overlaps one batch's transfer with another's decryption, and bounds memory.
const batchesInFlight = 2

// Result is one record's result.
type Result struct {
	ID string
	// Sum is the inner product in fixed point, with any noise. The dataset package turns it into
	// a decimal, by the function's scale and intercept.
	Sum *big.Int
}

// Batch is the results of one batch, or else the records that it has lost.
type Batch struct {
	Number int
	// Holder stored it, in the upload with this number. Both are zero if the cloud does not say.
	Holder string
	Upload int
	// Slots has the place in the batch, from 0, of each of the Results. A record never changes its place.
	// With no Results, it has those of the records that were removed since the query's cursor.
	Slots   []int
	Results []Result

	damaged *DamagedBatch
}

// Query narrows a computation. Its zero value is every record.
type Query struct {
	// Holder keeps only this holder's records.
	Holder string
	// Since is the Cursor of an earlier computation, or "0" for the start. It keeps only what has changed since.
	// That computation must have been of the same function, and on this Holder's records or on all.
	Since string
}

// Computation is one function on the records that were stored when Compute was called.
type Computation struct {
	// Function's ErrorBound also covers the cells that these records' holders have rounded.
	Function schema.Function
	Records  int64
	// Cursor names that moment. It is set if the query had Since. Read it after the
	// results: it also names the batches that they skipped, so that the next computation has those.
	Cursor string
	// SkipDamaged, if set, hears of each damaged batch, whose records Results then
	// leaves out. Otherwise the first one is an error.
	SkipDamaged func(*DamagedBatch)

	in        *Institution
	maxResult *big.Int // no true result is further from 0
	since     string   // the query's
	selection schema.Selection
	listed    bool // the selection comes from listBatches, and the cloud may be unable to describe a batch
}

// Compute starts a computation. The cloud refuses it with schema.ErrDenied
// unless the institution holds the function.
func (in *Institution) Compute(ctx context.Context, function string) (*Computation, error) {
	return in.ComputeSome(ctx, function, Query{})
}

// ComputeSome is Compute on the records that a query picks.
func (in *Institution) ComputeSome(ctx context.Context, function string, q Query) (*Computation, error) {
	c := &Computation{in: in, since: q.Since}
	if err := c.selectRecords(ctx, function, q); err != nil {
		return nil, in.explain(err)
	}
	defined, _ := in.node.KnownLedger().Function(function)
	columns := in.node.Deployment.Columns
	maxResult, err := precision.Reach(defined, columns, in.node.Suite.Limits().MaxValue)
	if err != nil {
		return nil, err
	}
	c.maxResult = maxResult
	c.Function = defined
	c.Function.ErrorBound = precision.BoundWith(defined, columns, c.selection.Rounded)
	c.Records = c.selection.Records
	c.setCursor(nil)
	return c, nil
}

func (c *Computation) setCursor(skipped bitset.Set) {
	if c.since != "" {
		c.Cursor = cursor.Without(c.selection.Cursor, skipped)
	}
}

// selectRecords has the cloud fix which records the computation covers. It reads
// the ledger afterwards, so that KnownLedger has the function.
func (c *Computation) selectRecords(ctx context.Context, function string, q Query) (err error) {
	n := c.in.node
	c.selection, c.listed, err = listBatches(ctx, n, function, q)
	if err != nil || c.listed {
		return err
	}
	req := schema.SelectRequest{Function: function, Holder: q.Holder, Since: q.Since}
	c.selection, err = party.CallNewer(ctx, n, schema.OpSelect, req)
	if err != nil {
		return err
	}
	_, err = n.Sync(ctx)
	return err
}

// Results yields each record's result in upload order, and stops at the first
// error. It goes on through other revocations, without waiting for their
// re-encryption, and fails with schema.ErrDenied if this function is revoked.
// A batch with a result that the function cannot give is a *DamagedBatch. If
// any of its records are erased or replaced meanwhile, it fails with schema.ErrStale: compute again.
func (c *Computation) Results(ctx context.Context) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		for b, err := range c.Batches(ctx) {
			if err != nil {
				yield(Result{}, err)
				return
			}
			for _, result := range b.Results {
				if !yield(result, nil) {
					return
				}
			}
		}
	}
}

// Batches is Results by the batch. Those that have lost records since the query's cursor come first.
func (c *Computation) Batches(ctx context.Context) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		var skipped bitset.Set
		c.setCursor(skipped)
		for b, err := range flow.Pipeline(ctx, batchesInFlight, c.batchNumbers, c.batch) {
			switch {
			case errors.Is(err, schema.ErrOvertaken):
				err = schema.ErrStale.Withf("%v; compute again", err)
			case b.damaged != nil && c.SkipDamaged != nil:
				skipped.Add(b.damaged.Batch)
				c.setCursor(skipped)
				c.SkipDamaged(b.damaged)
				continue
			case b.damaged != nil:
				err = b.damaged
			}
			if err != nil {
				yield(Batch{}, c.in.explain(err))
				return
			}
			if !yield(b, nil) {
				return
			}
		}
	}
}

// batchNumbers yields the batches that have lost records, and then those to read.
func (c *Computation) batchNumbers(yield func(int, error) bool) {
	for _, set := range []bitset.Set{c.selection.Reduced, c.selection.Read} {
		for number := range set.All() {
			if !yield(number, nil) {
				return
			}
		}
	}
}
