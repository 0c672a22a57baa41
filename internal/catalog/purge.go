package catalog

import (
	"cmp"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

// This file follows erased records until re-encryption has taken their bytes off the broker.

// erasure is some records whose bytes are still in the buckets up to a version.
type erasure struct {
	version uint64
	records int64
	time    int64 // in Unix milliseconds
}

func (c *Catalog) noteErasure(records, time int64) {
	if records > 0 {
		c.unpurged = append(c.unpurged, erasure{c.Version, records, time})
	}
}

// notePurge follows a completion, which has deleted every older bucket.
func (c *Catalog) notePurge() {
	purged := schema.RecordsPurged{Version: c.Completed}
	for len(c.unpurged) > 0 && c.unpurged[0].version < c.Completed {
		purged.Records += c.unpurged[0].records
		c.unpurged = c.unpurged[1:]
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
			records += e.records
			since = cmp.Or(since, e.time)
		}
	}
	return records, since
}

// PurgeDue reports whether an erased record, or a draft that may hold one, has waited as long as it may for a new version.
func (c *Catalog) PurgeDue(within time.Duration, now time.Time) bool {
	records, since := c.Unpurged(c.Version)
	drafts, draftsSince := c.UnpurgedDrafts(c.Version)
	waiting := records > 0 || drafts > 0
	return waiting && now.Sub(time.UnixMilli(Earlier(since, draftsSince))) >= within
}
