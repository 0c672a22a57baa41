package catalog

import (
	"maps"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file follows versions: their opening, their update keys, and their completion.

// Stale is the refusal of a version that is not the current one.
func Stale(asked, current uint64) error {
	return schema.ErrStale.Withf("version %d is not the current one, which is %d; read the ledger and try again", asked, current)
}

// OpenNext returns the entry that opens the next version on the way to the ledger's, or nil if that is open.
func (c *Catalog) OpenNext(ledgerVersion uint64) *Entry {
	if c.Version >= ledgerVersion {
		return nil
	}
	return &Entry{Open: c.Version + 1}
}

// Key returns the unspent update key that leads to a version.
func (c *Catalog) Key(version uint64) (at Location, have bool) {
	at, have = c.keys[version]
	return at, have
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

// CommitKey returns the entry that makes a draft of an update key count, or nil
// if it is not needed. A stored key makes way for it only if that is damaged.
func (c *Catalog) CommitKey(draft Location, damaged func(Location) bool) *Entry {
	version := draft.Version + 1
	if c.NeedsKey(version) {
		return &Entry{Key: &draft}
	}
	stored, have := c.Key(version)
	if have && stored != draft && damaged(stored) {
		return &Entry{Replacement: &draft}
	}
	return nil
}

func (c *Catalog) setKey(at Location) {
	c.keys[at.Version+1] = at
	c.objects[at.Object()] = true
}

// Before lists the batches that were uploaded before a version, and have anything left to re-encrypt.
func (c *Catalog) Before(version uint64) (numbers []int) {
	for i, b := range c.Batches {
		if b.Origin.Version < version && c.fates[i].left > 0 {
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

// Job describes the move of a batch to target. ready is false while an update key is missing.
func (c *Catalog) Job(batch int, target uint64) (job Job, ready bool) {
	job = Job{
		Batch:  batch,
		Origin: c.Batches[batch-1].Origin,
		Target: target,
		Keys:   c.Keys(target),
		Erased: c.fates[batch-1].erased,
	}
	reach := c.Completed + uint64(len(job.Keys))
	return job, job.Origin.Version >= target || reach >= target
}

// Complete returns the entry which says that nothing is older than a version, or nil if the log says so already.
func (c *Catalog) Complete(version uint64) *Entry {
	if c.Completed >= version {
		return nil
	}
	return &Entry{Completed: version}
}

func (c *Catalog) complete(version uint64) {
	for spent := c.Completed + 1; spent <= version; spent++ {
		delete(c.keys, spent)
	}
	maps.DeleteFunc(c.drafts, func(o Object, _ Draft) bool { return o.Version < version })
	c.Completed = version
	c.notePurge()
	c.Notices = append(c.Notices, schema.ReencryptionCompleted{Version: version, Batches: c.Holdings.Batches, Records: c.Holdings.Records})
}
