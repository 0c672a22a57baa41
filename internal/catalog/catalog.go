// Package catalog is what the cloud knows, and what it decides from that and from
// the ledger. It does no I/O: package cloudstore keeps its entries on the broker.
//
// The catalog is a log of Entry values, and a Catalog is what they add up to. A
// decision is a function of a Catalog, and returns a refusal or the entry to append.
package catalog

import (
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// Entry is one message of the log. Exactly one field is set, but Draft comes with a Fence.
type Entry struct {
	// Open starts a version. No batch of an older one can follow it, so the
	// batches before it are all that re-encryption has to move.
	Open  uint64 `json:"open,omitempty"`
	Batch *Batch `json:"batch,omitempty"`
	// Revision erases records, or makes a pending upload count, or both.
	Revision *Revision `json:"revision,omitempty"`
	// Key is an update key, in the bucket of the version that it leads out of.
	Key *Location `json:"key,omitempty"`
	// Replacement is an update key that takes the place of a damaged copy.
	Replacement *Location `json:"replacement,omitempty"`
	// Fence is a random name. Its only use is that no append begun before it can land after it.
	Fence string `json:"fence,omitempty"`
	// Draft records a holder's draft that has been left or is to be dropped.
	Draft *Draft `json:"draft,omitempty"`
	// Completed says that no batch, and no bucket, is older than this version.
	Completed uint64 `json:"completed,omitempty"`
}

// Catalog is the sum of the entries up to some point. Only Apply and Bridge change
// one. The log calls those on a Clone, so a Catalog that it has handed out never changes.
type Catalog struct {
	Version   uint64          // the one that takes uploads
	Completed uint64          // no batch is behind this version
	Batches   []Batch         // batch n is at index n-1, also if it is pending or erased
	Holdings  schema.Holdings // the batches and records that count
	Bytes     int64           // the size of one copy of the batches that have anything left
	Fence     string          // the last Entry.Fence
	// Erases says that some record has been erased, so that only a worker which can purge will do.
	Erases bool
	// Notices holds the event that each batch, revision, purge and completion is owed, in order.
	Notices []schema.Event
	// Rereads counts how often the log was read again from its start, after the broker
	// lost its end. Places in Notices can be compared only while it stays the same.
	Rereads int

	keys    map[uint64]Location // the unspent update keys, by the version that each leads to
	objects map[Object]bool     // every batch as it was uploaded, and every update key
	drafts  map[Object]Draft    // the recorded ones whose bytes are still on the broker
	fates   []fate              // what has become of each of the Batches
	holders map[string]*holder
	vital   int // counts the entries that cannot be made again: batches, and pieces of revisions

	revisions []revised
	pieces    []Revision // of a revision whose last piece is yet to come
	unpurged  []erasure
	history   history
}

// New returns an empty catalog.
func New() *Catalog {
	return &Catalog{
		Completed: 1,
		keys:      map[uint64]Location{},
		objects:   map[Object]bool{},
		drafts:    map[Object]Draft{},
		holders:   map[string]*holder{},
		history:   newHistory(),
	}
}

// Clone returns a copy to which entries can be applied while c is being read. The two
// share the slices that only grow, so applying to one clone of c spoils every other.
func (c *Catalog) Clone() *Catalog {
	clone := *c
	clone.keys = maps.Clone(c.keys)
	clone.objects = maps.Clone(c.objects)
	clone.drafts = maps.Clone(c.drafts)
	clone.fates = slices.Clone(c.fates)
	clone.holders = make(map[string]*holder, len(c.holders))
	for name, h := range c.holders {
		clone.holders[name] = h.clone()
	}
	clone.history.shared = true
	return &clone
}

// Apply takes the next entry. A repeat, or one that came too late, changes nothing.
func (c *Catalog) Apply(e Entry) {
	switch {
	case e.Open == c.Version+1:
		c.Version = e.Open
	case e.Batch != nil && c.Admit(*e.Batch) == nil:
		c.addBatch(*e.Batch)
	case e.Revision != nil:
		c.addPiece(*e.Revision)
	case e.Key != nil && c.NeedsKey(e.Key.Version+1):
		c.setKey(*e.Key)
	case e.Replacement != nil && c.Completed <= e.Replacement.Version && e.Replacement.Version < c.Version:
		c.setKey(*e.Replacement)
	case e.Fence != "":
		c.Fence = e.Fence
		if e.Draft != nil {
			c.addDraft(*e.Draft)
		}
	case c.Completed < e.Completed && e.Completed <= c.Version:
		c.complete(e.Completed)
	}
}

// Status is all of the cloud's status but the progress of re-encryption.
func (c *Catalog) Status() schema.CloudStatus {
	status := schema.CloudStatus{
		Holdings:  c.Holdings,
		Version:   c.Version,
		Completed: c.Completed,
		Uncounted: len(c.Batches) - c.Holdings.Batches,
	}
	status.Unpurged, status.UnpurgedSince = c.Unpurged(0)
	if c.Completed < c.Version {
		status.Behind = len(c.Before(c.Version))
	}
	return status
}
