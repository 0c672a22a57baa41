package mi

import (
	"context"
	"errors"
	"fmt"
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

// attempt fetches and decrypts a batch at one version.
func (c *Computation) attempt(ctx context.Context, number int) (Batch, error) {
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
	fsk, err := c.in.key(ctx, view, tenure)
	if err != nil {
		return Batch{}, err
	}
	reply, err := c.download(ctx, number, fsk.Epoch().Version)
	if errors.Is(err, schema.ErrDamaged) {
		// Without its count of records, a batch cannot be left out.
		if lost := c.blame(ctx, DamagedBatch{Batch: number, Problem: err.Error()}); lost.Records > 0 {
			return Batch{damaged: lost}, nil
		}
	}
	if err != nil {
		return Batch{}, err
	}
	b := Batch{Number: number, Holder: reply.Holder, Upload: reply.Upload}
	if b.Slots, b.Results, err = c.decrypt(reply, fsk); err != nil {
		return Batch{}, fmt.Errorf("the cloud's batch %d is unusable: %w", number, err)
	}
	if slices.ContainsFunc(b.Results, func(r Result) bool { return r.Sum.CmpAbs(c.reach) > 0 }) {
		return Batch{damaged: c.blame(ctx, DamagedBatch{Batch: number, Records: len(b.Results), Holder: b.Holder, Upload: b.Upload})}, nil
	}
	return b, nil
}

// download returns the first reply, with the data of all.
func (c *Computation) download(ctx context.Context, number int, version uint64) (schema.ReadReply, error) {
	n := c.in.node
	request := func(index int) schema.ReadRequest {
		return schema.ReadRequest{Function: c.Function.Name, Version: version, Batch: number, Index: index, Project: true, Revision: c.selection.Revision}
	}
	// The first waits for the cloud's work on the batch, which says nothing about the link.
	first, err := rpc.Call(ctx, n.RPC, schema.OpRead, request(0))
	if err != nil {
		return first, err
	}
	limits := n.Suite.Limits()
	if err := first.Blob.Check(schema.MaxBatchBytes(limits.BatchSize, limits.CiphertextBytes+projectionRoom)); err != nil {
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

func (c *Computation) decrypt(reply schema.ReadReply, fsk scheme.FunctionKey) (slots []int, results []Result, err error) {
	suite := c.in.node.Suite
	batch, err := schema.ParseBatch(reply.Data)
	if err != nil {
		return nil, nil, err
	}
	ct, err := suites.Adopt[scheme.Ciphertext](suite, batch.Ciphertext)
	if err != nil {
		return nil, nil, err
	}
	// Having a function key means that usk is set, and it never changes.
	sums, err := suite.Dec(ct, c.in.usk, fsk)
	if err != nil {
		return nil, nil, err
	}
	if len(sums) != len(batch.IDs) {
		return nil, nil, fmt.Errorf("it has %d identifiers for %d records", len(batch.IDs), len(sums))
	}
	slots, results = make([]int, 0, len(sums)), make([]Result, 0, len(sums))
	for slot, sum := range sums {
		if !bitset.Set(reply.Erased).Has(slot) {
			slots, results = append(slots, slot), append(results, Result{batch.IDs[slot], sum})
		}
	}
	return slots, results, nil
}
