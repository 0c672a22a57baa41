package cloud

import (
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// commitBatch answers a holder of release 1, which has no blank slots and no rounded columns.
func (r *receiver) commitBatch(ctx context.Context, caller schema.Party, req schema.CommitBatchRequest) (schema.PartReply, error) {
	return r.commitPart(ctx, caller, schema.CommitPartRequest{CommitBatchRequest: req})
}

// list begins a computation for an institution of release 1, which knows no pending or erased records.
func (r *reader) list(ctx context.Context, a allowed[schema.FunctionRequest]) (schema.Holdings, error) {
	cat, err := r.log.Latest(ctx)
	if err != nil {
		return schema.Holdings{}, err
	}
	holdings := schema.Holdings{Batches: len(cat.Batches), Records: cat.Holdings.Records}
	right := schema.Right{Institution: a.institution, Function: a.request.Function}
	return holdings, r.readLog.record(ctx, right, a.view.Version, cat, len(cat.Batches))
}

// checkCount is check for the note of release 1, which has only the count of notices.
func (n note) checkCount(cat *catalog.Catalog, folder string) error {
	if len(cat.Notices) < n.Notices {
		return fmt.Errorf("%w: the catalog on the broker lacks uploads that this cloud acknowledged; restore the broker's store and %s from one backup", party.ErrDamaged, folder)
	}
	return nil
}
