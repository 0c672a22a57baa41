package cloud

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// measureWait is how long a request waits for the broker's figures. After that the last ones have to do.
	measureWait = 2 * time.Second
	// measureLasts is how long a measurement serves the start of an upload, and the status.
	measureLasts = time.Second
	// arrivalLasts is how long room is kept for a draft that is silent.
	arrivalLasts = time.Minute
)

// room keeps account of the broker's space. It measures the broker from time to time, and adds what
// the catalog and the arriving drafts say. So a chunk is counted before it is stored, and with no I/O.
type room struct {
	maxStore int64
	quotaOf  func(holder string) int64 // 0 for none
	sizes    scheme.Limits
	ledger   ledgerReader
	log      catalogLog
	measure  func(context.Context, *catalog.Catalog) (cloudstore.Usage, error)

	mu       sync.Mutex
	last     measurement
	arriving map[catalog.Object]*arrival
	keysUpTo uint64 // the update keys up to this version have been given room
}

// measurement is what the broker last said.
type measurement struct {
	usage cloudstore.Usage
	// waste is the part of the buckets that the catalog and the arriving drafts did not explain.
	waste int64
	// asked and catalog are of the last try, also if that failed.
	asked   time.Time
	catalog *catalog.Catalog
}

// arrival is a holder's draft that has been given room.
type arrival struct {
	holder string
	chunks map[int]int64 // their sizes
	size   int64
	used   time.Time
}

// refresh measures the broker, unless it has done so within maxAge. If it fails, the last figures stay.
func (r *room) refresh(ctx context.Context, maxAge time.Duration) error {
	asked := time.Now()
	r.mu.Lock()
	cat := r.log.Known()
	recent := asked.Sub(r.last.asked) < maxAge && r.last.catalog.Completed == cat.Completed
	explained := r.explained(cat)
	r.mu.Unlock()
	if recent {
		return nil
	}
	usage, err := r.measure(ctx, cat)

	r.mu.Lock()
	defer r.mu.Unlock()
	if asked.Before(r.last.asked) {
		return err // a later measurement has overtaken this one
	}
	r.last.asked = asked
	r.last.catalog = cat
	if err != nil {
		return err
	}
	explained = max(explained, r.explained(r.log.Known()))
	r.last.usage = usage
	r.last.waste = max(usage.Buckets-explained, 0)
	return nil
}

// refreshBriefly is refresh for a request, which goes on with the last figures if the broker is slow.
func (r *room) refreshBriefly(ctx context.Context, maxAge time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, measureWait)
	defer cancel()
	_ = r.refresh(ctx, maxAge)
}

// explained is the most that the buckets hold if nothing in them is wasted. The caller holds mu.
func (r *room) explained(cat *catalog.Catalog) int64 {
	once := cat.Bytes + r.arrivingBytes(cat, "")
	if cat.Completed == cat.Version {
		return once
	}
	return once + cat.Bytes + r.keyBytes(cat)
}

// arrivingBytes adds up one holder's drafts, or with no name everyone's. It forgets
// those that have been committed or no longer can be. The caller holds mu.
func (r *room) arrivingBytes(cat *catalog.Catalog, holder string) (total int64) {
	maps.DeleteFunc(r.arriving, func(o catalog.Object, a *arrival) bool {
		return cat.Holds(o) || o.Version < cat.Version || time.Since(a.used) > arrivalLasts
	})
	for _, a := range r.arriving {
		if holder == "" || a.holder == holder {
			total += a.size
		}
	}
	return total
}

// keyBytes is the room of the update keys. The caller holds mu.
func (r *room) keyBytes(cat *catalog.Catalog) int64 {
	letIn := max(r.keysUpTo, cat.Completed) - cat.Completed
	keys := max(keysReserved, int(letIn), len(cat.Keys(cat.Version)))
	return int64(keys) * r.sizes.UpdateKeyBytes
}

// budgetAt works out the budget. The caller holds mu.
func (r *room) budgetAt(cat *catalog.Catalog) budget {
	limit, source, besides := leastLimit(r.last.usage, r.maxStore)
	functions := int64(len(r.ledger.KnownLedger().Functions()))
	return budget{
		limit:    limit,
		source:   source,
		used:     r.last.usage.Buckets + besides,
		batches:  cat.Bytes + r.arrivingBytes(cat, ""),
		keys:     r.keyBytes(cat),
		other:    besides + r.last.waste + int64(cat.Holdings.Batches)*bookkeepingPerBatch,
		versions: versionsReserved * (r.sizes.GroupKeyBytes + functions*r.sizes.UpdateInfoBytes),
	}
}

func (r *room) budget() budget {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.budgetAt(r.log.Known())
}

