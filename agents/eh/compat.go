package eh

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file holds all that a holder does for the sake of an older cloud.

// canSkipBegin reports whether an upload needs nothing that a cloud of release 1 lacks.
// While whole batches are served, the cloud may be of that release, and has no withdrawals.
func canSkipBegin(view ledger.View, o Options) bool {
	_, closed := view.ReadsClosed()
	return !closed && !o.restricts()
}

// commitWithoutBegin commits a part with the request that release 1 knows.
func (u *upload) commitWithoutBegin(ctx context.Context, p *part) (schema.PartReply, error) {
	return rpc.Call(ctx, u.holder.node.RPC, schema.OpCommitBatch, p.request)
}

// checkNumbered fails if the cloud gave the upload no number, as one of release 1 does not.
func checkNumbered(outcome Outcome) error {
	if outcome.Upload == 0 {
		return compat.LacksFeature(schema.RoleCloud, compat.UploadComparison)
	}
	return nil
}

// checkNoneLeftOut fails if erased rows were to be stored and are not, because a cloud of release 2 does not say which it lacks.
func checkNoneLeftOut(o Options, outcome Outcome) error {
	if o.AllowErased && !o.pending() && outcome.Withdrawn > 0 {
		return schema.ErrConflict.Withf("an earlier run left %d of these rows out, and the cloud is too old to say which; upgrade it, or add --update to store the table anew", outcome.Withdrawn)
	}
	return nil
}
