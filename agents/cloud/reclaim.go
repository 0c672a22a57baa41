package cloud

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// measureEvery is how often the broker is measured while no request asks for it.
	measureEvery = 5 * time.Second
	// refusedDraftsLast is how long the silent drafts of a holder that has no room are kept.
	refusedDraftsLast = time.Second
)

// reclaimer frees room when the broker gets full. With room to spare, abandoned
// drafts, erased batches and old copies simply go with their bucket.
type reclaimer struct {
	node   *party.Node
	store  *cloudstore.Store
	room   *room
	drafts *drafts
	// dropped is called when a batch is gone, for which there may still be a job.
	dropped func()

	turn flow.Mutex   // is held while room is freed, and guards gone
	gone map[int]bool // the empty batches that have been dropped

	refused sync.Map // holder → when it last had no room
}

// run keeps the room's figures current, and frees room when that is due.
func (r *reclaimer) run(ctx context.Context) error {
	return r.node.Reconcile(ctx, "keep account of the broker's room", flow.NewSignal(), nil, func(ctx context.Context) error {
		if err := r.measure(ctx, measureEvery); err != nil {
			return err
		}
		return r.reclaim(ctx, false)
	})
}

func (r *reclaimer) measure(ctx context.Context, maxAge time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, flow.LastAttempt)
	defer cancel()
	return r.room.refresh(ctx, maxAge)
}

// admit runs a holder's claim to room. If that is refused, it frees what it can, and runs it once more.
func (r *reclaimer) admit(ctx context.Context, holder string, claim func() error) error {
	if claim() == nil {
		return nil
	}
	r.refused.Store(holder, time.Now())
	r.reclaimBriefly(ctx, true)
	r.room.refreshBriefly(ctx, 0) // the limit may have been raised
	return claim()
}

// admitUpload refuses an upload before any of it is stored, if its holder has said how many rows it has.
func (r *reclaimer) admitUpload(ctx context.Context, holder string, req schema.BeginRequest) error {
	r.room.refreshBriefly(ctx, measureLasts)
	return r.admit(ctx, holder, func() error { return r.room.admitRows(holder, req.Records, req.Restricts) })
}

// reclaimBriefly is reclaim for a request. What it does not get done is left to run.
func (r *reclaimer) reclaimBriefly(ctx context.Context, wanted bool) {
	ctx, cancel := context.WithTimeout(ctx, r.drafts.patience)
	defer cancel()
	_ = r.reclaim(ctx, wanted)
}

// reclaim frees what is of no more use, if room is tight or an upload is waiting for it.
func (r *reclaimer) reclaim(ctx context.Context, wanted bool) error {
	if !wanted && !r.room.budget().tight() {
		return nil
	}
	if err := r.turn.Lock(ctx); err != nil {
		return err
	}
	defer r.turn.Unlock()
	cat := r.room.log.Known()
	batches, err := r.dropEmptyBatches(ctx, cat)
	if err != nil {
		return err
	}
	short := r.room.budget().short() > 0
	// With no room for a second copy of everything, each batch that has moved makes way for the next.
	makesWay := short && cat.Completed < cat.Version
	if makesWay {
		if err := r.store.DropOldCopies(ctx, cat); err != nil {
			return err
		}
	}
	drafts, err := r.dropSilentDrafts(ctx, wanted || short)
	if err != nil || batches+drafts == 0 && !makesWay {
		return err
	}
	return r.measure(ctx, 0)
}

// dropEmptyBatches drops the batches whose records have all been erased, and counts them. The caller has the turn.
func (r *reclaimer) dropEmptyBatches(ctx context.Context, cat *catalog.Catalog) (dropped int, err error) {
	for batch := 1; batch <= len(cat.Batches); batch++ {
		if r.gone[batch] || !cat.Empty(batch) {
			continue
		}
		if err := r.store.DropBatch(ctx, cat, batch); err != nil {
			return dropped, err
		}
		r.gone[batch] = true
		r.dropped()
		dropped++
	}
	return dropped, nil
}

// dropSilentDrafts drops the drafts that their holders seem to have given up, and counts them.
// A holder that has not given up sends its batch again.
func (r *reclaimer) dropSilentDrafts(ctx context.Context, urgent bool) (dropped int, err error) {
	for _, p := range r.node.KnownLedger().Parties() {
		if p.Role != schema.RoleHolder {
			continue
		}
		objects, err := r.drafts.dropSilent(ctx, p, r.abandonment(p.Name, urgent))
		for _, object := range objects {
			r.room.release(object)
		}
		dropped += len(objects)
		if err != nil {
			return dropped, err
		}
	}
	return dropped, nil
}

// abandonment says which of a holder's drafts count as given up.
type abandonment struct {
	silence time.Duration
	// ofAll asks for that silence of all its drafts. On a slow link, a whole draft waits long for those before it.
	ofAll bool
}

func (r *reclaimer) abandonment(holder string, urgent bool) abandonment {
	stored, _ := r.refused.Load(holder)
	refusedAt, _ := stored.(time.Time)
	switch {
	case time.Since(refusedAt) < r.drafts.patience+refusedDraftsLast:
		return abandonment{silence: refusedDraftsLast}
	case urgent:
		return abandonment{silence: r.drafts.patience, ofAll: true}
	}
	return abandonment{silence: arrivalLasts, ofAll: true}
}

// dropSilent drops a party's drafts that count as given up, and returns them.
func (d *drafts) dropSilent(ctx context.Context, sender schema.Party, rule abandonment) (dropped []catalog.Object, err error) {
	p, err := d.lock(ctx, sender.Name)
	if err != nil {
		return nil, err
	}
	defer p.lock.Unlock()
	inUse := func(open *draft) bool { return open.busy > 0 || time.Since(open.used) < rule.silence }
	if rule.ofAll && slices.ContainsFunc(slices.Collect(maps.Values(p.open)), inUse) {
		return nil, nil
	}
	for object, open := range p.open {
		if inUse(open) {
			continue
		}
		if err := d.drop(ctx, sender, object, open); err != nil {
			return dropped, err
		}
		delete(p.open, object)
		dropped = append(dropped, object)
	}
	return dropped, nil
}
