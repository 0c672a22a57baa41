// Package eh is a holder of health records. It encrypts them and uploads the
// ciphertexts; no value leaves it in the clear.
package eh

import (
	"context"
	"iter"
	"sync"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Holder is a connected record holder. It is safe for concurrent use.
type Holder struct {
	node     *party.Node
	maxValue int64
	close    func()
}

// Start connects the holder, until ctx ends or Close is called.
func Start(ctx context.Context, cfg agents.Config) (*Holder, error) {
	n, err := party.Open(ctx, cfg, schema.RoleHolder)
	if err != nil {
		return nil, err
	}
	closeNode := sync.OnceFunc(n.Close)
	unhook := context.AfterFunc(ctx, closeNode)
	n.Ready()
	stop := func() {
		unhook()
		closeNode()
	}
	return &Holder{node: n, maxValue: n.Suite.Limits().MaxValue, close: stop}, nil
}

// Close disconnects the holder.
func (h *Holder) Close() error {
	h.close()
	return nil
}

// Receipt counts what the cloud has acknowledged of an upload.
type Receipt struct {
	Batches int
	Records int64
	// Repeated counts those of the Records that an earlier call had already stored.
	Repeated int64
}

// Upload encrypts the records in batches and stores them, in order. A batch that
// a revocation overtakes is encrypted again.
//
// The name makes the upload safe to repeat: a second call with the same name and
// records stores only what is still missing, and one with other records fails
// with schema.ErrConflict. The name itself never leaves the holder. On an error,
// the batches in the Receipt stay stored, so check a file whole before uploading it.
//
// Rows whose identifiers have been erased by name are left out, and are not among the Receipt's.
func (h *Holder) Upload(ctx context.Context, name string, records iter.Seq2[schema.Record, error]) (Receipt, error) {
	outcome, err := h.UploadWith(ctx, name, records, Options{})
	return outcome.Receipt, err
}

// Options adjust an upload.
type Options struct {
	// How is schema.EditUpdate or schema.EditReplace, or is empty to append. With either,
	// nothing counts until all is stored, and the old records go at that same moment.
	How schema.Edit
	// AllowErased stores rows whose identifiers have been erased by name. They stay withdrawn for later uploads.
	// If an earlier call has left them out of this upload, they are stored as one of their own.
	AllowErased bool
	// Rounded are the columns, from 0, in which cells were rounded though the deployment
	// did not plan to. Results on these records then carry a bound for that.
	Rounded []int
	// Compare has the cloud compare an appended upload with the holder's others.
	Compare bool
	// Labels says whether the records' IDs are identifiers or row numbers. Without it they are
	// taken for identifiers, but the cloud refuses to erase one that could be a row number in several uploads.
	Labels schema.Labels
	// Records is how many rows the upload has, or 0 if that is not known. With it,
	// an upload that cannot fit is refused with schema.ErrLimit before any of it is stored.
	Records int64
}

// Outcome is all that an upload did.
type Outcome struct {
	Receipt
	// Upload is its number among the holder's, or 0 if the cloud does not say.
	Upload int
	// Withdrawn counts the rows that were left out, and Replaced the stored records that were erased.
	Withdrawn, Replaced int64
	// With Compare, Duplicates counts the Records whose identifier another upload has too,
	// and Erased those that were repeated, and have been erased since they were stored.
	Duplicates, Erased int64
	// Uncompared says why there was no comparison. The records are stored all the same.
	Uncompared error
}

// UploadWith is Upload that can also update or replace. Once any of an update's records have
// been erased, or all of an appended upload's, a call with the same name stores them anew.
func (h *Holder) UploadWith(ctx context.Context, name string, records iter.Seq2[schema.Record, error], o Options) (outcome Outcome, err error) {
	if name == "" {
		return outcome, schema.ErrInvalid.Withf("the upload has no name; give it one, by which a repeat is recognised")
	}
	u, err := h.begin(ctx, o)
	if err != nil {
		return outcome, err
	}
	parts := h.parts(ctx, uploadID(h.node.Identity, name, o), o, records)
	if err := u.store(ctx, parts, &outcome); err != nil {
		return outcome, err
	}
	if err := u.finish(ctx, &outcome); err != nil {
		return outcome, err
	}
	err = u.storeLeftOut(ctx, name, &outcome)
	return outcome, err
}