// admitRows refuses an upload whose rows cannot fit. Their identifiers are not known yet, and take a little more.
func (r *room) admitRows(holder string, rows int64, pending bool) error {
	const mostBytes = 1 << 60 // keeps the sums in range, whatever a holder claims
	size := int64(min(float64(rows)*float64(r.sizes.CiphertextBytes)/float64(r.sizes.BatchSize), mostBytes))
	if size <= 0 {
		return nil
	}
	if err := r.checkQuota(r.log.Known(), holder, size, pending); err != nil {
		return err
	}
	return r.budget().admit(size)
}

func (r *room) checkQuota(cat *catalog.Catalog, holder string, size int64, pending bool) error {
	quota := r.quotaOf(holder)
	if quota == 0 {
		return nil
	}
	return holdingOf(cat, holder).admit(size, pending, quota)
}

// reserveChunk gives room to a chunk of a holder's draft.
func (r *room) reserveChunk(holder string, draft catalog.Object, index int, size int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	cat := r.log.Known()
	if cat.Holds(draft) {
		return nil // a late repeat, which is not stored
	}
	a := r.arrivalOf(holder, draft)
	growth := max(size-a.chunks[index], 0)
	// Only its commit says whether a draft is pending, so until then the drafts have the quota to themselves.
	if quota := r.quotaOf(holder); quota > 0 {
		drafts := holding{counted: r.arrivingBytes(cat, holder)}
		if err := drafts.admit(growth, false, quota); err != nil {
			return err
		}
	}
	if err := r.grow(cat, draft, a, growth); err != nil {
		return err
	}
	a.chunks[index] += growth
	return nil
}

// reserveBatch gives room to a whole draft, at its commit. As a rule its chunks have it already.
func (r *room) reserveBatch(holder string, draft catalog.Location) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	cat := r.log.Known()
	if cat.Holds(draft.Object()) {
		return nil
	}
	a := r.arrivalOf(holder, draft.Object())
	return r.grow(cat, draft.Object(), a, max(draft.Blob.Size-a.size, 0))
}

// arrivalOf returns what a draft has been given so far. The caller holds mu.
func (r *room) arrivalOf(holder string, draft catalog.Object) *arrival {
	a := r.arriving[draft]
	if a == nil {
		a = &arrival{holder: holder, chunks: map[int]int64{}}
	}
	a.used = time.Now()
	return a
}

// grow gives a draft more room, if there is any. The caller holds mu.
func (r *room) grow(cat *catalog.Catalog, draft catalog.Object, a *arrival, growth int64) error {
	if err := r.budgetAt(cat).admit(growth); err != nil {
		return err
	}
	a.size += growth
	r.arriving[draft] = a
	return nil
}

// release takes back the room of a draft that has been dropped.
func (r *room) release(draft catalog.Object) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.arriving, draft)
}

// admitKey reports whether there is room for the nth of the unspent update keys, and if so keeps it.
// The first always comes in, since nothing can be re-encrypted without it.
func (r *room) admitKey(nth int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	cat := r.log.Known()
	b := r.budgetAt(cat)
	growth := int64(nth)*r.sizes.UpdateKeyBytes - b.keys
	switch {
	case nth == 1, b.limit == 0:
	case growth <= 0 && b.short() == 0:
	case growth > 0 && growth <= b.spare():
	default:
		return false
	}
	r.keysUpTo = max(r.keysUpTo, cat.Completed+uint64(nth))
	return true
}

// checkUpdate refuses the entry that would finish an update, if that takes its holder past the quota.
// It is for a decision, which has the catalog to itself, and so may try an entry on a clone.
func (r *room) checkUpdate(cat *catalog.Catalog, edit *catalog.Edit, entry *catalog.Entry) error {
	quota := r.quotaOf(edit.Holder)
	if quota == 0 || entry == nil || edit.How != schema.EditUpdate {
		return nil
	}
	after := cat.Clone()
	after.Apply(*entry)
	change, _ := after.Outcome(edit.Request)
	if change.Added == 0 {
		return nil // more pieces are to come, or this is a repeat
	}
	return admitUpdate(holdingOf(after, edit.Holder), change.Added > change.Erased, edit.Upload, quota)
}

// describe returns the room for the cloud's status.
func (r *room) describe(ctx context.Context) *schema.Room {
	cat := r.log.Known()
	r.mu.Lock()
	maxAge := measureLasts
	if r.last.catalog != cat {
		maxAge = 0
	}
	r.mu.Unlock()
	r.refreshBriefly(ctx, maxAge)

	b := r.budget()
	described := &schema.Room{Limit: b.limit, LimitedBy: b.source, Used: b.used, Left: b.left(), Short: b.short()}
	for _, p := range r.ledger.KnownLedger().Parties() {
		if quota := r.quotaOf(p.Name); quota > 0 && p.Role == schema.RoleHolder {
			held := holdingOf(cat, p.Name)
			described.Quotas = append(described.Quotas, schema.Quota{Holder: p.Name, Limit: quota, Used: held.counted + held.pending})
		}
	}
	slices.SortFunc(described.Quotas, func(a, b schema.Quota) int { return cmp.Compare(a.Holder, b.Holder) })
	return described
}
