package reencrypt

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
)

// The pause between checks doubles between these, since each reads every unspent key.
const (
	firstKeyCheck = time.Second
	lastKeyCheck  = time.Minute
)

// keyCheck knows which stored update keys cannot be read, so that the CA is
// asked for them again. Such a key stays in the catalog until it is replaced,
// because a replica that was behind looks the same as a lost chunk.
type keyCheck struct {
	suspected atomic.Bool // a job has failed, or a key could not be read
	damaged   sync.Map    // a set of catalog.Location

	// Only Coordinator.Run uses these.
	pause time.Duration
	due   time.Time
}

// suspect asks for a check.
func (k *keyCheck) suspect() { k.suspected.Store(true) }

// reset follows a completed round, after which the next failure is checked at once.
func (k *keyCheck) reset() {
	k.pause = 0
	k.due = time.Time{}
}

func (k *keyCheck) isDamaged(at catalog.Location) bool {
	_, damaged := k.damaged.Load(at)
	return damaged
}

// anyDamaged reports whether a key is waiting to be replaced.
func (k *keyCheck) anyDamaged(cat *catalog.Catalog) bool {
	return slices.ContainsFunc(cat.Keys(cat.Version), k.isDamaged)
}

// checkStoredKeys reads the keys if one is suspected, and notes which are damaged.
func (c *Coordinator) checkStoredKeys(ctx context.Context, keys []catalog.Location) error {
	k := &c.keyCheck
	if time.Now().Before(k.due) || !k.suspected.Load() {
		return nil
	}
	for _, at := range keys {
		err := c.cfg.Store.Copy(ctx, io.Discard, at)
		if err == nil {
			k.damaged.Delete(at)
			continue
		}
		if !cloudstore.Unreadable(err) {
			return err
		}
		c.cfg.Node.Log.Error("a stored update key is damaged; waiting for the ca to send it again", "version", at.Version+1, "error", err)
		k.damaged.Store(at, true)
		// The whole bucket may be what is lost.
		if err := c.cfg.Store.CreateBucket(ctx, at.Version); err != nil {
			return err
		}
	}
	k.suspected.Store(false)
	k.pause = min(max(2*k.pause, firstKeyCheck), lastKeyCheck)
	k.due = time.Now().Add(k.pause)
	return nil
}
