package mi

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file holds all that an institution does for the sake of an older cloud, or of a folder that an older release wrote.

// listBatches selects every record with the request that a cloud of release 1 knows. That serves
// only for a query that picks them all, and only while whole batches are served, when nothing
// is pending or erased. Otherwise ok is false.
func listBatches(ctx context.Context, n *party.Node, function string, q Query) (selection schema.Selection, ok bool, err error) {
	if _, closed := n.KnownLedger().ReadsClosed(); closed || q != (Query{}) {
		return schema.Selection{}, false, nil
	}
	holdings, err := rpc.Call(ctx, n.RPC, schema.OpList, schema.FunctionRequest{Function: function})
	if err != nil {
		return schema.Selection{}, false, err
	}
	// The list holds only if reads were still open when the cloud made it.
	view, err := n.Sync(ctx)
	if err != nil {
		return schema.Selection{}, false, err
	}
	if _, closed := view.ReadsClosed(); closed {
		return schema.Selection{}, false, nil
	}
	return schema.Selection{Read: batchesUpTo(holdings.Batches), Records: holdings.Records}, true, nil
}

// batchesUpTo is the set of the numbers from 1 to last.
func batchesUpTo(last int) bitset.Set {
	fromZero := bitset.Below(max(last, 0) + 1)
	return fromZero.Without(bitset.Below(1))
}

// findBatchStored returns a batch's event, or a zero one. A cloud of release 1 cannot
// describe a batch, but it erases nothing, so the event still holds.
func findBatchStored(ctx context.Context, n *party.Node, batch int) schema.BatchStored {
	subject := n.Namespace.Events(string(schema.RoleCloud), schema.KindBatchStored, "*")
	for r, err := range n.Replay(ctx, 0, subject) {
		if err != nil {
			break
		}
		if stored, ok := r.Event.(schema.BatchStored); ok && stored.Batch == batch {
			return stored
		}
	}
	return schema.BatchStored{}
}

// predatesGrantHashes reports whether a key was stored by release 1, which kept only the number of its grant.
func predatesGrantHashes(key party.FunctionKey) bool { return key.GrantHash == "" }
