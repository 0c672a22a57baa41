package catalog

import (
	"maps"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file applies revisions. edit.go decides what goes into one.

// Withdrawal is a keyed hash of a holder and an identifier that was erased by name.
type Withdrawal [withdrawalSize]byte

const withdrawalSize = 16

// Slots are some of one batch's.
type Slots struct {
	Batch int        `json:"batch"`
	Set   bitset.Set `json:"set"`
}

// Revision is one erasure, update or replacement. One that is too large for a
// message comes in pieces, and takes effect with the last.
type Revision struct {
	Request string      `json:"request"` // by which a repeat is recognised
	Holder  string      `json:"holder"`
	By      string      `json:"by"`
	How     schema.Edit `json:"how"`
	Time    int64       `json:"time"` // in Unix milliseconds

	Adds        int        `json:"adds,omitempty"`  // the pending upload that comes to count
	Whole       bitset.Set `json:"whole,omitempty"` // the batches that lose all their records
	Slots       []Slots    `json:"slots,omitempty"`
	Withdrawals []byte     `json:"withdrawals,omitempty"` // Withdrawal values, end to end
	// Ahead says that no record has some of the withdrawn identifiers. It is a change even if it erases nothing.
	Ahead bool `json:"ahead,omitempty"`

	Attempt string `json:"attempt"` // the same in all pieces
	Piece   int    `json:"piece,omitempty"`
	More    bool   `json:"more,omitempty"`
}

// revised is a Revision that has taken effect, and changed something.
type revised struct {
	event   schema.RecordsChanged
	attempt string
	erased  map[int]bitset.Set // by batch
}

// history is what revisions leave behind for good. It can be large, so a
// Clone shares it until a revision comes.
type history struct {
	// outcomes has each request's event, which is zero if it changed nothing.
	outcomes  map[string]schema.RecordsChanged
	withdrawn map[Withdrawal]bool
	shared    bool
}

func newHistory() history {
	return history{outcomes: map[string]schema.RecordsChanged{}, withdrawn: map[Withdrawal]bool{}}
}

// unshare comes before each change.
func (h *history) unshare() {
	if h.shared {
		*h = history{outcomes: maps.Clone(h.outcomes), withdrawn: maps.Clone(h.withdrawn)}
	}
}

// Revision counts the revisions that have changed something.
func (c *Catalog) Revision() int { return len(c.revisions) }

// LastRevision is the event of the last of them, or zero.
func (c *Catalog) LastRevision() schema.RecordsChanged {
	if len(c.revisions) == 0 {
		return schema.RecordsChanged{}
	}
	return c.revisions[len(c.revisions)-1].event
}

// Outcome returns the event of the revision that a request has made. It is zero if that changed nothing.
func (c *Catalog) Outcome(request string) (event schema.RecordsChanged, done bool) {
	event, done = c.history.outcomes[request]
	return event, done
}

// Screens reports whether any of a holder's identifiers has been withdrawn.
func (c *Catalog) Screens(holder string) bool { return c.holder(holder).hasWithdrawals }

// WithdrawnAmong returns the places of the hashes that are those of withdrawn identifiers.
func (c *Catalog) WithdrawnAmong(hashes []Withdrawal) (places bitset.Set) {
	for i, hash := range hashes {
		if c.history.withdrawn[hash] {
			places.Add(i)
		}
	}
	return places
}

func (c *Catalog) addPiece(r Revision) {
	c.vital++
	if r.Piece == 0 {
		c.pieces = nil
	}
	if _, done := c.Outcome(r.Request); done {
		return
	}
	inTurn := r.Piece == len(c.pieces) && (r.Piece == 0 || r.Attempt == c.pieces[0].Attempt)
	if !inTurn {
		return
	}
	c.pieces = append(c.pieces, r)
	if !r.More {
		c.revise(c.pieces)
		c.pieces = nil
	}
}

// revise applies all the pieces of one revision.
func (c *Catalog) revise(pieces []Revision) {
	c.history.unshare()
	first := pieces[0]
	h := c.keepHolder(first.Holder)
	if first.How == schema.EditErase && h.firstErasure == 0 {
		h.firstErasure = first.Time
	}
	r := revised{
		event:   schema.RecordsChanged{Revision: c.Revision() + 1, Holder: first.Holder, By: first.By, How: first.How, Version: c.Version},
		attempt: first.Attempt,
		erased:  map[int]bitset.Set{},
	}
	for _, piece := range pieces {
		for batch := range piece.Whole.All() {
			if s, err := c.State(batch); err == nil {
				c.erase(&r, batch, bitset.Below(s.Records))
			}
		}
		for _, slots := range piece.Slots {
			c.erase(&r, slots.Batch, slots.Set)
		}
		for rest := piece.Withdrawals; len(rest) >= withdrawalSize; rest = rest[withdrawalSize:] {
			c.history.withdrawn[Withdrawal(rest)] = true
			h.hasWithdrawals = true
		}
	}
	u := h.upload(first.Adds)
	adds := u != nil && u.pending && u.ended == 0
	if adds {
		c.makeCount(h, u, r.event.Revision)
		r.event.Added = u.left
	}
	if !adds && !first.Ahead && len(r.erased) == 0 {
		c.history.outcomes[first.Request] = schema.RecordsChanged{} // so that a late copy of the request changes nothing either
		return
	}
	c.history.outcomes[first.Request] = r.event
	c.revisions = append(c.revisions, r)
	c.Notices = append(c.Notices, r.event)
	c.noteErasure(r.event.Erased+r.event.Discarded, first.Time)
}

// erase takes slots out of a batch of the revision's holder, and notes them in r.
func (c *Catalog) erase(r *revised, batch int, slots bitset.Set) {
	before, err := c.State(batch)
	if err != nil || before.Holder != r.event.Holder {
		return
	}
	outOfRange := slots.Without(bitset.Below(before.Records))
	slots = slots.Without(outOfRange).Without(before.Erased)
	count := slots.Len()
	if count == 0 {
		return
	}
	c.tally(batch, -1)
	c.fates[batch-1].erased = before.Erased.Union(slots)
	c.fates[batch-1].left -= count
	c.tally(batch, +1)
	c.Erases = true
	r.erased[batch] = r.erased[batch].Union(slots)

	h := c.holder(before.Holder)
	u := c.uploadOf(batch)
	u.erased += int64(count)
	if u.pending {
		r.event.Discarded += int64(count)
	} else {
		r.event.Erased += int64(count)
		h.stopResuming(u, true) // an update with the same file has records to bring back
	}
	if u.left == 0 {
		u.ended = r.event.Revision
		h.stopResuming(u, true)
		h.stopResuming(u, false)
	}
}

// makeCount ends an upload's time as a pending one. A plain upload of the same name is then a repeat of it.
func (c *Catalog) makeCount(h *holder, u *upload, revision int) {
	for _, batch := range u.batches {
		c.tally(batch, -1)
	}
	u.pending = false
	u.added = revision
	for _, batch := range u.batches {
		c.tally(batch, +1)
	}
	h.resumable[uploadName{u.name, false}] = u.number
	if u.erased > 0 {
		h.stopResuming(u, true)
	}
}
