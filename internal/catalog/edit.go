package catalog

import (
	"errors"
	"slices"
	"time"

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
	// Names are what an erasure's Search looks for.
	Names []Name
	// Verdict is set by Next, and says what the Names were in the last plan.
	Verdict Verdict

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
	r := Revision{Request: e.Request, Holder: e.Holder, By: e.By, How: e.How}
	if e.Search != nil {
		if len(e.Search.Unread(c)) > 0 {
			return r, ErrUnsearched
		}
		r.Slots = e.Search.matches()
	}
	verdict, err := c.Judge(e.Search, e.Names)
	if err != nil {
		return r, err
	}
	e.Verdict = verdict
	r.Withdrawals = verdict.withdrawals
	r.Ahead = verdict.Ahead > 0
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
	named := len(req.IDs) > 0
	if some := named || req.Upload != 0; some == req.All { // both, or neither
		return schema.ErrInvalid.Withf("an erasure names identifiers, or an upload, or rows of one upload, or all; give exactly one of them")
	}
	if req.AllowUnknown && !named {
		return schema.ErrInvalid.Withf("only identifiers can be unknown; name some, or leave out --allow-unknown")
	}
	impossible := func(id string) bool { return id == "" || len(id) > schema.MaxRecordID }
	if place := slices.IndexFunc(req.IDs, impossible); req.AllowUnknown && place >= 0 {
		return schema.ErrInvalid.Withf("entry %d of the list cannot be an identifier, which has 1 to %d bytes; nothing was erased, so correct it and try again", place+1, schema.MaxRecordID)
	}
	if req.Upload == 0 {
		return nil
	}
	if _, err := c.Upload(holder, req.Upload); err != nil {
		return err
	}
	if req.AllowUnknown && slices.ContainsFunc(c.StatesIn(holder, req.Upload), State.Numbered) {
		return schema.ErrInvalid.Withf("upload %d has row numbers, which cannot be withdrawn; leave out --allow-unknown", req.Upload)
	}
	return nil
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
