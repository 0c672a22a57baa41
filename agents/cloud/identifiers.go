package cloud

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

const (
	// keptTags bounds the memory for them at 64 MB. Past that, a batch's are read again each time.
	keptTags = 4 << 20
	// headsAtOnce hides the round trips of reading identifiers.
	headsAtOnce = 8
)

// tag stands for an identifier, in this process only. Its 128 bits make a false match unthinkable.
type tag [2]uint64

// identifiers finds records by name. Names are only in the batches, which a purge
// rewrites, so it reads them there, and remembers their tags. A slot's name never changes.
type identifiers struct {
	store *cloudstore.Store
	seeds [2]maphash.Seed

	mu   sync.Mutex
	kept map[int][]tag // by batch, and then by slot
	size int
}

func newIdentifiers(store *cloudstore.Store) *identifiers {
	return &identifiers{store: store, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, kept: map[int][]tag{}}
}

func (x *identifiers) tags(ids []string) []tag {
	tags := make([]tag, len(ids))
	for i, id := range ids {
		tags[i] = tag{maphash.String(x.seeds[0], id), maphash.String(x.seeds[1], id)}
	}
	return tags
}

func (x *identifiers) of(ctx context.Context, batch cloudstore.State) ([]tag, error) {
	x.mu.Lock()
	tags := x.kept[batch.Number]
	x.mu.Unlock()
	if tags != nil {
		return tags, nil
	}
	ids, err := x.store.IDs(ctx, batch)
	if cloudstore.Unreadable(err) {
		return nil, fmt.Errorf("%w; `ehrshare erase --upload %d` drops that upload", unreadable(batch, err.Error()), batch.Upload)
	}
	if err != nil {
		return nil, err
	}
	tags = x.tags(ids)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.kept[batch.Number] == nil && x.size+len(tags) <= keptTags {
		x.kept[batch.Number], x.size = tags, x.size+len(tags)
	}
	return tags, nil
}

// each calls see for every record that is left in the batches, in order.
func (x *identifiers) each(ctx context.Context, batches []cloudstore.State, see func(batch, slot int, name tag)) error {
	all := func(yield func(cloudstore.State, error) bool) {
		for i := 0; i < len(batches) && yield(batches[i], nil); i++ {
		}
	}
	i := 0
	for tags, err := range flow.Pipeline(ctx, headsAtOnce, all, x.of) {
		if err != nil {
			return err
		}
		for slot, name := range tags {
			if !batches[i].Erased.Has(slot) {
				see(batches[i].Number, slot, name)
			}
		}
		i++
	}
	return nil
}

// forget drops the tags of the batches that have nothing left.
func (x *identifiers) forget(cat *cloudstore.Catalog) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for batch, tags := range x.kept {
		if s, _ := cat.State(batch); s.Left == 0 {
			delete(x.kept, batch)
			x.size -= len(tags)
		}
	}
}

// search finds the slots that have some names, among the batches of one holder.
type search struct {
	holder string
	among  func(cloudstore.State) bool
	found  map[tag]bool // each of the names, and whether a record has it

	seen  map[int]bool
	slots map[int]bitset.Set // by batch
}

func newSearch(holder string, among func(cloudstore.State) bool) *search {
	return &search{holder: holder, among: among, found: map[tag]bool{}, seen: map[int]bool{}, slots: map[int]bitset.Set{}}
}

// unseen lists the batches that are still to be searched.
func (s *search) unseen(cat *cloudstore.Catalog) []cloudstore.State {
	return slices.DeleteFunc(cat.StatesOf(s.holder), func(b cloudstore.State) bool { return s.seen[b.Number] || !s.among(b) })
}

func (c *cloud) search(ctx context.Context, s *search) error {
	var batches []cloudstore.State
	if err := c.catalog.Read(ctx, func(cat *cloudstore.Catalog) { batches = s.unseen(cat) }); err != nil {
		return err
	}
	for _, b := range batches {
		s.seen[b.Number] = true
	}
	return c.identifiers.each(ctx, batches, func(batch, slot int, name tag) {
		if _, wanted := s.found[name]; wanted {
			slots := s.slots[batch]
			slots.Add(slot)
			s.found[name], s.slots[batch] = true, slots
		}
	})
}
