package mi

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// projectionRoom is how much larger than its batch a projection can be, as with one column.
const projectionRoom = 1 << 10

// batch returns the results of one batch, or the slots that it has lost since the query's cursor.
func (c *Computation) batch(ctx context.Context, number int) (b Batch, err error) {
	if bitset.Set(c.selection.Reduced).Has(number) {
		d, err := c.describe(ctx, number)
		removed := slices.Collect(bitset.Set(d.Removed).All())
		return Batch{Number: number, Holder: d.Holder, Upload: d.Upload, Slots: removed}, err
	}
	err = c.in.node.WhileStale(ctx, func() (err error) {
		b, err = c.read(ctx, number)
		return err
	})
	return b, err
}

// covers tells the cloud which changes overtake the computation.
func (c *Computation) covers() *schema.Coverage { return &schema.Coverage{Batches: c.selection.Read} }

func (c *Computation) describe(ctx context.Context, number int) (schema.Description, error) {
	req := schema.DescribeRequest{Function: c.Function.Name, Batch: number, Revision: c.selection.Revision, Since: c.since, Covers: c.covers()}
	return rpc.Call(ctx, c.in.node.RPC, schema.OpDescribe, req)
}

// read fetches and decrypts a batch at the current version. It fails with schema.ErrStale if a new one overtakes it.
func (c *Computation) read(ctx context.Context, number int) (Batch, error) {
	n := c.in.node
	view, err := n.Sync(ctx)
	if err != nil {
		return Batch{}, err
	}
	tenure, err := view.Authorize(schema.Right{Institution: n.Identity.Name, Function: c.Function.Name})
	if err != nil {
		return Batch{}, err
	}
	c.in.skipAhead(ctx, view, tenure)
	key, err := c.in.currentKey(ctx, view, tenure)
	if err != nil {
		return Batch{}, err
	}
	reply, err := c.download(ctx, number, key.Epoch().Version)
	if errors.Is(err, schema.ErrDamaged) {
		// Without its count of records, a batch cannot be left out.
		lost := c.withHolder(ctx, DamagedBatch{Batch: number, Problem: err.Error()})
		if lost.Records > 0 {
			return Batch{damaged: lost}, nil
		}
	}
	if err != nil {
		return Batch{}, err
	}
	b := Batch{Number: number, Holder: reply.Holder, Upload: reply.Upload}
	b.Slots, b.Results, err = c.decrypt(reply, key)
	if err != nil {
		return Batch{}, fmt.Errorf("the cloud's batch %d is unusable: %w", number, err)
	}
	if anyBeyond(b.Results, c.maxResult) {
		damaged := DamagedBatch{Batch: number, Records: len(b.Results), Holder: b.Holder, Upload: b.Upload}
		return Batch{damaged: c.withHolder(ctx, damaged)}, nil
	}
	return b, nil
}

// anyBeyond reports whether a result is further from 0 than limit.
func anyBeyond(results []Result, limit *big.Int) bool {
	return slices.ContainsFunc(results, func(r Result) bool { return r.Sum.CmpAbs(limit) > 0 })
}

// download reads every chunk of a batch. It returns the first reply, with the whole batch as its Data.
func (c *Computation) download(ctx context.Context, number int, version uint64) (schema.ReadReply, error) {
	n := c.in.node
	request := func(index int) schema.ReadRequest {
		return schema.ReadRequest{Function: c.Function.Name, Version: version, Batch: number, Index: index, Project: true, Revision: c.selection.Revision, Covers: c.covers()}
	}
	// Not CallChunk: this one waits for the cloud's work on the batch, which would pass for a slow connection.
	first, err := rpc.Call(ctx, n.RPC, schema.OpRead, request(0))
	if err != nil {
		return first, err
	}
	limits := n.Suite.Limits()
	maxSize := schema.MaxBatchBytes(limits.BatchSize, limits.CiphertextBytes+projectionRoom)
	if err := first.Blob.Check(maxSize); err != nil {
		return first, err
	}
	first.Data, err = streams.Gather(ctx, first.Blob, func(ctx context.Context, index int) ([]byte, error) {
		if index == 0 {
			return first.Data, nil
		}
		reply, err := rpc.CallChunk(ctx, n.RPC, schema.OpRead, request(index), first.Blob.Chunk)
		return reply.Data, err
	})
	return first, err
}

func (c *Computation) decrypt(reply schema.ReadReply, key scheme.FunctionKey) (slots []int, results []Result, err error) {
	suite := c.in.node.Suite
	batch, err := schema.ParseBatch(reply.Data)
	if err != nil {
		return nil, nil, err
	}
	ciphertext, err := suites.Adopt[scheme.Ciphertext](suite, batch.Ciphertext)
	if err != nil {
		return nil, nil, err
	}
	// Having a function key means that the user key is set, and it never changes.
	sums, err := suite.Dec(ciphertext, c.in.userKey, key)
	if err != nil {
		return nil, nil, err
	}
	return pairResults(batch.IDs, sums, reply.Erased)
}

// pairResults gives each sum its record's identifier and slot, and leaves out the erased slots.
func pairResults(ids []string, sums []*big.Int, erased bitset.Set) (slots []int, results []Result, err error) {
	if len(sums) != len(ids) {
		return nil, nil, fmt.Errorf("it has %d identifiers for %d records", len(ids), len(sums))
	}
	slots = make([]int, 0, len(sums))
	results = make([]Result, 0, len(sums))
	for slot, sum := range sums {
		if erased.Has(slot) {
			continue
		}
		slots = append(slots, slot)
		results = append(results, Result{ID: ids[slot], Sum: sum})
	}
	return slots, results, nil
}
