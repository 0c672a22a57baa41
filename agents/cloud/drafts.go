package cloud

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// A party has at most this many drafts, each no larger than a batch or an update key can be.
const (
	draftsPerHolder = 16 // an upload has up to eleven under way
	draftsOfTheCA   = 2  // a key, and the byte with which it asks whether one is needed
)

// drafts bounds what each party has sent and not committed. A new draft takes
// the place of the one that has been left the longest, so nobody is locked out.
type drafts struct {
	store *cloudstore.Store
	log   catalogLog
	// patience is how long a holder's silent draft is safe from its newer ones.
	patience time.Duration

	mu      sync.Mutex
	byParty map[string]*partyDrafts
}

func newDrafts(store *cloudstore.Store, log catalogLog, patience time.Duration) *drafts {
	return &drafts{store: store, log: log, patience: patience, byParty: map[string]*partyDrafts{}}
}

type partyDrafts struct {
	lock flow.Mutex // guards the drafts; it is held while one is dropped
	open map[catalog.Object]*draft
}

type draft struct {
	sizes map[int]int64 // by chunk
	used  time.Time
	busy  int // counts the requests at work on it
	// committing is set if an entry that commits it may still be on its way to the catalog.
	committing bool
}

// unmeasured is the size of a chunk that was stored before a restart.
const unmeasured = -1

// lock returns a party's drafts, locked. The first time, it finds those that are on the broker.
func (d *drafts) lock(ctx context.Context, name string) (*partyDrafts, error) {
	d.mu.Lock()
	p := d.byParty[name]
	if p == nil {
		p = &partyDrafts{lock: flow.NewMutex()}
		d.byParty[name] = p
	}
	d.mu.Unlock()
	if err := p.lock.Lock(ctx); err != nil {
		return nil, err
	}
	if p.open == nil {
		stored, err := d.store.ObjectsOf(ctx, name)
		if err != nil {
			p.lock.Unlock()
			return nil, err
		}
		p.open = draftsFromBefore(stored)
	}
	cat := d.log.Known()
	maps.DeleteFunc(p.open, func(o catalog.Object, _ *draft) bool { return o.Version < cat.Completed || cat.Holds(o) })
	return p, nil
}

// draftsFromBefore describes the objects that were sent before a restart, given their chunks.
func draftsFromBefore(stored map[catalog.Object][]int) map[catalog.Object]*draft {
	open := map[catalog.Object]*draft{}
	for object, chunks := range stored {
		found := &draft{sizes: map[int]int64{}, committing: true}
		for _, index := range chunks {
			found.sizes[index] = unmeasured
		}
		open[object] = found
	}
	return open
}

// hold keeps a draft from being dropped until release is called. The caller has the lock, and release takes it.
func (p *partyDrafts) hold(held *draft) (release func()) {
	held.busy++
	return func() {
		_ = p.lock.Lock(context.Background()) // it cannot fail with this context
		defer p.lock.Unlock()
		held.busy--
		held.used = time.Now()
	}
}

// put stores a chunk, and reports whether it is new.
func (d *drafts) put(ctx context.Context, sender schema.Party, to destination, index int, data []byte) (fresh bool, err error) {
	bucket, err := d.store.Bucket(ctx, to.Version)
	if err != nil {
		return false, err
	}
	release, fresh, err := d.reserve(ctx, sender, to, index, int64(len(data)))
	if release == nil {
		return false, err
	}
	defer release()
	return fresh, bucket.PutChunk(ctx, to.Name, index, data)
}

// reserve counts a chunk before it is stored, and holds its draft. release is nil if the chunk is not to be stored.
func (d *drafts) reserve(ctx context.Context, sender schema.Party, to destination, index int, size int64) (release func(), fresh bool, err error) {
	p, err := d.lock(ctx, sender.Name)
	if err != nil {
		return nil, false, err
	}
	defer p.lock.Unlock()
	if d.log.Known().Holds(to.Object) {
		return nil, false, nil // a late repeat; what is committed does not grow
	}
	if d.log.Known().Dropped(to.Object) {
		return nil, false, catalog.ErrDraftDropped
	}
	if p.open[to.Object] == nil {
		if err := d.makeRoom(ctx, p, sender, to.Version); err != nil {
			return nil, false, err
		}
		p.open[to.Object] = &draft{sizes: map[int]int64{}, used: time.Now()}
	}
	growing := p.open[to.Object]
	if err := d.measure(ctx, to.Object, growing); err != nil {
		return nil, false, err
	}
	fresh, err = growing.add(index, size, to.limit)
	if err != nil {
		return nil, false, err
	}
	return p.hold(growing), fresh, nil
}

