package reencrypt

import (
	"cmp"
	"context"
	"io"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file takes in the update keys that the CA sends.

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
// Config.AdmitKey has the last word, since the broker may be nearly full.
type intake struct {
	patience time.Duration

	mu        sync.Mutex
	firstRead time.Time // of those that are waiting for a key
	lastRead  time.Time
	urgent    uint64 // the keys up to this version come in if the limit allows
}

// readWaits notes a read that lacks the keys up to a version.
func (in *intake) readWaits(version uint64, now time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if now.Sub(in.lastRead) > readerGone {
		in.firstRead = now
	}
	in.lastRead = now
	if now.Sub(in.firstRead) >= in.patience {
		in.urgent = max(in.urgent, version)
	}
}

// admits reports whether there is room for the key that leads to a version.
func (in *intake) admits(cat *catalog.Catalog, version uint64) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	before := cat.Keys(version - 1)
	if len(before) < minKeys || version <= in.urgent {
		return true
	}
	needed := int64(len(before)+1) * before[0].Blob.Size
	return needed <= max(cat.Bytes/2, minKeyRoom)
}

// WantsKey reports whether the update key that leads to a version is still to come, or is to be replaced.
func (c *Coordinator) WantsKey(version uint64) bool {
	cat := c.cfg.Log.Known()
	stored, have := cat.Key(version)
	return cat.NeedsKey(version) || have && c.keyCheck.isDamaged(stored)
}

// AwaitRoom holds a chunk of an update key until the broker has room for the key. A refusal would only have it sent again at once.
func (c *Coordinator) AwaitRoom(ctx context.Context, version uint64) error {
	var pause flow.Backoff
	for {
		cat := c.cfg.Log.Known()
		nth := len(cat.Keys(version-1)) + 1
		// The CA sends one key at a time, and must get on to any that is damaged.
		if c.intake.admits(cat, version) && c.cfg.AdmitKey(nth) || c.keyCheck.anyDamaged(cat) {
			return nil
		}
		if !pause.Wait(ctx) {
			return schema.ErrUnavailable.Withf("the update key for version %d waits until re-encryption has spent earlier ones; if this lasts, check the workers", version)
		}
	}
}

// KeyChunkCame counts a new chunk of an update key as movement, so that a slow transfer is not reported as a stall.
func (c *Coordinator) KeyChunkCame() { c.progress.noteMovement() }

// CommitKey is the catalog's decision on a draft of an update key.
func (c *Coordinator) CommitKey(cat *catalog.Catalog, draft catalog.Location) *catalog.Entry {
	return cat.CommitKey(draft, c.keyCheck.isDamaged)
}

// ReadKeyBack reads a draft of an update key from the broker, and returns what check makes of
// its epoch, or of the reason why it is no key. It holds the key whole only for workers in this process.
func (c *Coordinator) ReadKeyBack(ctx context.Context, draft catalog.Location, check func(scheme.Epoch, error) error) error {
	suite, cache := c.cfg.Node.Suite, c.Mover.keys
	cache.dropBefore(c.cfg.Log.Known().Completed)
	if !c.cfg.HasWorkers || !cache.hasRoom(draft.Blob.Size) {
		return c.streamKeyBack(ctx, draft, check)
	}
	suites.MakeRoom(draft.Blob.Size)
	data, err := c.cfg.Store.Get(ctx, draft)
	if err != nil {
		return err
	}
	key, err := suites.Adopt[scheme.UpdateKey](suite, data)
	if err != nil {
		return check(scheme.Epoch{}, err)
	}
	if err := check(key.Epoch(), nil); err != nil {
		return err
	}
	cache.offer(draft, key)
	return nil
}

func (c *Coordinator) streamKeyBack(ctx context.Context, draft catalog.Location, check func(scheme.Epoch, error) error) error {
	stored, sink := io.Pipe()
	copied := make(chan error, 1)
	go func() {
		err := c.cfg.Store.Copy(ctx, sink, draft)
		sink.CloseWithError(err)
		copied <- err
	}()
	epoch, unusable := suites.CheckUpdateKey(c.cfg.Node.Suite, stored, draft.Blob.Size)
	_, _ = io.Copy(io.Discard, stored) // its error is the copy's, which tells damage from a bad key
	return cmp.Or(<-copied, check(epoch, unusable))
}
