package ops

import (
	"context"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

// This file says what a holder has stored.

// Uploads says what has become of each of a holder's uploads, in order.
func (a Actor) Uploads(ctx context.Context, holder string) ([]schema.UploadState, error) {
	var all []schema.UploadState
	for {
		page, err := call(ctx, a, schema.OpUploads, schema.UploadsRequest{Holder: holder, After: len(all)})
		if err != nil || len(page.Uploads) == 0 {
			return all, err
		}
		all = append(all, page.Uploads...)
	}
}

// UploadHistory is the state of an upload, with what the cloud's events add to it.
type UploadHistory struct {
	schema.UploadState
	// Time is that of its first batch, by the cloud's clock.
	Time time.Time
	// ReadBy lists the rights by which a computation began while the upload counted.
	ReadBy []schema.Right
}

// UploadHistories is Uploads that also reads all of the cloud's events.
func (a Actor) UploadHistories(ctx context.Context, holder string) ([]UploadHistory, error) {
	states, err := a.Uploads(ctx, holder)
	if err != nil {
		return nil, err
	}
	uploads := make([]UploadHistory, len(states))
	storedAt := map[int]time.Time{} // by batch
	cloudEvents := a.Node.Namespace.Events(string(schema.RoleCloud), "*", "*")
	for received, err := range a.Node.Replay(ctx, 0, cloudEvents) {
		if err != nil {
			return nil, err
		}
		switch event := received.Event.(type) {
		case schema.BatchStored:
			storedAt[event.Batch] = time.UnixMilli(received.Header.Time).UTC()
		case schema.CiphertextsServed:
			for i, state := range states {
				if countedIn(state, event) && !slices.Contains(uploads[i].ReadBy, event.Right) {
					uploads[i].ReadBy = append(uploads[i].ReadBy, event.Right)
				}
			}
		}
	}
	for i, state := range states {
		uploads[i].UploadState = state
		uploads[i].Time = storedAt[state.Batch]
	}
	return uploads, nil
}

// countedIn reports whether an upload counted when a computation began.
func countedIn(upload schema.UploadState, computation schema.CiphertextsServed) bool {
	stored := upload.Batch <= computation.Batches
	added := !upload.Pending && upload.Added <= computation.Revision
	ended := upload.Ended != 0 && upload.Ended <= computation.Revision
	return stored && added && !ended
}

// Holdings counts this party's records that count now, and all the batches that it has sent.
// It goes by the cloud's events, and so needs only the broker.
func (a Actor) Holdings(ctx context.Context) (schema.Holdings, error) {
	var holdings schema.Holdings
	seen := map[schema.Event]bool{} // an event can come twice
	ownEvents := a.Node.Namespace.Events(string(schema.RoleCloud), "*", schema.Token(a.Node.Identity.Name))
	for received, err := range a.Node.Replay(ctx, 0, ownEvents) {
		if err != nil {
			return schema.Holdings{}, err
		}
		switch event := received.Event.(type) {
		case schema.BatchStored:
			if seen[event] {
				continue
			}
			seen[event] = true
			holdings.Batches++
			if !event.Pending {
				holdings.Records += int64(event.Records)
			}
		case schema.RecordsChanged:
			if seen[event] {
				continue
			}
			seen[event] = true
			holdings.Records += event.Added - event.Erased
		}
	}
	return holdings, nil
}
