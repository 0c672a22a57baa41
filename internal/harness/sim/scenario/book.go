package scenario

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// book keeps track of which rows of which tables ought to be stored, from the steps
// alone. It holds no row, and reads a table again when it needs its identifiers.
type book struct {
	batchSize int
	batches   int
	uploads   []*stored
	withdrawn map[string]map[string]bool // by holder, the identifiers that were erased by name
	due       selection                  // what was left when the last version began
}

// stored is an upload that has been made.
type stored struct {
	*upload
	number     int // among its holder's
	firstBatch int
	sent, left bitset.Set // rows
}

// place is where a record is stored. Only slots count from 0.
type place struct {
	holder              string
	upload, batch, slot int
}

// selection has a set of rows for each of the book's uploads so far.
type selection []bitset.Set

func (s selection) len() (rows int) {
	for _, set := range s {
		rows += set.Len()
	}
	return rows
}

func (s selection) without(other selection) selection {
	rest := slices.Clone(s)
	for i := range min(len(s), len(other)) {
		rest[i] = s[i].Without(other[i])
	}
	return rest
}

func newBook(plan *dataset.Plan) *book {
	return &book{batchSize: plan.Scheme.Limits().BatchSize, withdrawn: map[string]map[string]bool{}}
}

func (b *book) now() selection { return b.of("") }

// of selects the rows that a holder has left, or that all have.
func (b *book) of(holder string) selection {
	s := make(selection, len(b.uploads))
	for i, u := range b.uploads {
		if holder == "" || u.Holder == holder {
			s[i] = u.left
		}
	}
	return s
}

func (b *book) uploadsOf(holder string) []*stored {
	return slices.DeleteFunc(slices.Clone(b.uploads), func(u *stored) bool { return u.Holder != holder })
}

func (b *book) place(u *stored, row int) place {
	return place{holder: u.Holder, upload: u.number, batch: u.firstBatch + row/b.batchSize, slot: row % b.batchSize}
}

func (b *book) places(s selection) (places []place) {
	for i, rows := range s {
		for row := range rows.All() {
			places = append(places, b.place(b.uploads[i], row))
		}
	}
	return places
}

// each visits some rows of the table.
func (u *upload) each(rows bitset.Set, visit func(row int, record schema.Record)) error {
	if rows.Len() == 0 {
		return nil
	}
	row := 0
	for record, err := range u.checked.Records() {
		if err != nil {
			return err
		}
		if rows.Has(row) {
			visit(row, record)
		}
		row++
	}
	return nil
}

// strike takes away the rows that have some identifiers, and marks those that it finds.
func strike(uploads []*stored, ids map[string]bool) (count int, found map[string]bool, err error) {
	found = map[string]bool{}
	for _, u := range uploads {
		var struck bitset.Set
		if err := u.each(u.left, func(row int, record schema.Record) {
			if ids[record.ID] {
				struck.Add(row)
				found[record.ID] = true
			}
		}); err != nil {
			return 0, nil, err
		}
		u.left, count = u.left.Without(struck), count+struck.Len()
	}
	return count, found, nil
}

func empty(uploads []*stored) (count int) {
	for _, u := range uploads {
		u.left, count = nil, count+u.left.Len()
	}
	return count
}

// effect counts what an upload does besides storing.
type effect struct{ replaced, withdrawn int }

func (e effect) String() string {
	return fmt.Sprintf("%d replaced, %d left out as withdrawn", e.replaced, e.withdrawn)
}

func (b *book) store(u *upload) (e effect, err error) {
	earlier, rows := b.uploadsOf(u.Holder), u.checked.Summary.Rows
	s := &stored{upload: u, number: len(earlier) + 1, firstBatch: b.batches + 1, left: bitset.Below(rows)}
	if withdrawn := b.withdrawn[u.Holder]; withdrawn != nil && !u.AllowErased {
		if e.withdrawn, _, err = strike([]*stored{s}, withdrawn); err != nil {
			return e, err
		}
	}
	s.sent, b.uploads, b.batches = s.left, append(b.uploads, s), b.batches+(rows+b.batchSize-1)/b.batchSize
	switch u.Mode {
	case schema.EditReplace:
		e.replaced = empty(earlier)
	case schema.EditUpdate:
		ids := map[string]bool{}
		if err = u.each(s.left, func(_ int, record schema.Record) { ids[record.ID] = true }); err == nil {
			e.replaced, _, err = strike(earlier, ids)
		}
	}
	return e, err
}

func (b *book) erase(e *erase) (count int, err error) {
	uploads := b.uploadsOf(e.Holder)
	switch {
	case e.All:
		return empty(uploads), nil
	case e.Upload < 0 || e.Upload > len(uploads):
		return 0, fmt.Errorf("%q has no upload %d at this step; a holder's uploads count from 1, and it has made %d", e.Holder, e.Upload, len(uploads))
	case e.Upload > 0:
		return empty(uploads[e.Upload-1 : e.Upload]), nil
	}
	ids := map[string]bool{}
	for _, id := range e.IDs {
		ids[id] = true
	}
	count, found, err := strike(uploads, ids)
	if err != nil {
		return 0, err
	}
	for _, id := range e.IDs {
		if !found[id] && !b.withdrawn[e.Holder][id] {
			return 0, fmt.Errorf("%q has no record with the identifier %q at this step; write it exactly as its table has it", e.Holder, id)
		}
	}
	maps.Copy(ids, b.withdrawn[e.Holder])
	b.withdrawn[e.Holder] = ids
	return count, nil
}
