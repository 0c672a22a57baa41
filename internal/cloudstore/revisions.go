package cloudstore

import (
	"cmp"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file is the part of the Catalog that erases records, and keeps track of their purge.

// Withdrawal is a keyed hash of a holder and an identifier that was erased by name.
type Withdrawal [16]byte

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
	Withdrawals []byte     `json:"withdrawals,omitempty"`

	Attempt string `json:"attempt"` // the same in all pieces
	Piece   int    `json:"piece,omitempty"`
	More    bool   `json:"more,omitempty"`
}

// split cuts a revision into pieces with about room bytes of sets and hashes each.
func (r Revision) split(attempt string, room int) []Revision {
	const slotsOverhead, mostSlots = 24, 8192 // the second keeps within the values that a message may have
	slots, withdrawals := r.Slots, r.Withdrawals
	r.Attempt, r.Slots, r.Withdrawals = attempt, nil, nil
	var pieces []Revision
	for more := true; more; r.Whole = nil {
		piece, free, n := r, room-len(r.Whole), 0
		for ; n < min(len(slots), mostSlots) && (free >= len(slots[n].Set)+slotsOverhead || free == room); n++ {
			free -= len(slots[n].Set) + slotsOverhead
		}
		piece.Slots, slots = slots[:n], slots[n:]
		n = min(max(free, 0), len(withdrawals)) / len(Withdrawal{}) * len(Withdrawal{})
		piece.Withdrawals, withdrawals = withdrawals[:n], withdrawals[n:]
		more = len(slots)+len(withdrawals) > 0
		piece.Piece, piece.More = len(pieces), more
		pieces = append(pieces, piece)
	}
	return pieces
}

// revision is a Revision that has taken effect, and changed something.
type revision struct {
	event   schema.RecordsChanged
	attempt string
	erased  map[int]bitset.Set // by batch
}

// erasure is some records whose bytes are still in the buckets up to a version.
type erasure struct {
	version       uint64
	records, time int64
}

func (c *Catalog) addPiece(r Revision) {
	c.vital++
	if r.Piece == 0 {
		c.pieces = nil
	}
	if _, done := c.requests[r.Request]; done || r.Piece != len(c.pieces) || r.Piece > 0 && r.Attempt != c.pieces[0].Attempt {
		return
	}
	if c.pieces = append(c.pieces, r); !r.More {
		c.revise(c.pieces)
		c.pieces = nil
	}
}

func (c *Catalog) revise(pieces []Revision) {
	first, h := pieces[0], c.holder(pieces[0].Holder)
	done := revision{attempt: first.Attempt, erased: map[int]bitset.Set{}, event: schema.RecordsChanged{
		Revision: c.Revision() + 1, Holder: first.Holder, By: first.By, How: first.How, Version: c.Version,
	}}
	for _, piece := range pieces {
		for batch := range piece.Whole.All() {
			if s, err := c.State(batch); err == nil {
				c.erase(&done, batch, bitset.Below(s.Records))
			}
		}
		for _, slots := range piece.Slots {
			c.erase(&done, slots.Batch, slots.Set)
		}
		for rest := piece.Withdrawals; len(rest) >= len(Withdrawal{}); rest = rest[len(Withdrawal{}):] {
			c.withdrawn[Withdrawal(rest)], h.withdrawals = true, true
		}
	}
	u := h.upload(first.Adds)
	adds := u != nil && u.pending && u.ended == 0
	if adds {
		c.reveal(h, u, &done.event)
	}
	if !adds && len(done.erased) == 0 {
		c.requests[first.Request] = schema.RecordsChanged{} // so that a late copy of the request changes nothing either
		return
	}
	c.requests[first.Request], c.revisions, c.Notices = done.event, append(c.revisions, done), append(c.Notices, done.event)
	c.noteErasure(done.event.Erased+done.event.Discarded, first.Time)
}

func (c *Catalog) erase(r *revision, batch int, slots bitset.Set) {
	before, err := c.State(batch)
	if err != nil || before.Holder != r.event.Holder {
		return
	}
	all := bitset.Below(before.Records)
	slots = slots.Without(slots.Without(all)).Without(before.Erased)
	n := slots.Len()
	if n == 0 {
		return
	}
	s := &c.states[batch-1]
	c.count(batch, -1)
	s.erased, s.left = s.erased.Union(slots), s.left-n
	c.count(batch, 1)
	r.erased[batch], c.Erases = r.erased[batch].Union(slots), true

	u, h := s.upload, c.holder(before.Holder)
	u.erased += int64(n)
	if u.pending {
		r.event.Discarded += int64(n)
	} else {
		r.event.Erased += int64(n)
		h.forget(u, true) // to repeat an update is now to store it anew
	}
	if u.left == 0 {
		u.ended = r.event.Revision
		h.forget(u, true)
		h.forget(u, false)
	}
}

func (h *holder) forget(u *upload, pending bool) {
	if key := (uploadKey{u.name, pending}); h.named[key] == u {
		delete(h.named, key)
	}
}

// reveal makes a pending upload count. A plain upload of the same name is then a repeat of it.
func (c *Catalog) reveal(h *holder, u *upload, event *schema.RecordsChanged) {
	for _, batch := range u.batches {
		c.count(batch, -1)
	}
	u.pending, u.added = false, event.Revision
	for _, batch := range u.batches {
		c.count(batch, 1)
	}
	event.Added, h.named[uploadKey{u.name, false}] = u.left, u
	if u.erased > 0 {
		h.forget(u, true)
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

// Screens reports whether any of a holder's identifiers has been withdrawn.
func (c *Catalog) Screens(holder string) bool { return c.holder(holder).withdrawals }

// Withdrawn reports whether an identifier has been.
func (c *Catalog) Withdrawn(w Withdrawal) bool { return c.withdrawn[w] }

func (c *Catalog) noteErasure(records, time int64) {
	if records > 0 {
		c.unpurged = append(c.unpurged, erasure{c.Version, records, time})
	}
}

// notePurge follows a completion, which has deleted every older bucket.
func (c *Catalog) notePurge() {
	purged := schema.RecordsPurged{Version: c.Completed}
	for ; len(c.unpurged) > 0 && c.unpurged[0].version < c.Completed; c.unpurged = c.unpurged[1:] {
		purged.Records += c.unpurged[0].records
	}
	if purged.Records > 0 {
		c.Notices = append(c.Notices, purged)
	}
}

// Unpurged counts the records that were erased at a version or later, and whose
// bytes are still stored. since is when the first was, in Unix milliseconds.
func (c *Catalog) Unpurged(version uint64) (records, since int64) {
	for _, e := range c.unpurged {
		if e.version >= version {
			records, since = records+e.records, cmp.Or(since, e.time)
		}
	}
	return records, since
}
