package mi

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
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
	// Holder stored it, in the upload with this number. A cloud of release 1 says neither.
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
	Since string
}

// Computation is one function on the records that were stored when Compute was called.
type Computation struct {
	// Function's ErrorBound also covers the cells that these records' holders have rounded.
	Function schema.Function
	Records  int64
	// Cursor names that moment. It is set if the query had Since.
	Cursor string
	// SkipDamaged, if set, hears of each damaged batch, whose records Results then
	// leaves out. Otherwise the first one is an error.
	SkipDamaged func(*DamagedBatch)

	in        *Institution
	reach     *big.Int // no true result is further from 0
	since     string
	selection schema.Selection
	selected  bool // by the cloud, which then also describes batches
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
	c.Function, _ = in.node.KnownLedger().Function(function)
	var err error
	if c.reach, err = precision.Reach(c.Function, in.node.Deployment.Columns, in.node.Suite.Limits().MaxValue); err != nil {
		return nil, err
	}
	c.Function.ErrorBound = precision.BoundWith(c.Function, in.node.Deployment.Columns, c.selection.Rounded)
	c.Records = c.selection.Records
	if q.Since != "" {
		c.Cursor = c.selection.Cursor
	}
	return c, nil
}

// selectRecords leaves the ledger as new as the selection. It asks nothing new of a cloud that may be of release 1, unless the query does.
func (c *Computation) selectRecords(ctx context.Context, function string, q Query) (err error) {
	n := c.in.node
	if _, closed := n.KnownLedger().ReadsClosed(); !closed && q == (Query{}) {
		holdings, err := rpc.Call(ctx, n.RPC, schema.OpList, schema.FunctionRequest{Function: function})
		if err != nil {
			return err
		}
		// While reads are open, nothing is pending or erased.
		view, err := n.Sync(ctx)
		if err != nil {
			return err
		}
		if _, closed = view.ReadsClosed(); !closed {
			c.selection = schema.Selection{Read: bitset.Below(max(holdings.Batches, 0) + 1).Without(bitset.Below(1)), Records: holdings.Records}
			return nil
		}
	}
	c.selected = true
	if c.selection, err = party.CallNewer(ctx, n, schema.OpSelect, schema.SelectRequest{Function: function, Holder: q.Holder, Since: q.Since}); err == nil {
		_, err = n.Sync(ctx)
	}
	return err
}

// explain prefers the reason that the institution stopped to the error that followed from it.
func (in *Institution) explain(err error) error {
	if in.node.Conn.IsClosed() {
		if cause := in.Wait(); cause != nil {
			return cause
		}
		return fmt.Errorf("the institution has stopped; start it again: %w", err)
	}
	return err
}

// Results yields each record's result in upload order, and stops at the first
// error. It goes on through other revocations, without waiting for their
// re-encryption, and fails with schema.ErrDenied if this function is revoked.
// A batch with a result that the function cannot give is a *DamagedBatch. If
// records are erased or replaced meanwhile, it fails with schema.ErrStale: compute again.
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
	read, reduced := bitset.Set(c.selection.Read), bitset.Set(c.selection.Reduced)
	numbers := func(yield func(int, error) bool) {
		for _, set := range []bitset.Set{reduced, read} {
			for number := range set.All() {
				if !yield(number, nil) {
					return
				}
			}
		}
	}
	return func(yield func(Batch, error) bool) {
		for b, err := range flow.Pipeline(ctx, batchesInFlight, numbers, c.batch) {
			switch {
			case errors.Is(err, schema.ErrOvertaken):
				err = schema.ErrStale.Withf("%v; compute again", err)
			case b.damaged != nil && c.SkipDamaged != nil:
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

func (c *Computation) describe(ctx context.Context, number int) (schema.Description, error) {
	req := schema.DescribeRequest{Function: c.Function.Name, Batch: number, Revision: c.selection.Revision, Since: c.since}
	return rpc.Call(ctx, c.in.node.RPC, schema.OpDescribe, req)
}

func (c *Computation) batch(ctx context.Context, number int) (b Batch, err error) {
	if bitset.Set(c.selection.Reduced).Has(number) {
		d, err := c.describe(ctx, number)
		return Batch{Number: number, Holder: d.Holder, Upload: d.Upload, Slots: slices.Collect(bitset.Set(d.Removed).All())}, err
	}
	err = c.in.node.WhileStale(ctx, func() (err error) {
		b, err = c.attempt(ctx, number)
		return err
	})
	return b, err
}
