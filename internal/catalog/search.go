package catalog

import (
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// Tag stands for a record's label inside one process. Its 128 bits rule out a false match.
type Tag [2]uint64

// Tags stand for the labels of one batch.
type Tags struct {
	BySlot []Tag
	// LikeRowNumbers says that RowNumbers takes the labels for such.
	LikeRowNumbers bool
}

// Search finds the slots that have some labels, among the batches of one holder.
// Labels are only in the batches, so its user reads each of the Unread ones, and hands it to Match.
type Search struct {
	holder       string
	beside       int          // the upload that is passed over, with all pending and all numbered ones; 0 for none
	only         int          // the one upload to look in; 0 for all
	allowUnknown bool         // as in schema.EraseRequest
	wanted       map[Tag]bool // true once a record has it

	read      map[int]bool       // by batch
	slots     map[int]bitset.Set // by batch
	sightings map[Tag][]sighting // only for an erasure
}

// NewSearch looks for what an erasure names, in pending batches too.
func NewSearch(holder string, req schema.EraseRequest) *Search {
	s := NewSearchBeside(holder, 0)
	s.only = req.Upload
	s.allowUnknown = req.AllowUnknown
	s.sightings = map[Tag][]sighting{}
	return s
}

// NewSearchBeside looks for identifiers in the holder's batches that count, but for those of one upload.
func NewSearchBeside(holder string, upload int) *Search {
	return &Search{holder: holder, beside: upload, wanted: map[Tag]bool{}, read: map[int]bool{}, slots: map[int]bitset.Set{}}
}

// Want adds a label to look for. It must come before any Match.
func (s *Search) Want(tag Tag) { s.wanted[tag] = false }

// Found reports whether a record has a label that is wanted.
func (s *Search) Found(tag Tag) bool { return s.wanted[tag] }

// Unread lists the batches that are still to be searched.
func (s *Search) Unread(c *Catalog) []State {
	return slices.DeleteFunc(c.StatesOf(s.holder), func(b State) bool {
		passedOver := s.beside != 0 && (b.Upload == s.beside || b.Pending || b.Numbered())
		outside := s.only != 0 && b.Upload != s.only
		return passedOver || outside || s.read[b.Number]
	})
}

// Match searches one batch.
func (s *Search) Match(batch State, tags Tags) {
	s.read[batch.Number] = true
	here := sighting{upload: batch.Upload}
	switch {
	case batch.Numbered():
		here.kind = rowNumbers
	case tags.LikeRowNumbers:
		here.kind = perhapsRowNumbers
	}
	spared := here.kind == rowNumbers && s.allowUnknown
	var matches bitset.Set
	for slot, tag := range tags.BySlot {
		if _, wanted := s.wanted[tag]; !wanted {
			continue
		}
		erased := batch.Erased.Has(slot)
		// An erased row keeps its number, so that a repeated erasure never moves on to another upload's row.
		if !erased || s.namesRow(here) {
			s.note(tag, here)
		}
		if !erased && !spared {
			s.wanted[tag] = true
			matches.Add(slot)
		}
	}
	if matches != nil {
		s.slots[batch.Number] = matches
	}
}

// namesRow reports whether a label is taken for a row number. A doubtful one is, if the erasure names its upload.
func (s *Search) namesRow(at sighting) bool {
	return at.kind == rowNumbers || at.kind == perhapsRowNumbers && s.only != 0
}

func (s *Search) note(tag Tag, at sighting) {
	if s.sightings != nil && !slices.Contains(s.sightings[tag], at) {
		s.sightings[tag] = append(s.sightings[tag], at)
	}
}

// matches lists the slots that have been found, in the order of their batches.
func (s *Search) matches() (all []Slots) {
	for _, batch := range slices.Sorted(maps.Keys(s.slots)) {
		all = append(all, Slots{Batch: batch, Set: s.slots[batch]})
	}
	return all
}
