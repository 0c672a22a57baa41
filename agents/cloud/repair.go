package cloud

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
)

// The pause between checks doubles between these, since each reads every unspent key.
const firstKeyCheck, lastKeyCheck = time.Second, time.Minute

// keyCheck finds the stored update keys that cannot be read, so that the CA is
// asked for them again. Such a key stays in the catalog until it is replaced,
// because a replica that was behind looks the same as a lost chunk.
type keyCheck struct {
	suspected atomic.Bool // a job has failed, or a key could not be read
	damaged   sync.Map    // of cloudstore.Location

	// Only the coordinator uses these.
	pause time.Duration
	due   time.Time
}

func (k *keyCheck) suspect() { k.suspected.Store(true) }

// settle follows a completed round, after which the next failure is checked at once.
func (k *keyCheck) settle() { k.pause, k.due = 0, time.Time{} }

// run reads the keys if there is cause.
func (k *keyCheck) run(ctx context.Context, c *cloud, keys []cloudstore.Location) error {
	if time.Now().Before(k.due) || !k.suspected.Load() {
		return nil
	}
	for _, at := range keys {
		err := c.store.Copy(ctx, io.Discard, at)
		if cloudstore.Unreadable(err) {
			c.node.Log.Error("a stored update key is damaged; waiting for the ca to send it again", "version", at.Version+1, "error", err)
			k.damaged.Store(at, true)
			err = c.store.CreateBucket(ctx, at.Version)
		} else if err == nil {
			k.damaged.Delete(at)
		}
		if err != nil {
			return err
		}
	}
	k.suspected.Store(false)
	k.pause = min(max(2*k.pause, firstKeyCheck), lastKeyCheck)
	k.due = time.Now().Add(k.pause)
	return nil
}

// wants reports whether the key that leads to a version is still to come, or is to be replaced.
func (k *keyCheck) wants(cat *cloudstore.Catalog, version uint64) bool {
	at, have := cat.Key(version)
	if !have {
		return cat.NeedsKey(version)
	}
	_, damaged := k.damaged.Load(at)
	return damaged
}

// anyDamaged reports whether a key is waiting to be replaced.
func (k *keyCheck) anyDamaged(cat *cloudstore.Catalog) bool {
	return slices.ContainsFunc(cat.Keys(cat.Version), func(at cloudstore.Location) bool { return k.wants(cat, at.Version+1) })
}
