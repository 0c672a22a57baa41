package catalog

import (
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// This file follows the holders' drafts that were never committed. The cloud cannot tell which records
// one has, since any of its chunks may be missing. Its bytes go only with its bucket, also once it is
// dropped. So each draft of a holder that has had an erasure is owed a purge, as an erased record is.

// ErrDraftDropped has a holder send its batch again.
var ErrDraftDropped = schema.ErrStale.Withf("the draft was left so long that it made way for newer ones; send it again as a new attempt")

// Draft is a holder's draft that has been left.
type Draft struct {
	Holder  string `json:"holder"`
	Version uint64 `json:"version"`
	Name    string `json:"name"`
	Time    int64  `json:"time"` // of its last use, in Unix milliseconds
	// Dropped says that its chunks are to be deleted, and that no commit of it may land.
	Dropped bool `json:"dropped,omitempty"`
}

// Object names the draft's chunks.
func (d Draft) Object() Object { return Object{d.Version, d.Name} }

// NoteDraft returns the entry that records a draft, or nil if there is nothing to add. fence is a random name.
func (c *Catalog) NoteDraft(d Draft, fence string) *Entry {
	if !c.isNews(d) {
		return nil
	}
	return &Entry{Fence: fence, Draft: &d}
}

func (c *Catalog) isNews(d Draft) bool {
	if c.Holds(d.Object()) || d.Version < c.Completed {
		return false
	}
	noted, found := c.drafts[d.Object()]
	return !found || d.Dropped && !noted.Dropped
}

func (c *Catalog) addDraft(d Draft) {
	if !c.isNews(d) {
		return
	}
	if noted, found := c.drafts[d.Object()]; found {
		d.Time = min(d.Time, noted.Time)
	}
	c.drafts[d.Object()] = d
}

// HasNoted reports whether the catalog has recorded a draft, which is still on the broker.
func (c *Catalog) HasNoted(o Object) bool {
	_, found := c.drafts[o]
	return found
}

// Dropped reports whether a draft can no longer be committed.
func (c *Catalog) Dropped(o Object) bool { return c.drafts[o].Dropped }

// Erasers lists the holders that have had an erasure, and whose drafts may thus hold an erased record.
func (c *Catalog) Erasers() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.holders)), func(name string) bool { return c.holders[name].firstErasure == 0 })
}

// UnpurgedDrafts counts the recorded drafts of a version or a later one that may hold
// an erased record. since is when the first began to wait, in Unix milliseconds.
func (c *Catalog) UnpurgedDrafts(version uint64) (count int, since int64) {
	for _, d := range c.drafts {
		erased := c.holder(d.Holder).firstErasure
		if d.Version >= version && erased != 0 {
			count++
			since = Earlier(since, max(d.Time, erased))
		}
	}
	return count, since
}

// Earlier returns the first of two times in Unix milliseconds, of which 0 stands for none.
func Earlier(a, b int64) int64 {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
