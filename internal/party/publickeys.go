package party

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// keyCache holds the master public key and the latest group key. The CA also
// keeps the one before, as an update key is made from two.
type keyCache struct {
	mu     flow.Mutex
	bucket jetstream.KeyValue
	master scheme.MasterPublicKey
	groups []scheme.GroupPublicKey
}

// Keys returns the public keys for one version. The ledger, which the GM signed, names both by their hashes.
func (n *Node) Keys(ctx context.Context, view ledger.View, version uint64) (scheme.MasterPublicKey, scheme.GroupPublicKey, error) {
	ctx = n.RPC.OnLink(ctx)
	cache := &n.keys
	if err := cache.mu.Lock(ctx); err != nil {
		return nil, nil, err
	}
	defer cache.mu.Unlock()
	if cache.master == nil {
		master, err := fetch[scheme.MasterPublicKey](ctx, n, view.MasterKey())
		if err != nil {
			return nil, nil, fmt.Errorf("fetch the master public key: %w", err)
		}
		cache.master = master
	}
	info := view.VersionInfo(version)
	epoch := Epoch(info)
	for _, group := range cache.groups {
		if group.Epoch() == epoch {
			return cache.master, group, nil
		}
	}
	// Older keys are dropped before the fetch, so that three large ones are never held at once.
	cache.groups = slices.DeleteFunc(cache.groups, func(group scheme.GroupPublicKey) bool {
		neededByCA := n.Identity.Role == schema.RoleCA && group.Epoch().Version+1 == version
		return !neededByCA
	})
	group, err := fetch[scheme.GroupPublicKey](ctx, n, info.GroupKey)
	if err == nil && group.Epoch() != epoch {
		err = errors.New("it is not the key that the ledger names")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("fetch the group key of version %d: %w", version, err)
	}
	cache.groups = append(cache.groups, group)
	return cache.master, group, nil
}

// ForgetGroupKeys frees the memory of those that Keys has fetched.
func (n *Node) ForgetGroupKeys(ctx context.Context) {
	if err := n.keys.mu.Lock(ctx); err != nil {
		return
	}
	defer n.keys.mu.Unlock()
	n.keys.groups = nil
}

// Broadcast fetches one function's update information.
func (n *Node) Broadcast(ctx context.Context, b schema.Broadcast) (scheme.UpdateInfo, error) {
	ctx = n.RPC.OnLink(ctx)
	if err := n.keys.mu.Lock(ctx); err != nil {
		return nil, err
	}
	defer n.keys.mu.Unlock()
	return fetch[scheme.UpdateInfo](ctx, n, b.Update)
}

// fetch parses an object of the public bucket. The caller holds the cache's lock.
func fetch[T scheme.Object](ctx context.Context, n *Node, blob schema.Blob) (object T, err error) {
	suites.MakeRoom(blob.Size)
	data, err := n.readPublic(ctx, blob)
	if err != nil {
		return object, err
	}
	return suites.Adopt[T](n.Suite, data)
}

// openBucket finds the public bucket, the first time that it is needed. The caller holds the cache's lock.
func (n *Node) openBucket(ctx context.Context) error {
	if n.keys.bucket != nil {
		return nil
	}
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	return flow.Retry(ctx, func(ctx context.Context) (err error) {
		n.keys.bucket, err = n.Public.KeyValue(ctx, n.Namespace.PublicBucket())
		return err
	})
}

// readPublic reads an object of the public bucket, and checks its hash. The caller holds the cache's lock.
func (n *Node) readPublic(ctx context.Context, blob schema.Blob) ([]byte, error) {
	if err := n.openBucket(ctx); err != nil {
		return nil, err
	}
	store := streams.ChunkStore{KV: n.keys.bucket, Timeout: n.Timeout}
	data, err := store.Get(ctx, blob.SHA256, blob)
	if errors.Is(err, streams.ErrMissing) || errors.Is(err, streams.ErrCorrupt) {
		return nil, schema.ErrDamaged.Withf("the broker has lost or altered it (%v); restore the broker's store from a backup", err)
	}
	return data, err
}

// CheckPublic reads every public key and broadcast that the ledger names. Without
// the current keys no right can be revoked, and an institution that is behind needs the rest.
func (n *Node) CheckPublic(ctx context.Context, view ledger.View) error {
	ctx = n.RPC.OnLink(ctx)
	if err := n.keys.mu.Lock(ctx); err != nil {
		return err
	}
	defer n.keys.mu.Unlock()
	if _, err := n.readPublic(ctx, view.MasterKey()); err != nil {
		return fmt.Errorf("the master public key: %w", err)
	}
	for version := view.Version; version >= 1; version-- {
		info := view.VersionInfo(version)
		if _, err := n.readPublic(ctx, info.GroupKey); err != nil {
			return fmt.Errorf("the group key of version %d: %w", version, err)
		}
		for _, b := range info.Broadcasts {
			if _, err := n.readPublic(ctx, b.Update); err != nil {
				return fmt.Errorf("the broadcast for %q at version %d: %w", b.Function, version, err)
			}
		}
	}
	return nil
}
