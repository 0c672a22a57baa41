package catalog

import (
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// Batch is an acknowledged batch, as it was uploaded.
type Batch struct {
	Holder      string        `json:"holder"`
	Part        schema.Part   `json:"part"`
	Fingerprint string        `json:"fingerprint"`
	Records     int           `json:"records"` // its slots, whatever has become of them
	Origin      Location      `json:"origin"`  // where it was uploaded to
	Labels      schema.Labels `json:"labels,omitempty"`
	// Rounded has the columns in which its holder has rounded cells.
	Rounded bitset.Set `json:"rounded,omitempty"`
	// Blank has the slots of withdrawn identifiers whose rows the holder left out.
	Blank bitset.Set `json:"blank,omitempty"`
	// Withdrawn has the slots of those that came with their data. They were erased at Time, in Unix milliseconds.
	Withdrawn bitset.Set `json:"withdrawn,omitempty"`
	Time      int64      `json:"time,omitempty"`
}

// Numbered reports whether the holder has said that the batch's labels are row numbers.
func (b Batch) Numbered() bool { return b.Labels == schema.LabelRowNumbers }

// leftOut has the slots that never counted.
func (b Batch) leftOut() bitset.Set { return b.Blank.Union(b.Withdrawn) }

// Event is the one that announces the batch under a number.
func (b Batch) Event(number int) schema.BatchStored {
	return schema.BatchStored{
		Batch:   number,
		Holder:  b.Holder,
		Records: b.Records - b.leftOut().Len(),
		Version: b.Origin.Version,
		Bytes:   b.Origin.Blob.Size,
		Pending: b.Part.Pending,
	}
}

// fate is what has become of a batch since its upload.
type fate struct {
	upload int        // its number among the holder's
	erased bitset.Set // is replaced and never changed, so it can be handed out
	left   int        // counts the slots that are not erased
}

// State is a batch, and what has become of it.
type State struct {
	Batch
	Number  int
	Upload  int // its number among the holder's
	Offset  int // counts the slots of the upload's earlier batches
	Pending bool
	Erased  bitset.Set
	Left    int // counts the slots that are not erased
}

// Served reports whether the batch has records that count.
func (s State) Served() bool { return s.Left > 0 && !s.Pending }

// State describes the batch of a number.
func (c *Catalog) State(number int) (State, error) {
	if number < 1 || number > len(c.Batches) {
		return State{}, schema.ErrNotFound.Withf("there is no batch %d", number)
	}
	f := c.fates[number-1]
	u := c.uploadOf(number)
	b := c.Batches[number-1]
	return State{
		Batch:   b,
		Number:  number,
		Upload:  f.upload,
		Offset:  b.Part.Index * c.Batches[u.batches[0]-1].Records,
		Pending: u.pending,
		Erased:  f.erased,
		Left:    f.left,
	}, nil
}

// Empty reports whether a batch has no record left. Such a one is not re-encrypted, and goes with its bucket.
func (c *Catalog) Empty(number int) bool {
	s, _ := c.State(number)
	return s.Left == 0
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

// CommitBatch returns the entry that makes a batch count, or nil if its part is stored already.
//
// A withdrawn record that comes with its data is erased by the same entry. That happens if the
// holder does not screen its rows, or did so just before the withdrawal. hashes gives each
// slot's Withdrawal, and is nil if the holder has asked for such records to be stored.
func (c *Catalog) CommitBatch(b Batch, hashes func() []Withdrawal, now time.Time) (*Entry, error) {
	if c.Find(b.Holder, b.Part).Batch != 0 {
		return nil, nil
	}
	if err := c.Admit(b); err != nil {
		return nil, err
	}
	if hashes != nil && !b.Numbered() && c.Screens(b.Holder) {
		withdrawn := c.WithdrawnAmong(hashes()).Without(b.Blank)
		if withdrawn.Len() > 0 {
			b.Withdrawn = withdrawn
			b.Time = now.UnixMilli()
		}
	}
	return &Entry{Batch: &b}, nil
}

// Admit says why a batch may not be added next, or returns nil.
func (c *Catalog) Admit(b Batch) error {
	if b.Origin.Version != c.Version {
		return Stale(b.Origin.Version, c.Version)
	}
	if c.Dropped(b.Origin.Object()) {
		return ErrDraftDropped
	}
	h := c.holder(b.Holder)
	u := h.resumed(b.Part)
	due := 0
	if u != nil {
		due = len(u.batches)
	}
	erasedNamesake := func(u upload) bool { return u.name == b.Part.Upload && u.erased > 0 }
	switch {
	case b.Part.Index != due && slices.ContainsFunc(h.uploads, erasedNamesake):
		return ErrUploadErased
	case b.Part.Index != due:
		return schema.ErrInvalid.Withf("part %d of the upload came when part %d was due; commit the parts in order", b.Part.Index, due)
	case u != nil && u.added != 0:
		return schema.ErrConflict.Withf("an earlier upload of this name has fewer records; give this one a new name")
	case c.Holds(b.Origin.Object()):
		// A late copy of a commit must not bring back what has been erased since.
		return ErrUploadErased
	}
	return nil
}

func (c *Catalog) addBatch(b Batch) {
	h := c.keepHolder(b.Holder)
	u := h.resumed(b.Part)
	if u == nil {
		u = h.begin(b.Part)
	}
	number := len(c.Batches) + 1
	leftOut := b.leftOut()
	u.batches = append(u.batches, number)
	c.Batches = append(c.Batches, b)
	c.fates = append(c.fates, fate{upload: u.number, erased: leftOut, left: b.Records - leftOut.Len()})
	c.tally(number, +1)
	c.objects[b.Origin.Object()] = true
	delete(c.drafts, b.Origin.Object())
	c.vital++
	c.pieces = nil // they were planned without this batch
	if leftOut.Len() > 0 {
		c.Erases = true
	}
	c.noteErasure(int64(b.Withdrawn.Len()), b.Time)
	c.Notices = append(c.Notices, b.Event(number))
}

// tally adds a batch to the totals, or with a sign of -1 takes it out of them.
// A change to a batch stands between the two.
func (c *Catalog) tally(batch int, sign int64) {
	left := int64(c.fates[batch-1].left)
	if left <= 0 {
		return
	}
	u := c.uploadOf(batch)
	u.left += sign * left
	c.Bytes += sign * c.Batches[batch-1].Origin.Blob.Size
	if !u.pending {
		c.Holdings.Batches += int(sign)
		c.Holdings.Records += sign * left
	}
}
