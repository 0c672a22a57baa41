// Package cloudstore is the cloud's storage on JetStream.
//
//	catalog stream    what counts, in one order: versions, batches, revisions, update keys, completions
//	pointers bucket   where each batch is now, if it has moved since its upload
//	a bucket for each version, with that version's ciphertexts and the update key that leads out of it
//
// Deleting a message leaves its bytes in the broker's files, and deleting a
// bucket does not. So when no batch is left in a version, its bucket goes, and
// with it the old ciphertexts, the abandoned uploads and the spent update key.
package cloudstore

import (
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// Location is an object in the bucket of one version.
type Location struct {
	Version uint64      `json:"version"`
	Name    string      `json:"name"`
	Blob    schema.Blob `json:"blob"`
}

// Batch is an acknowledged batch.
type Batch struct {
	Holder      string      `json:"holder"`
	Part        schema.Part `json:"part"`
	Fingerprint string      `json:"fingerprint"`
	Records     int         `json:"records"` // its slots, whatever has become of them
	Origin      Location    `json:"origin"`  // where it was uploaded to
	// Rounded has the columns in which its holder has rounded cells.
	Rounded bitset.Set `json:"rounded,omitempty"`
	// These are the slots of withdrawn identifiers. The holder has left out the Blank
	// ones. The Withdrawn ones came with their data, and were erased at Time.
	Blank     bitset.Set `json:"blank,omitempty"`
	Withdrawn bitset.Set `json:"withdrawn,omitempty"`
	Time      int64      `json:"time,omitempty"`
}

func (b Batch) leftOut() bitset.Set { return b.Blank.Union(b.Withdrawn) }

// Event is the one that announces the batch under a number.
func (b Batch) Event(number int) schema.BatchStored {
	return schema.BatchStored{
		Batch: number, Holder: b.Holder, Records: b.Records - b.leftOut().Len(),
		Version: b.Origin.Version, Bytes: b.Origin.Blob.Size, Pending: b.Part.Pending,
	}
}

// Record is one message of the catalog. Exactly one field is set.
type Record struct {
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
	// Completed says that no batch, and no bucket, is older than this version.
	Completed uint64 `json:"completed,omitempty"`
}

// restricts reports whether a cloud that passed over the record would serve what it must not.
func (r Record) restricts() bool {
	return r.Revision != nil || r.Batch != nil && (r.Batch.Part.Pending || r.Batch.leftOut().Len()+r.Batch.Rounded.Len() > 0)
}

// Catalog is what the records add up to. It does no I/O.
type Catalog struct {
	Version   uint64          // the one that takes uploads
	Completed uint64          // no batch is behind this one
	Batches   []Batch         // batch n is at index n-1, also if it is pending or erased
	Holdings  schema.Holdings // what counts now
	Bytes     int64           // of one copy of the batches that have anything left
	Fence     string          // the last one
	// Erases says that some record has been erased, so that only a worker which can purge will do.
	Erases bool
	// Notices holds the event that each batch, revision, purge and completion is owed, in order.
	Notices []schema.Event

	keys    map[uint64]Location // by the version that each leads to
	objects map[Object]bool     // every batch as uploaded, and every update key
	states  []state             // of the Batches
	holders map[string]*holder
	vital   int // counts the records that cannot be made again: batches, and pieces of revisions

	revisions []revision
	pieces    []Revision // of a revision whose last piece is yet to come
	requests  map[string]schema.RecordsChanged
	withdrawn map[Withdrawal]bool
	unpurged  []erasure
}

// NewCatalog returns an empty catalog.
func NewCatalog() *Catalog {
	return &Catalog{
		Completed: 1, keys: map[uint64]Location{}, objects: map[Object]bool{}, holders: map[string]*holder{},
		requests: map[string]schema.RecordsChanged{}, withdrawn: map[Withdrawal]bool{},
	}
}

// Apply takes the next record. A repeat, or one that came too late, changes nothing.
func (c *Catalog) Apply(r Record) {
	switch {
	case r.Open == c.Version+1:
		c.Version = r.Open
	case r.Batch != nil && c.Admit(*r.Batch) == nil:
		c.add(*r.Batch)
	case r.Revision != nil:
		c.addPiece(*r.Revision)
	case r.Key != nil && c.NeedsKey(r.Key.Version+1):
		c.setKey(*r.Key)
	case r.Replacement != nil && c.Completed <= r.Replacement.Version && r.Replacement.Version < c.Version:
		c.setKey(*r.Replacement)
	case r.Fence != "":
		c.Fence = r.Fence
	case c.Completed < r.Completed && r.Completed <= c.Version:
		for version := c.Completed + 1; version <= r.Completed; version++ {
			delete(c.keys, version)
		}
		c.Completed = r.Completed
		c.notePurge()
		c.Notices = append(c.Notices, schema.ReencryptionCompleted{Version: r.Completed, Batches: c.Holdings.Batches, Records: c.Holdings.Records})
	}
}

func (c *Catalog) setKey(at Location) {
	c.keys[at.Version+1], c.objects[at.Object()] = at, true
}

// Holds reports whether an object has been committed, and so is no draft.
func (c *Catalog) Holds(o Object) bool { return c.objects[o] }

// Key returns the unspent update key that leads to a version.
func (c *Catalog) Key(version uint64) (at Location, have bool) {
	at, have = c.keys[version]
	return at, have
}

// Stale is the refusal of a version that is not the current one.
func Stale(asked, current uint64) error {
	return schema.ErrStale.Withf("version %d is not the current one, which is %d; read the ledger and try again", asked, current)
}

// NeedsKey reports whether the update key that leads to a version is still to come.
func (c *Catalog) NeedsKey(version uint64) bool {
	_, have := c.keys[version]
	return !have && c.Completed < version && version <= c.Version
}

// Keys lists the unspent update keys that lead, without a gap, as far towards target as they can.
func (c *Catalog) Keys(target uint64) (keys []Location) {
	for version := c.Completed + 1; version <= target; version++ {
		key, ok := c.keys[version]
		if !ok {
			break
		}
		keys = append(keys, key)
	}
	return keys
}

// Before lists the batches that were uploaded before a version, and have anything left to re-encrypt.
func (c *Catalog) Before(version uint64) (numbers []int) {
	for i, b := range c.Batches {
		if b.Origin.Version < version && c.states[i].left > 0 {
			numbers = append(numbers, i+1)
		}
	}
	return numbers
}

// Job asks for one batch to be brought to version Target.
type Job struct {
	Batch  int        `json:"batch"`
	Origin Location   `json:"origin"`
	Target uint64     `json:"target"`
	Keys   []Location `json:"keys"`
	// Erased has the slots to purge. A job is made after its target has opened, so it has all that were erased before.
	Erased bitset.Set `json:"erased,omitempty"`
}

// Job describes the move of a batch to target. ok is false while an update key is missing.
func (c *Catalog) Job(batch int, target uint64) (job Job, ok bool) {
	job = Job{Batch: batch, Origin: c.Batches[batch-1].Origin, Target: target, Keys: c.Keys(target), Erased: c.states[batch-1].erased}
	return job, job.Origin.Version >= target || c.Completed+uint64(len(job.Keys)) >= target
}
