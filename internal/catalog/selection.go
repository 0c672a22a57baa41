package catalog

import (
	"crypto/sha256"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file says which records a computation covers, and what has changed since an earlier one.

// start is the cursor before anything was stored.
const start = "0"

// moment is a state of the catalog. Slots never move, so two numbers fix it.
type moment struct{ batches, revision int }

// cursor names a moment. Its hash tells it from one of another deployment, or from before a restore.
func (c *Catalog) cursor(m moment) string {
	if m.batches == 0 {
		return start
	}
	text := c.Batches[m.batches-1].Origin.Blob.SHA256
	if m.revision > 0 {
		text += c.revisions[m.revision-1].attempt
	}
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%d-%d-%x", m.batches, m.revision, sum[:4])
}

// parseCursor returns the moment that a cursor names.
func (c *Catalog) parseCursor(cursor string) (m moment, err error) {
	if cursor == "" || cursor == start {
		return m, nil
	}
	_, err = fmt.Sscanf(cursor, "%d-%d-", &m.batches, &m.revision)
	inRange := 1 <= m.batches && m.batches <= len(c.Batches) && 0 <= m.revision && m.revision <= c.Revision()
	if err != nil || !inRange || c.cursor(m) != cursor {
		// The text is left out, since a refusal is published.
		return m, schema.ErrInvalid.Withf("that cursor is not one of this deployment's, or is from before a restore; start again with the cursor %s", start)
	}
	return m, nil
}

// counted reports whether a batch counted at a moment.
func (c *Catalog) counted(batch int, at moment) bool {
	u := c.uploadOf(batch)
	return batch <= at.batches && !u.pending && u.added <= at.revision
}

// Select lists what counts now and did not at a cursor, and the other way round. An empty holder stands for all.
func (c *Catalog) Select(holder, since string) (schema.Selection, error) {
	then, err := c.parseCursor(since)
	if err != nil {
		return schema.Selection{}, err
	}
	wanted := func(batch int) bool { return holder == "" || c.Batches[batch-1].Holder == holder }
	var read, rounded, reduced bitset.Set
	var records int64
	for batch := 1; batch <= len(c.Batches); batch++ {
		s, _ := c.State(batch)
		if s.Served() && wanted(batch) && !c.counted(batch, then) {
			read.Add(batch)
			records += int64(s.Left)
			rounded = rounded.Union(s.Rounded)
		}
	}
	for _, r := range c.revisions[then.revision:] {
		for batch := range r.erased {
			if wanted(batch) && c.counted(batch, then) {
				reduced.Add(batch)
			}
		}
	}
	return schema.Selection{
		Revision: c.Revision(),
		Cursor:   c.cursor(moment{len(c.Batches), c.Revision()}),
		Read:     read,
		Records:  records,
		Rounded:  rounded,
		Reduced:  reduced,
	}, nil
}

// Describe says whose a batch is, and which of its slots counted at a cursor and have been erased since.
func (c *Catalog) Describe(batch int, since string) (schema.Description, error) {
	s, err := c.State(batch)
	if err != nil {
		return schema.Description{}, err
	}
	then, err := c.parseCursor(since)
	if err != nil {
		return schema.Description{}, err
	}
	var removed bitset.Set
	if c.counted(batch, then) {
		for _, r := range c.revisions[then.revision:] {
			if slots := r.erased[batch]; slots != nil {
				removed = removed.Union(slots)
			}
		}
	}
	return schema.Description{Holder: s.Holder, Upload: s.Upload, Records: s.Left, Removed: removed}, nil
}
