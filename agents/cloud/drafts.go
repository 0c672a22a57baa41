package cloud

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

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
	store   *cloudstore.Store
	catalog *cloudstore.CatalogLog
	// patience is how long a holder's silent draft is safe from its newer ones.
	patience time.Duration

	mu      sync.Mutex
	byParty map[string]*partyDrafts
}

type partyDrafts struct {
	lock flow.Mutex // guards the drafts; it is held while one is dropped
	open map[cloudstore.Object]*draft
}

type draft struct {
	sizes map[int]int64 // by chunk; unmeasured for one from before a restart
	used  time.Time
	busy  int // requests at work on it
	// doubtful is set if a record that commits it may still be on its way to the catalog.
	doubtful bool
}

const unmeasured = -1

// of locks a party's drafts. The first time, it finds those that are on the broker.
func (d *drafts) of(ctx context.Context, name string) (*partyDrafts, error) {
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
		p.open = map[cloudstore.Object]*draft{}
		for object, chunks := range stored {
			found := &draft{sizes: map[int]int64{}, doubtful: true}
			for _, index := range chunks {
				found.sizes[index] = unmeasured
			}
			p.open[object] = found
		}
	}
	d.catalog.Peek(func(cat *cloudstore.Catalog) {
		maps.DeleteFunc(p.open, func(o cloudstore.Object, _ *draft) bool { return o.Version < cat.Completed || cat.Holds(o) })
	})
	return p, nil
}

func (d *drafts) committed(o cloudstore.Object) (held bool) {
	d.catalog.Peek(func(cat *cloudstore.Catalog) { held = cat.Holds(o) })
	return held
}

// use keeps a draft from being dropped until done is called.
func (p *partyDrafts) use(of *draft) (done func()) {
	of.busy++
	return func() {
		_ = p.lock.Lock(context.Background()) // it cannot fail with this context
		defer p.lock.Unlock()
		of.busy, of.used = of.busy-1, time.Now()
	}
}

// put stores a chunk, and reports whether it is new.
func (d *drafts) put(ctx context.Context, caller schema.Party, s slot, index int, data []byte) (fresh bool, err error) {
	bucket, err := d.store.Bucket(ctx, s.Version)
	if err != nil {
		return false, err
	}
	p, err := d.of(ctx, caller.Name)
	if err != nil {
		return false, err
	}
	if d.committed(s.Object()) {
		p.lock.Unlock()
		return false, nil // a late repeat; what is committed does not grow
	}
	of, err := d.admit(ctx, p, caller.Role, s.Object())
	if err == nil {
		fresh, err = of.count(ctx, bucket, s, index, int64(len(data)))
	}
	if err != nil {
		p.lock.Unlock()
		return false, err
	}
	defer p.use(of)()
	p.lock.Unlock()
	return fresh, bucket.PutChunk(ctx, s.Name, index, data)
}

// admit finds a draft, or makes room for it.
func (d *drafts) admit(ctx context.Context, p *partyDrafts, role schema.Role, object cloudstore.Object) (*draft, error) {
	if found := p.open[object]; found != nil {
		return found, nil
	}
	most, patience := draftsPerHolder, d.patience
	if role == schema.RoleCA {
		most, patience = draftsOfTheCA, 0 // it sends one key at a time
	}
	for _, old := range slices.SortedFunc(maps.Keys(p.open), func(a, b cloudstore.Object) int { return p.open[a].used.Compare(p.open[b].used) }) {
		of := p.open[old]
		overtaken := old.Version < object.Version
		if len(p.open) < most || of.busy > 0 || !overtaken && time.Since(of.used) < patience {
			continue
		}
		if err := d.drop(ctx, old, of.doubtful); err != nil {
			return nil, err
		}
		delete(p.open, old)
	}
	if len(p.open) >= most {
		return nil, schema.ErrUnavailable.Withf("the sender has %d unfinished transfers, the most that it may; run fewer at once, or try again in %v", most, patience.Round(time.Second))
	}
	p.open[object] = &draft{sizes: map[int]int64{}, used: time.Now()}
	return p.open[object], nil
}

// drop deletes a draft, unless it turns out to be committed.
func (d *drafts) drop(ctx context.Context, object cloudstore.Object, doubtful bool) error {
	fence, held := party.NewAttempt(), false
	if err := d.catalog.Update(ctx, func(cat *cloudstore.Catalog) (*cloudstore.Record, error) {
		if held = cat.Holds(object); held || !doubtful || cat.Fence == fence {
			return nil, nil
		}
		return &cloudstore.Record{Fence: fence}, nil
	}); err != nil || held {
		return err
	}
	return d.store.Purge(ctx, object)
}

// count adds a chunk to a draft's size, before it is stored, and reports whether it is new.
func (of *draft) count(ctx context.Context, bucket streams.ChunkStore, s slot, index int, size int64) (fresh bool, err error) {
	total := size
	for i := range of.sizes {
		if of.sizes[i] == unmeasured {
			chunk, err := bucket.GetChunk(ctx, s.Name, i)
			if errors.Is(err, streams.ErrMissing) {
				delete(of.sizes, i)
				continue
			} else if err != nil {
				return false, err
			}
			of.sizes[i] = int64(len(chunk))
		}
		if i != index {
			total += of.sizes[i]
		}
	}
	if total > s.limit {
		return false, schema.ErrInvalid.Withf("chunk %d is out of range for an object of at most %d bytes", index, s.limit)
	}
	before := of.sizes[index]
	of.sizes[index] = max(before, size)
	return before == 0, nil
}

// claim keeps a draft for its commit until done is called. It refuses one that was dropped.
func (d *drafts) claim(ctx context.Context, caller schema.Party, s slot, blob schema.Blob) (done func(), err error) {
	if err := blob.Check(s.limit); err != nil {
		return nil, err
	}
	p, err := d.of(ctx, caller.Name)
	if err != nil {
		return nil, err
	}
	defer p.lock.Unlock()
	if of := p.open[s.Object()]; of != nil && len(of.sizes) >= blob.Chunks() {
		of.doubtful = true
		return p.use(of), nil
	}
	if d.committed(s.Object()) {
		return func() {}, nil
	}
	return nil, incomplete(caller)
}

// incomplete refuses the commit of a draft that lacks chunks.
func incomplete(caller schema.Party) error {
	// On Stale a holder sends its batch again, but the CA would take its key for delivered.
	refusal := schema.ErrStale
	if caller.Role == schema.RoleCA {
		refusal = schema.ErrFailed
	}
	return refusal.Withf("the draft lacks chunks, or was left so long that it made way for newer ones; send it again as a new attempt")
}
