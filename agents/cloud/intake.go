package cloud

import (
	"context"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// The unspent update keys may take half the room of the data, and always this many bytes and keys.
	minKeyRoom = 64 << 20
	minKeys    = 2
	// readerGone is the silence after which a reader is no longer taken to wait. It asks four times a second.
	readerGone = 3 * time.Second
)

// intake keeps update keys from piling up on the broker when revocations outrun
// re-encryption. The CA can make them at any time, so the later ones wait there.
// A read needs them all, so they are let in for a reader that has waited long.
type intake struct {
	patience time.Duration

	mu          sync.Mutex
	since, last time.Time // of the reads that are waiting for a key
	urgent      uint64    // the keys up to this version come in regardless
}

// readWaits notes a read that lacks the keys up to a version.
func (in *intake) readWaits(version uint64, now time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if now.Sub(in.last) > readerGone {
		in.since = now
	}
	if in.last = now; now.Sub(in.since) >= in.patience {
		in.urgent = max(in.urgent, version)
	}
}

// admits reports whether there is room for the key that leads to a version.
func (in *intake) admits(cat *cloudstore.Catalog, version uint64) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	before := cat.Keys(version - 1)
	if len(before) < minKeys || version <= in.urgent {
		return true
	}
	return int64(len(before)+1)*before[0].Blob.Size <= max(cat.Bytes/2, minKeyRoom)
}

// awaitRoom holds a chunk of an update key. A refusal would only have it sent again at once.
func (c *cloud) awaitRoom(ctx context.Context, version uint64) error {
	var pause flow.Backoff
	for {
		var room bool
		c.catalog.Peek(func(cat *cloudstore.Catalog) {
			// The CA sends one key at a time, and must get on to any that is damaged.
			room = c.intake.admits(cat, version) || c.keyCheck.anyDamaged(cat)
		})
		if room {
			return nil
		}
		if !pause.Wait(ctx) {
			return schema.ErrUnavailable.Withf("the update key for version %d waits until re-encryption has spent earlier ones; if this lasts, check the workers", version)
		}
	}
}
