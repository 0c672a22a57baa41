package cloud

import (
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// verify reads one batch, and says only whether it is as the catalog describes it.
func (r *reader) verify(ctx context.Context, _ schema.Party, req schema.VerifyRequest) (report schema.BatchReport, err error) {
	batch, err := r.log.Known().State(req.Batch)
	if err != nil {
		return report, err
	}
	report.Stored = batch.Event(req.Batch)
	report.Problem, err = r.inspect(ctx, batch)
	if report.Problem != "" {
		report.Upload = batch.Upload
	}
	return report, err
}

// inspect says what is wrong with a stored batch, if anything. An error means that it could not tell.
func (r *reader) inspect(ctx context.Context, batch catalog.State) (problem string, err error) {
	if batch.Left == 0 {
		return "", nil // it is not re-encrypted, and goes with its bucket
	}
	if err := r.inMemory.Lock(ctx); err != nil {
		return "", err
	}
	defer r.inMemory.Unlock()
	at, data, err := r.store.Fetch(ctx, batch.Number, batch.Origin)
	if r.log.Known().Empty(batch.Number) {
		return "", nil // it was erased meanwhile
	}
	if cloudstore.Unreadable(err) {
		return err.Error(), nil
	}
	if err != nil {
		return "", err
	}
	if err := checkStored(r.node.Suite, data, at.Version, batch.Records); err != nil {
		problem = err.Error()
	}
	return problem, nil
}

// checkStored fails unless data is a batch of a version, with so many slots.
func checkStored(suite scheme.Scheme, data []byte, version uint64, records int) error {
	stored, err := schema.ParseBatch(data)
	if err != nil {
		return err
	}
	ct, err := scheme.Parse[scheme.Ciphertext](suite, stored.Ciphertext)
	switch {
	case err != nil:
		return err
	case len(stored.IDs) != records || ct.Records() != records:
		return fmt.Errorf("it has %d identifiers and %d records", len(stored.IDs), ct.Records())
	case ct.Epoch().Version != version:
		return fmt.Errorf("it is of version %d, and is stored as of version %d", ct.Epoch().Version, version)
	}
	return nil
}

// diagnose follows a read that found something missing or altered. Unless the
// batch itself is damaged, the caller is told to try again.
func (r *reader) diagnose(ctx context.Context, batch catalog.State, cause error) error {
	problem, err := r.inspect(ctx, batch)
	switch {
	case err != nil:
		return err
	case problem == "":
		return schema.ErrUnavailable.Withf("%v", cause)
	}
	return damagedBatch(batch, problem)
}

func damagedBatch(batch catalog.State, problem string) error {
	return schema.ErrDamaged.Withf("the cloud cannot read batch %d, from upload %d of the holder %q: %s", batch.Number, batch.Upload, batch.Holder, problem)
}
