package model

import (
	"fmt"
	"iter"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// Table is what a holder uploads. It can be read any number of times.
type Table interface {
	Len() int
	Records() iter.Seq2[schema.Record, error]
}

// Records is which rows of which tables should be stored, after some uploads and erasures made
// one at a time. It holds no row, and reads a table again when it needs the identifiers.
type Records[T Table] struct {
	Uploads     []*Stored[T]
	Batches     int
	batchSize   int
	withdrawals []reach[string]
}

// Stored is an upload that has been made.
type Stored[T Table] struct {
	Table      T
	Holder     string
	Number     int        // among its holder's uploads
	Sent, Left bitset.Set // rows; one that was withdrawn is never sent

	firstBatch, batchSize int
}

// Place is where a record is stored. Only slots count from 0.
type Place struct {
	Holder              string
	Upload, Batch, Slot int
}

// Selection has a set of rows for each of the Uploads that there were when it was made.
type Selection []bitset.Set

// Len counts the rows.
func (s Selection) Len() (rows int) {
	for _, set := range s {
		rows += set.Len()
	}
	return rows
}

// Without selects the rows that other lacks.
func (s Selection) Without(other Selection) Selection {
	rest := slices.Clone(s)
	for i := range min(len(s), len(other)) {
		rest[i] = s[i].Without(other[i])
	}
	return rest
}

// NewRecords starts with nothing stored.
func NewRecords[T Table](batchSize int) *Records[T] { return &Records[T]{batchSize: batchSize} }

// Left selects the rows that count.
func (r *Records[T]) Left() Selection { return r.LeftOf("") }

// LeftOf selects one holder's rows that count, or with "" every holder's.
func (r *Records[T]) LeftOf(holder string) Selection {
	s := make(Selection, len(r.Uploads))
	for i, u := range r.Uploads {
		if holder == "" || u.Holder == holder {
			s[i] = u.Left
		}
	}
	return s
}

// Erased selects the rows that were stored, and no longer count.
func (r *Records[T]) Erased() (s Selection) {
	for _, u := range r.Uploads {
		s = append(s, u.Sent.Without(u.Left))
	}
	return s
}

// UploadsOf lists a holder's uploads in order.
func (r *Records[T]) UploadsOf(holder string) []*Stored[T] {
	return slices.DeleteFunc(slices.Clone(r.Uploads), func(u *Stored[T]) bool { return u.Holder != holder })
}

// Places lists where the selected rows are, in the order of storage.
func (r *Records[T]) Places(s Selection) (places []Place) {
	for i, rows := range s {
		for row := range rows.All() {
			places = append(places, r.Uploads[i].Place(row))
		}
	}
	return places
}

// Place is where a row of the table is.
func (u *Stored[T]) Place(row int) Place {
	return Place{Holder: u.Holder, Upload: u.Number, Batch: u.firstBatch + row/u.batchSize, Slot: row % u.batchSize}
}

// Each visits some rows of the table.
func (u *Stored[T]) Each(rows bitset.Set, visit func(row int, record schema.Record)) error {
	if rows.Len() == 0 {
		return nil
	}
	row := 0
	for record, err := range u.Table.Records() {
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

// take removes the rows that any of some reaches takes. It returns how many, and the identifiers of those that went by name.
func take[T Table](uploads []*Stored[T], reaches ...reach[string]) (count int, found map[string]bool, err error) {
	found = map[string]bool{}
	for _, u := range uploads {
		touching := slices.DeleteFunc(slices.Clone(reaches), func(r reach[string]) bool { return !r.touches(u.Holder, u.Number) })
		var taken bitset.Set
		switch {
		case slices.ContainsFunc(touching, func(r reach[string]) bool { return r.named == nil }):
			taken = u.Left
		case len(touching) > 0:
			err = u.Each(u.Left, func(row int, record schema.Record) {
				if anyTakes(touching, u.Holder, u.Number, record.ID) {
					taken.Add(row)
					found[record.ID] = true
				}
			})
		}
		if err != nil {
			return 0, nil, err
		}
		u.Left = u.Left.Without(taken)
		count += taken.Len()
	}
	return count, found, nil
}

func anyTakes(reaches []reach[string], holder string, upload int, id string) bool {
	return slices.ContainsFunc(reaches, func(r reach[string]) bool { return r.takes(holder, upload, id) })
}

// Displaced counts the rows that an upload has replaced, and its own that were left out.
type Displaced struct{ Replaced, Withdrawn int }

func (d Displaced) String() string {
	return fmt.Sprintf("%d replaced, %d left out as withdrawn", d.Replaced, d.Withdrawn)
}

// Upload stores a table. how is empty to append.
func (r *Records[T]) Upload(holder string, table T, how schema.Edit, allowErased bool) (d Displaced, err error) {
	earlier := r.UploadsOf(holder)
	u := &Stored[T]{Table: table, Holder: holder, Number: len(earlier) + 1, Left: bitset.Below(table.Len()), firstBatch: r.Batches + 1, batchSize: r.batchSize}
	keptOut := slices.DeleteFunc(slices.Clone(r.withdrawals), func(w reach[string]) bool { return !w.keepsOut(allowErased) })
	d.Withdrawn, _, err = take([]*Stored[T]{u}, keptOut...)
	if err != nil {
		return d, err
	}
	u.Sent = u.Left
	r.Uploads = append(r.Uploads, u)
	r.Batches += (table.Len() + r.batchSize - 1) / r.batchSize

	ids := map[string]bool{}
	replaces := uploadReach(holder, how, func(id string) bool { return ids[id] })
	if replaces.named != nil {
		if err := u.Each(u.Sent, func(_ int, record schema.Record) { ids[record.ID] = true }); err != nil {
			return d, err
		}
	}
	d.Replaced, _, err = take(earlier, replaces)
	return d, err
}

// Erase returns how many rows an erasure takes. After an error, the Records are of no more use.
func (r *Records[T]) Erase(req schema.EraseRequest) (count int, err error) {
	uploads := r.UploadsOf(req.Holder)
	if req.Upload < 0 || req.Upload > len(uploads) {
		return 0, fmt.Errorf("%q has no upload %d at this step; a holder's uploads count from 1, and it has made %d", req.Holder, req.Upload, len(uploads))
	}
	var named func(string) bool
	if len(req.IDs) > 0 {
		ids := map[string]bool{}
		for _, id := range req.IDs {
			ids[id] = true
		}
		named = func(id string) bool { return ids[id] }
	}
	erasure := erasureReach(req.Holder, req.Upload, named)
	count, found, err := take(uploads, erasure)
	if err != nil {
		return 0, err
	}
	for _, id := range req.IDs {
		if !found[id] && !anyTakes(r.withdrawals, req.Holder, 0, id) {
			return 0, fmt.Errorf("%q has no record with the identifier %q at this step; write it exactly as its table has it", req.Holder, id)
		}
	}
	if erasure.withdraws {
		r.withdrawals = append(r.withdrawals, erasure)
	}
	return count, nil
}
