package cloudstore

import (
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file is the part of the Catalog that groups batches into uploads.

// state is what has become of a batch. Its set is replaced, and never changed, so it can be handed out.
type state struct {
	upload *upload
	erased bitset.Set
	left   int
}

type upload struct {
	number  int
	name    string
	batches []int
	left    int64
	erased  int64 // since it was stored
	pending bool
	// These are the revisions that made it count, if it was pending, and that left nothing of it.
	added, ended int
}

// uploadKey is how a holder asks for an upload.
type uploadKey struct {
	name    string
	pending bool
}

type holder struct {
	uploads []*upload
	// named has those that a repeat resumes. One that has been taken away must be stored anew.
	named       map[uploadKey]*upload
	withdrawals bool
}

func (c *Catalog) holder(name string) *holder {
	if h := c.holders[name]; h != nil {
		return h
	}
	return &holder{named: map[uploadKey]*upload{}}
}

func (h *holder) upload(number int) *upload {
	if number < 1 || number > len(h.uploads) {
		return nil
	}
	return h.uploads[number-1]
}

func (c *Catalog) named(holder string, part schema.Part) *upload {
	return c.holder(holder).named[uploadKey{part.Upload, part.Pending}]
}

// Find returns the stored part, or a zero reply.
func (c *Catalog) Find(holder string, part schema.Part) schema.PartReply {
	u := c.named(holder, part)
	if u == nil || part.Index < 0 || part.Index >= len(u.batches) {
		return schema.PartReply{}
	}
	n := u.batches[part.Index]
	return schema.PartReply{Batch: n, Fingerprint: c.Batches[n-1].Fingerprint, Upload: u.number, Withdrawn: c.Batches[n-1].leftOut().Len()}
}

// ErrUploadErased refuses the rest of an upload whose beginning is gone.
var ErrUploadErased = schema.ErrConflict.Withf("the upload was erased or replaced while it was under way; upload it again if it is still wanted")

// Admit says why a batch may not be added next, or nil.
func (c *Catalog) Admit(b Batch) error {
	if b.Origin.Version != c.Version {
		return Stale(b.Origin.Version, c.Version)
	}
	next, u := 0, c.named(b.Holder, b.Part)
	if u != nil {
		next = len(u.batches)
	}
	erased := func(u *upload) bool { return u.name == b.Part.Upload && u.erased > 0 }
	switch {
	case b.Part.Index != next && slices.ContainsFunc(c.holder(b.Holder).uploads, erased):
		return ErrUploadErased
	case b.Part.Index != next:
		return schema.ErrInvalid.Withf("part %d of the upload came when part %d was due; commit the parts in order", b.Part.Index, next)
	case u != nil && u.added != 0:
		return schema.ErrConflict.Withf("an earlier upload of this name has fewer records; give this one a new name")
	case c.Holds(b.Origin.Object()):
		// A late copy of a commit must not bring back what has been erased since.
		return ErrUploadErased
	}
	return nil
}

func (c *Catalog) add(b Batch) {
	h, u := c.holder(b.Holder), c.named(b.Holder, b.Part)
	if u == nil {
		u = &upload{number: len(h.uploads) + 1, name: b.Part.Upload, pending: b.Part.Pending}
		c.holders[b.Holder], h.uploads, h.named[uploadKey{u.name, u.pending}] = h, append(h.uploads, u), u
	}
	s := state{upload: u, erased: b.leftOut()}
	s.left = b.Records - s.erased.Len()
	c.Batches, c.states = append(c.Batches, b), append(c.states, s)
	u.batches = append(u.batches, len(c.Batches))
	c.count(len(c.Batches), 1)
	c.objects[b.Origin.Object()], c.pieces = true, nil
	c.vital++
	c.Erases = c.Erases || s.erased.Len() > 0
	c.noteErasure(int64(b.Withdrawn.Len()), b.Time)
	c.Notices = append(c.Notices, b.Event(len(c.Batches)))
}

// count adds a batch to the totals, or with a sign of -1 takes it out of them.
func (c *Catalog) count(batch int, sign int64) {
	s := c.states[batch-1]
	if s.left <= 0 {
		return
	}
	s.upload.left += sign * int64(s.left)
	c.Bytes += sign * c.Batches[batch-1].Origin.Blob.Size
	if !s.upload.pending {
		c.Holdings.Batches += int(sign)
		c.Holdings.Records += sign * int64(s.left)
	}
}

// State is a batch, and what has become of it.
type State struct {
	Batch
	Number  int
	Upload  int // its number among the holder's
	Pending bool
	Erased  bitset.Set
	Left    int
}

// Served reports whether the batch has records that count.
func (s State) Served() bool { return s.Left > 0 && !s.Pending }

// State describes the batch of a number.
func (c *Catalog) State(number int) (State, error) {
	if number < 1 || number > len(c.Batches) {
		return State{}, schema.ErrNotFound.Withf("there is no batch %d", number)
	}
	s := c.states[number-1]
	return State{c.Batches[number-1], number, s.upload.number, s.upload.pending, s.erased, s.left}, nil
}

// StatesOf describes a holder's batches that have anything left, pending ones too.
func (c *Catalog) StatesOf(holder string) (states []State) {
	for _, u := range c.holder(holder).uploads {
		for _, number := range u.batches {
			if s, _ := c.State(number); s.Left > 0 {
				states = append(states, s)
			}
		}
	}
	return states
}

// Upload describes one of a holder's uploads, which count from 1.
func (c *Catalog) Upload(holder string, number int) (schema.UploadState, error) {
	u := c.holder(holder).upload(number)
	if u == nil {
		return schema.UploadState{}, schema.ErrNotFound.Withf("%q has no upload %d; `ehrshare uploads` lists them", holder, number)
	}
	return schema.UploadState{
		Upload: number, Batch: u.batches[0], Batches: len(u.batches), Records: u.left, Erased: u.erased, Pending: u.pending, Added: u.added, Ended: u.ended,
	}, nil
}
