package catalog

import (
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file decides what the names in an erasure stand for. An identifier is one patient in all of
// a holder's uploads, and is withdrawn. A row number is someone else in each, and is never withdrawn.

// labelKind is what is known of the labels of one batch.
type labelKind int

const (
	identifiers labelKind = iota
	rowNumbers
	// perhapsRowNumbers look like row numbers, and their holder did not say what they are.
	perhapsRowNumbers
)

// sighting is an upload in which a search has met a label.
type sighting struct {
	upload int
	kind   labelKind
}

// Name is one identifier or row number in an erasure.
type Name struct {
	Tag  Tag
	Hash Withdrawal
}

// Verdict is what the names of an erasure have turned out to be.
type Verdict struct {
	// Unknown has the places of those that refuse the erasure, as they name nothing.
	Unknown bitset.Set
	// Ahead counts the new withdrawals of identifiers that no record has.
	Ahead int
	// RowNumbers counts those that number a row.
	RowNumbers int

	withdrawals []byte
}

// Judge sorts the names of an erasure once they have been searched for. It refuses one that could
// mean several patients. One that is withdrawn already is not unknown, so that an erasure can be repeated.
func (c *Catalog) Judge(s *Search, names []Name) (v Verdict, err error) {
	judged := map[Tag]bool{}
	for i, name := range names {
		if judged[name.Tag] {
			continue
		}
		judged[name.Tag] = true
		seen := s.sightings[name.Tag]
		isRow := slices.ContainsFunc(seen, s.namesRow)
		if s.allowUnknown {
			// Such an erasure names identifiers, so it leaves numbered rows alone.
			seen = slices.DeleteFunc(slices.Clone(seen), func(at sighting) bool { return at.kind == rowNumbers })
			isRow = len(seen) < len(s.sightings[name.Tag])
		}
		if isRow {
			v.RowNumbers++
		}
		withdrawn := c.history.withdrawn[name.Hash]
		if s.only == 0 && ambiguous(seen, withdrawn) {
			return Verdict{}, refuseAmbiguous(i, len(names), seen)
		}
		switch {
		case withdrawn, isRow && !s.allowUnknown:
		case len(seen) > 0:
			v.withdrawals = append(v.withdrawals, name.Hash[:]...)
		case s.allowUnknown:
			v.withdrawals = append(v.withdrawals, name.Hash[:]...)
			v.Ahead++
		default:
			v.Unknown.Add(i)
		}
	}
	return v, nil
}

// ambiguous reports whether a label may be a row number, and has a second meaning too.
func ambiguous(seen []sighting, withdrawn bool) bool {
	for _, at := range seen {
		elsewhere := slices.ContainsFunc(seen, func(other sighting) bool { return other.upload != at.upload })
		if at.kind != identifiers && elsewhere {
			return true
		}
		if at.kind == rowNumbers && withdrawn {
			return true
		}
	}
	return false
}

// shownUploads is how many uploads a refusal names.
const shownUploads = 8

// refuseAmbiguous gives a name only by its place, since a refusal is published.
func refuseAmbiguous(place, names int, seen []sighting) error {
	var uploads []string
	for _, at := range seen {
		uploads = append(uploads, strconv.Itoa(at.upload))
	}
	uploads = slices.Compact(uploads)
	if len(uploads) > shownUploads {
		uploads = append(uploads[:shownUploads], "and more")
	}
	which := "that"
	if names > 1 {
		which = "entry " + strconv.Itoa(place+1) + " of the list"
	}
	where := "in the uploads " + strings.Join(uploads, ", ")
	if len(uploads) == 1 {
		where = "in upload " + uploads[0] + " and as an identifier that was erased before"
	}
	return schema.ErrInvalid.Withf("%s may be a row number, and so a different patient %s; nothing was erased. Add --upload N to say which upload is meant; `ehrshare uploads` lists them", which, where)
}

// skipFactor is how far row numbers are taken to run ahead of their slots, because rows were skipped.
const skipFactor = 10

// RowNumbers returns a batch's labels with a number in place of each that a purge has emptied,
// or nil if they cannot be row numbers. A number that is filled in follows on from its neighbour's.
func RowNumbers(batch State, labels []string) []string {
	if batch.Labels == schema.LabelIdentifiers {
		return nil
	}
	numbers := make([]int, len(labels))
	last := 0
	for slot, label := range labels {
		if label == "" {
			continue
		}
		number, err := strconv.Atoi(label)
		if err != nil || number <= last || number <= batch.Offset+slot || strconv.Itoa(number) != label {
			return nil
		}
		numbers[slot] = number
		last = number
	}
	tooSparse := batch.Labels == "" && last > skipFactor*(batch.Offset+len(labels))
	if last == 0 || tooSparse {
		return nil
	}
	first := slices.IndexFunc(numbers, func(number int) bool { return number != 0 })
	previous := numbers[first] - first - 1
	filled := make([]string, len(labels))
	for slot, number := range numbers {
		if number == 0 {
			number = previous + 1
		}
		filled[slot] = strconv.Itoa(number)
		previous = number
	}
	return filled
}
