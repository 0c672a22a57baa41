package catalog

import (
	"errors"
	"time"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file turns a request to erase, update or replace into the entries of one revision.

// ErrUnsearched says that a batch has come since an Edit's search. The search has to go on first.
var ErrUnsearched = errors.New("a batch has come since the search")

// Edit is an erasure, an update or a replacement on its way into the catalog.
type Edit struct {
	Request string // the same in each repeat of the request
	Holder  string
	By      string
	How     schema.Edit

	// Upload is the one to erase, or the pending one that is to count. That must have this many Parts.
	Upload int
	Parts  int
	// All erases every record of the holder.
	All bool
	// Search, if not nil, finds records to erase.
	Search *Search
	// Withdrawals are those of Revision.
	Withdrawals []byte

	pieces []Revision // of the last plan
}

// Next returns the next entry to append, or nil once the catalog has the request's Outcome.
// attempt is a fresh random name, and room the bytes that one entry may take.
func (e *Edit) Next(c *Catalog, attempt string, room int, now time.Time) (*Entry, error) {
	if _, done := c.Outcome(e.Request); done {
		return nil, nil
	}
	// A batch or another revision in between clears the catalog's pieces, as it may outdate the plan.
	underWay := len(e.pieces) > 0 && len(c.pieces) > 0 && c.pieces[0].Attempt == e.pieces[0].Attempt
	if underWay {
		return &Entry{Revision: &e.pieces[len(c.pieces)]}, nil
	}
	r, err := e.plan(c)
	if err != nil {
		return nil, err
	}
	r.Time = now.UnixMilli()
	e.pieces = r.split(attempt, room)
	return &Entry{Revision: &e.pieces[0]}, nil
}

// plan works out what the edit does to the catalog as it stands.
func (e *Edit) plan(c *Catalog) (Revision, error) {
	r := Revision{Request: e.Request, Holder: e.Holder, By: e.By, How: e.How, Withdrawals: e.Withdrawals}
	if e.Search != nil {
		if len(e.Search.Unread(c)) > 0 {
			return r, ErrUnsearched
		}
		r.Slots = e.Search.matches()
	}
	if e.How != schema.EditErase {
		upload, err := c.PendingUpload(e.Holder, e.Upload, e.Parts)
		if err != nil {
			return r, err
		}
		if upload.Ended != 0 {
			return r, ErrUploadErased
		}
		r.Adds = e.Upload
	}
	for _, batch := range c.StatesOf(e.Holder) {
		if e.erasesWhole(batch) {
			r.Whole.Add(batch.Number)
		}
	}
	return r, nil
}

func (e *Edit) erasesWhole(batch State) bool {
	switch e.How {
	case schema.EditErase:
		return e.All || batch.Upload == e.Upload
	case schema.EditReplace:
		return batch.Upload != e.Upload
	}
	return false
}

// PendingUpload describes an upload that is pending, or once was. It refuses any other, and one with another number of parts.
func (c *Catalog) PendingUpload(holder string, number, parts int) (schema.UploadState, error) {
	upload, err := c.Upload(holder, number)
	if err != nil {
		return upload, err
	}
	plain := !upload.Pending && upload.Added == 0
	if plain || upload.Batches != parts {
		return upload, schema.ErrConflict.Withf("upload %d is not a pending one of %d parts; give this one a new name", number, parts)
	}
	return upload, nil
}

// CheckErasure refuses a request that does not say in exactly one way what is to go.
func (c *Catalog) CheckErasure(holder string, req schema.EraseRequest) error {
	ways := 0
	for _, given := range []bool{len(req.IDs) > 0, req.Upload != 0, req.All} {
		if given {
			ways++
		}
	}
	if ways != 1 {
		return schema.ErrInvalid.Withf("an erasure names identifiers, or an upload, or all; give exactly one of them")
	}
	if req.Upload == 0 {
		return nil
	}
	_, err := c.Upload(holder, req.Upload)
	return err
}

// NewWithdrawals sorts the identifiers of an erasure, each given by its tag and by its hash, once
// they have been searched for. It returns the Withdrawals of those that a record has, and the places
// of the unknown ones. One that is withdrawn already is neither, so that an erasure can be repeated.
func (c *Catalog) NewWithdrawals(s *Search, tags []Tag, hashes []Withdrawal) (withdrawals []byte, unknown bitset.Set) {
	for i, hash := range hashes {
		switch {
		case c.history.withdrawn[hash]:
		case s.Found(tags[i]):
			withdrawals = append(withdrawals, hash[:]...)
		default:
			unknown.Add(i)
		}
	}
	return withdrawals, unknown
}

const (
	// slotsOverhead is about what the encoding of one Slots adds to its set.
	slotsOverhead = 24
	// slotsPerPiece keeps a piece within the values that a message may have.
	slotsPerPiece = 8192
)

// split cuts a revision into pieces with about room bytes of sets and hashes each.
func (r Revision) split(attempt string, room int) (pieces []Revision) {
	slots, withdrawals := r.Slots, r.Withdrawals
	for {
		piece := r
		piece.Attempt = attempt
		piece.Piece = len(pieces)
		if piece.Piece > 0 {
			piece.Whole = nil
		}

		free := room - len(piece.Whole)
		taken := 0
		for taken < min(len(slots), slotsPerPiece) {
			size := len(slots[taken].Set) + slotsOverhead
			if size > free && free != room { // an empty piece takes a set of any size
				break
			}
			free -= size
			taken++
		}
		piece.Slots = slots[:taken]
		slots = slots[taken:]

		taken = min(max(free, 0), len(withdrawals)) / withdrawalSize * withdrawalSize
		piece.Withdrawals = withdrawals[:taken]
		withdrawals = withdrawals[taken:]

		piece.More = len(slots)+len(withdrawals) > 0
		pieces = append(pieces, piece)
		if !piece.More {
			return pieces
		}
	}
}
