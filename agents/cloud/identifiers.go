package cloud

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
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
	kept  map[int]catalog.Tags // by batch
	count int                  // of the kept tags
}

func newIdentifiers(read func(context.Context, catalog.State) ([]string, error)) *identifiers {
	return &identifiers{
		read:  read,
		seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		kept:  map[int]catalog.Tags{},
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
func (x *identifiers) tagsOf(ctx context.Context, batch catalog.State) (catalog.Tags, error) {
	x.mu.Lock()
	tags, found := x.kept[batch.Number]
	x.mu.Unlock()
	if found {
		return tags, nil
	}
	ids, err := x.read(ctx, batch)
	if cloudstore.Unreadable(err) {
		return tags, fmt.Errorf("%w; `ehrshare erase --upload %d` drops that upload", damagedBatch(batch, err.Error()), batch.Upload)
	}
	if err != nil {
		return tags, err
	}
	if numbers := catalog.RowNumbers(batch, ids); numbers != nil {
		ids = numbers
		tags.LikeRowNumbers = true
	}
	tags.BySlot = x.tag(ids)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.kept[batch.Number].BySlot == nil && x.count+len(ids) <= keptTags {
		x.kept[batch.Number] = tags
		x.count += len(ids)
	}
	return tags, nil
}

// eachBatch calls see with the tags of each batch, in order.
func (x *identifiers) eachBatch(ctx context.Context, batches []catalog.State, see func(catalog.State, catalog.Tags)) error {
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

// eachRecord calls see for the identifier of every record that is left in the batches. Numbered ones have none.
func (x *identifiers) eachRecord(ctx context.Context, batches []catalog.State, see func(catalog.Tag)) error {
	named := slices.DeleteFunc(slices.Clone(batches), catalog.State.Numbered)
	return x.eachBatch(ctx, named, func(batch catalog.State, tags catalog.Tags) {
		for slot, tag := range tags.BySlot {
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
			x.count -= len(tags.BySlot)
		}
	}
}