// makeRoom drops idle drafts, the oldest first, until a party may have one more of a version.
func (d *drafts) makeRoom(ctx context.Context, p *partyDrafts, sender schema.Party, version uint64) error {
	most, patience := draftsPerHolder, d.patience
	if sender.Role == schema.RoleCA {
		most, patience = draftsOfTheCA, 0 // it sends one key at a time
	}
	byLastUse := func(a, b catalog.Object) int { return p.open[a].used.Compare(p.open[b].used) }
	for _, object := range slices.SortedFunc(maps.Keys(p.open), byLastUse) {
		if len(p.open) < most {
			break
		}
		old := p.open[object]
		abandoned := object.Version < version || time.Since(old.used) >= patience
		if old.busy > 0 || !abandoned {
			continue
		}
		if err := d.drop(ctx, sender, object, old); err != nil {
			return err
		}
		delete(p.open, object)
	}
	if len(p.open) >= most {
		return schema.ErrUnavailable.Withf("the sender has %d unfinished transfers, the most that it may; run fewer at once, or try again in %v", most, patience.Round(time.Second))
	}
	return nil
}

// drop deletes a draft, unless it turns out to be committed.
func (d *drafts) drop(ctx context.Context, sender schema.Party, object catalog.Object, old *draft) error {
	cat, err := d.shutOutCommits(ctx, sender, object, old)
	if err != nil || cat.Holds(object) {
		return err
	}
	return d.store.DropObject(ctx, object)
}

// shutOutCommits returns a catalog that either holds a draft, or will not take a commit of what has been sent of it.
func (d *drafts) shutOutCommits(ctx context.Context, sender schema.Party, object catalog.Object, old *draft) (*catalog.Catalog, error) {
	if sender.Role == schema.RoleHolder {
		// This also binds another copy of the cloud, which may have read the draft back already.
		dropped := old.describe(sender.Name, object)
		dropped.Dropped = true
		return d.note(ctx, dropped)
	}
	// The CA sends a draft again under the same name, so only a commit that is on its way is shut out.
	fence := party.NewAttempt()
	return d.log.Update(ctx, func(cat *catalog.Catalog) (*catalog.Entry, error) {
		if !old.committing || cat.Holds(object) {
			return nil, nil
		}
		return cat.FenceOff(fence), nil
	})
}

// measure reads the chunks of a draft whose sizes are not known.
func (d *drafts) measure(ctx context.Context, object catalog.Object, found *draft) error {
	for index, size := range found.sizes {
		if size != unmeasured {
			continue
		}
		chunk, err := d.store.GetChunk(ctx, object, index)
		switch {
		case errors.Is(err, streams.ErrMissing):
			delete(found.sizes, index)
		case err != nil:
			return err
		default:
			found.sizes[index] = int64(len(chunk))
		}
	}
	return nil
}

// add counts a chunk, and reports whether it is new. It refuses one that takes the draft past limit bytes.
func (d *draft) add(index int, size, limit int64) (fresh bool, err error) {
	total := size
	for other, otherSize := range d.sizes {
		if other != index {
			total += otherSize
		}
	}
	if total > limit {
		return false, schema.ErrInvalid.Withf("chunk %d is out of range for an object of at most %d bytes", index, limit)
	}
	before := d.sizes[index]
	d.sizes[index] = max(before, size)
	return before == 0, nil
}

// claim holds a draft for its commit until release is called. It refuses one that was dropped.
func (d *drafts) claim(ctx context.Context, sender schema.Party, to destination, blob schema.Blob) (release func(), err error) {
	if err := blob.Check(to.limit); err != nil {
		return nil, err
	}
	p, err := d.lock(ctx, sender.Name)
	if err != nil {
		return nil, err
	}
	defer p.lock.Unlock()
	if whole := p.open[to.Object]; whole != nil && len(whole.sizes) >= blob.Chunks() {
		whole.committing = true
		return p.hold(whole), nil
	}
	if d.log.Known().Holds(to.Object) {
		return func() {}, nil
	}
	return nil, incomplete(sender)
}

// incomplete refuses the commit of a draft that lacks chunks.
func incomplete(sender schema.Party) error {
	// On Stale a holder sends its batch again, but the CA would take its key for delivered.
	refusal := schema.ErrStale
	if sender.Role == schema.RoleCA {
		refusal = schema.ErrFailed
	}
	return refusal.Withf("the draft lacks chunks, or was left so long that it made way for newer ones; send it again as a new attempt")
}
