package cloud

import (
	"context"
	"fmt"
	"hash/maphash"
	"sync"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

const (
	// keptTags bounds the memory for tags at 64 MB. Past that, a batch's are read again each time.
	keptTags = 4 << 20
	// readsAtOnce hides the round trips of reading identifiers.
	readsAtOnce = 8
)

// identifiers gives the tag of each record's identifier. Identifiers are stored only in the batches,
// which a purge rewrites, so it reads them there. It remembers their tags, as a slot's never changes.
type identifiers struct {
	read  func(context.Context, catalog.State) ([]string, error)
	seeds [2]maphash.Seed

	mu    sync.Mutex
	kept  map[int][]catalog.Tag // by batch, and then by slot
	count int                   // of the kept tags
}

func newIdentifiers(read func(context.Context, catalog.State) ([]string, error)) *identifiers {
	return &identifiers{
		read:  read,
		seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		kept:  map[int][]catalog.Tag{},
	}
}

func (x *identifiers) tag(ids []string) []catalog.Tag {
	tags := make([]catalog.Tag, len(ids))
	for i, id := range ids {
		tags[i] = catalog.Tag{maphash.String(x.seeds[0], id), maphash.String(x.seeds[1], id)}
	}
	return tags
}

// tagsOf returns a tag for each slot of a batch.
func (x *identifiers) tagsOf(ctx context.Context, batch catalog.State) ([]catalog.Tag, error) {
	x.mu.Lock()
	tags := x.kept[batch.Number]
	x.mu.Unlock()
	if tags != nil {
		return tags, nil
	}
	ids, err := x.read(ctx, batch)
	if cloudstore.Unreadable(err) {
		return nil, fmt.Errorf("%w; `ehrshare erase --upload %d` drops that upload", damagedBatch(batch, err.Error()), batch.Upload)
	}
	if err != nil {
		return nil, err
	}
	tags = x.tag(ids)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.kept[batch.Number] == nil && x.count+len(tags) <= keptTags {
		x.kept[batch.Number] = tags
		x.count += len(tags)
	}
	return tags, nil
}

// eachBatch calls see with the tags of each batch, in order.
func (x *identifiers) eachBatch(ctx context.Context, batches []catalog.State, see func(catalog.State, []catalog.Tag)) error {
	all := func(yield func(catalog.State, error) bool) {
		for _, batch := range batches {
			if !yield(batch, nil) {
				return
			}
		}
	}
	next := 0
	for tags, err := range flow.Pipeline(ctx, readsAtOnce, all, x.tagsOf) {
		if err != nil {
			return err
		}
		see(batches[next], tags)
		next++
	}
	return nil
}

// eachRecord calls see for every record that is left in the batches.
func (x *identifiers) eachRecord(ctx context.Context, batches []catalog.State, see func(catalog.Tag)) error {
	return x.eachBatch(ctx, batches, func(batch catalog.State, tags []catalog.Tag) {
		for slot, tag := range tags {
			if !batch.Erased.Has(slot) {
				see(tag)
			}
		}
	})
}

// forgetEmpty drops the tags of the batches that have nothing left.
func (x *identifiers) forgetEmpty(cat *catalog.Catalog) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for batch, tags := range x.kept {
		if cat.Empty(batch) {
			delete(x.kept, batch)
			x.count -= len(tags)
		}
	}
}
