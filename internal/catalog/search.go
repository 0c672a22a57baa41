package catalog

import (
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
)

// Tag stands for an identifier inside one process. Its 128 bits rule out a false match.
type Tag [2]uint64

// Search finds the slots that have some identifiers, among the batches of one holder.
// Identifiers are only in the batches, so its user reads each of the Unread ones, and hands it to Match.
type Search struct {
	holder string
	beside int          // the upload that is passed over, with all pending ones; 0 for none
	wanted map[Tag]bool // true once a record has it

	read  map[int]bool       // by batch
	slots map[int]bitset.Set // by batch
}

// NewSearch looks in all of a holder's batches, pending ones too.
func NewSearch(holder string) *Search { return NewSearchBeside(holder, 0) }

// NewSearchBeside looks in the holder's batches that count, but for those of one upload.
func NewSearchBeside(holder string, upload int) *Search {
	return &Search{holder: holder, beside: upload, wanted: map[Tag]bool{}, read: map[int]bool{}, slots: map[int]bitset.Set{}}
}

// Want adds an identifier to look for. It must come before any Match.
func (s *Search) Want(tag Tag) { s.wanted[tag] = false }

// Found reports whether a record has an identifier that is wanted.
func (s *Search) Found(tag Tag) bool { return s.wanted[tag] }

// Unread lists the batches that are still to be searched.
func (s *Search) Unread(c *Catalog) []State {
	return slices.DeleteFunc(c.StatesOf(s.holder), func(b State) bool {
		passedOver := s.beside != 0 && (b.Upload == s.beside || b.Pending)
		return passedOver || s.read[b.Number]
	})
}

// Match searches one batch. tags has one for each of its slots.
func (s *Search) Match(batch State, tags []Tag) {
	s.read[batch.Number] = true
	var matches bitset.Set
	for slot, tag := range tags {
		if _, wanted := s.wanted[tag]; wanted && !batch.Erased.Has(slot) {
			s.wanted[tag] = true
			matches.Add(slot)
		}
	}
	if matches != nil {
		s.slots[batch.Number] = matches
	}
}

// matches lists the slots that have been found, in the order of their batches.
func (s *Search) matches() (all []Slots) {
	for _, batch := range slices.Sorted(maps.Keys(s.slots)) {
		all = append(all, Slots{Batch: batch, Set: s.slots[batch]})
	}
	return all
}
