package ops

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// call sends a request. If the first release lacks its operation, and no answer
// comes, the error also says whether the service is down or too old.
func call[Request, Reply any](ctx context.Context, a Actor, op schema.Op[Request, Reply], req Request) (Reply, error) {
	if compat.OfOperation(op.Operation) == compat.First {
		return rpc.Call(ctx, a.Node.RPC, op, req)
	}
	return party.CallNewer(ctx, a.Node, op, req)
}

// defineOp chooses the operation that defines a function. A GM of release 1 would drop a precision or
// a link without a word, so a function with either goes by an operation that such a GM does not answer.
func defineOp(f schema.Function) schema.Op[schema.DefineRequest, schema.ChangeReply] {
	if f.Precision == "" && f.Link == "" {
		return schema.OpDefine
	}
	return schema.OpDefineWithPrecision
}

// ConfirmStrict fails if the deployment was made strict, and its GM would grant with no regard for that.
// A GM writes the entry that says so before it answers any request, but one of release 1 never does.
func (a Actor) ConfirmStrict(ctx context.Context, view ledger.View) error {
	if !a.Node.Folder.Initial.Strict || view.Strict() {
		return nil
	}
	if _, err := a.EnableStrict(ctx); err != nil {
		return fmt.Errorf("the deployment was made strict, and its ledger does not say so yet: %w", err)
	}
	return nil
}

// checkUnknownAllowed fails if the cloud has passed over AllowUnknown, as one of release 2 does.
func checkUnknownAllowed(req schema.EraseRequest, reply schema.EraseReply) error {
	if req.AllowUnknown && len(reply.Unknown) > 0 {
		return schema.ErrInvalid.Withf("the cloud is too old to withdraw an identifier that no record has, so nothing was erased; upgrade it, and start it again")
	}
	return nil
}

// explainOlderErasure adds the cause to release 2's refusal of identifiers together with an upload.
func explainOlderErasure(req schema.EraseRequest, err error) error {
	confined := len(req.IDs) > 0 && req.Upload != 0 && !req.All
	if confined && errors.Is(err, schema.ErrInvalid) && strings.Contains(err.Error(), "give exactly one of them") {
		return schema.ErrInvalid.Withf("the cloud is too old to erase single rows of one upload, so nothing was erased; upgrade it, and start it again")
	}
	return err
}
