package catalog

import (
	"crypto/sha256"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/encoding/cursor"
	"github.com/ehrshare/ehrshare/schema"
)

// This file makes and reads cursors. A cursor says which results an institution has already.

// start is the cursor before anything was stored.
const start = "0"

// moment is a state of the catalog. Slots never move, so two numbers fix it.
type moment struct {
	batches, revision int
	// skipped has the batches that the computation of that moment left out.
	skipped bitset.Set
}

// scope is which results a cursor is about. An empty holder stands for all.
type scope struct{ function, holder string }

// cursor names a moment. Its hash tells it from one of another scope or deployment, or from before a restore.
func (c *Catalog) cursor(m moment, of scope) string {
	if m.batches == 0 {
		return start
	}
	text := c.Batches[m.batches-1].Origin.Blob.SHA256
	if m.revision > 0 {
		text += c.revisions[m.revision-1].attempt
	}
	if of != unscoped {
		text += fmt.Sprintf(" %q %q", of.function, of.holder)
	}
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%d-%d-%x", m.batches, m.revision, sum[:4])
}

// The text of the cursor is left out, since a refusal is published.
var errWrongCursor = schema.ErrInvalid.Withf("that cursor is for another function, holder or deployment, or is from before a restore; use the function and the --holder of the run that gave it, or start again with the cursor %s", start)

// parseCursor returns the moment that a cursor names. It refuses one whose computation did not cover all that is wanted.
func (c *Catalog) parseCursor(text string, wanted scope) (m moment, err error) {
	if text == "" || text == start {
		return m, nil
	}
	text, skipped, ok := cursor.Split(text, len(c.Batches))
	m.skipped = skipped
	_, err = fmt.Sscanf(text, "%d-%d-", &m.batches, &m.revision)
	inRange := 1 <= m.batches && m.batches <= len(c.Batches) && 0 <= m.revision && m.revision <= c.Revision()
	if !ok || err != nil || !inRange {
		return m, errWrongCursor
	}
	allHolders := scope{function: wanted.function}
	for _, covering := range []scope{wanted, allHolders, unscoped} {
		if c.cursor(m, covering) == text {
			return m, nil
		}
	}
	return m, errWrongCursor
}

// counted reports whether the computation of a moment had a batch's records.
func (c *Catalog) counted(batch int, at moment) bool {
	u := c.uploadOf(batch)
	return batch <= at.batches && !u.pending && u.added <= at.revision && !at.skipped.Has(batch)
}
