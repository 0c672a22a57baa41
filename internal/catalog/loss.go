package catalog

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file tells whether entries that the broker has lost matter. A batch or a revision
// does. The cloud and the CA make a lost update key or completion again.

// Lacks names the batch or the revision that an event acknowledged, if the catalog does not have it. Otherwise it is empty.
func (c *Catalog) Lacks(event schema.Event) string {
	switch e := event.(type) {
	case schema.BatchStored:
		if e.Batch > 0 && (e.Batch > len(c.Batches) || c.Batches[e.Batch-1].Event(e.Batch) != e) {
			return fmt.Sprintf("batch %d, with %s of the holder %q", e.Batch, words.Count(e.Records, "record"), e.Holder)
		}
	case schema.RecordsChanged:
		if e.Revision > 0 && (e.Revision > c.Revision() || c.revisions[e.Revision-1].event != e) {
			return fmt.Sprintf("revision %d, which erased %s of the holder %q", e.Revision, words.Count(e.Erased, "record"), e.Holder)
		}
	}
	return ""
}

// Stamp goes into the header of the next entry, for Bridge. It counts the batches
// and the pieces of revisions so far, and gives the open version.
func (c *Catalog) Stamp() string { return fmt.Sprintf("%d %d", c.vital, c.Version) }

// Bridge makes up for the entries that are missing before one with this stamp.
// It reports false, and changes nothing, if any of them was a batch or a revision.
func (c *Catalog) Bridge(stamp string) bool {
	vital, opened, _ := strings.Cut(stamp, " ")
	version, err := strconv.ParseUint(opened, 10, 64)
	if err != nil || vital != strconv.Itoa(c.vital) {
		return false
	}
	c.Version = max(c.Version, version)
	return true
}
