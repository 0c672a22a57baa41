package reencrypt

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// keyBudget bounds the cached update keys by their encoded size. One is always allowed.
	keyBudget = 256 << 20
	// keyIdle is how long a key stays in memory after its last use.
	keyIdle = 10 * time.Second
)

// keyCache holds decoded update keys while there is work for them.
type keyCache struct {
	suite   scheme.Scheme
	store   *cloudstore.Store
	suspect func()     // hears that a stored key could not be read
	loading flow.Mutex // so that the workers of one process fetch a key once

	mu   sync.Mutex
	keys map[uint64]scheme.UpdateKey // by the version that each leads out of
	idle *time.Timer
	busy int // moves under way; on a slow link one takes longer than keyIdle
}

func newKeyCache(suite scheme.Scheme, store *cloudstore.Store, suspect func()) *keyCache {
	c := &keyCache{suite: suite, store: store, suspect: suspect, loading: flow.NewMutex(), keys: map[uint64]scheme.UpdateKey{}}
	c.idle = time.AfterFunc(keyIdle, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.busy == 0 {
			clear(c.keys)
		}
	})
	return c
}

// hold keeps the keys until release is called.
func (c *keyCache) hold() (release func()) {
	add := func(n int) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.busy += n
		c.idle.Reset(keyIdle)
	}
	add(1)
	return func() { add(-1) }
}

// get returns a key, and drops those before version oldest, which are spent.
func (c *keyCache) get(ctx context.Context, at catalog.Location, oldest uint64) (scheme.UpdateKey, error) {
	c.dropBefore(oldest)
	if key := c.cached(at); key != nil {
		return key, nil
	}
	if err := c.loading.Lock(ctx); err != nil {
		return nil, err
	}
	defer c.loading.Unlock()
	if key := c.cached(at); key != nil {
		return key, nil
	}
	suites.MakeRoom(at.Blob.Size)
	data, err := c.store.Get(ctx, at)
	if cloudstore.Unreadable(err) {
		c.suspect()
		return nil, schema.ErrUnavailable.Withf("the stored update key cannot be read (%v); check that the ca is running, which sends it again", err)
	}
	if err != nil {
		return nil, err
	}
	key, err := suites.Adopt[scheme.UpdateKey](c.suite, data)
	if err != nil {
		return nil, err
	}
	c.keep(at, key)
	return key, nil
}

// dropBefore drops the keys that lead out of the versions before oldest.
func (c *keyCache) dropBefore(oldest uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.keys, func(version uint64, _ scheme.UpdateKey) bool { return version < oldest })
}

func (c *keyCache) cached(at catalog.Location) scheme.UpdateKey {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle.Reset(keyIdle)
	return c.keys[at.Version]
}

func (c *keyCache) hasRoom(size int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.fits(size)
}

// fits reports whether one more key stays within the budget. The caller holds mu.
func (c *keyCache) fits(size int64) bool {
	return len(c.keys) == 0 || int64(len(c.keys)+1)*size <= keyBudget
}

// keep caches a key that a move needs, if need be in the place of another.
func (c *keyCache) keep(at catalog.Location, key scheme.UpdateKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle.Reset(keyIdle)
	if !c.fits(at.Blob.Size) {
		// Each batch goes through the keys from the oldest up, so the newest is the one to drop.
		newest := slices.Max(slices.Collect(maps.Keys(c.keys)))
		delete(c.keys, newest)
	}
	c.keys[at.Version] = key
}

// offer caches a key that nobody needs yet, if there is room.
func (c *keyCache) offer(at catalog.Location, key scheme.UpdateKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle.Reset(keyIdle)
	if c.fits(at.Blob.Size) {
		c.keys[at.Version] = key
	}
}

func (c *keyCache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle.Stop()
	clear(c.keys)
}
