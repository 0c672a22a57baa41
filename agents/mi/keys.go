package mi

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file keeps the keys in step with the ledger. It updates those of the rights that last, and deletes the others.

func (in *Institution) loadKeys() (err error) {
	in.userKey, err = in.keyring.UserKey()
	if err != nil {
		return err
	}
	in.keys, err = in.keyring.Keys()
	return err
}

// UpdateKeys returns once the institution has a current key for each function
// that it holds, and none for any other. That also happens in the background.
func (in *Institution) UpdateKeys(ctx context.Context) error {
	_, err := in.updateKeys(ctx)
	return err
}

// updateKeys returns the version that all keys have reached.
func (in *Institution) updateKeys(ctx context.Context) (uint64, error) {
	view, err := in.dropRevoked(ctx)
	if err != nil {
		return 0, err
	}
	held := ledger.Held(view.TenuresOf(in.node.Identity.Name))
	in.skipAhead(ctx, view, held...)
	// The keys that are here go first, as they need no other agent. They move together,
	// a version at a time, so that each group key is fetched once.
	oldest := in.oldestKeyVersion(ctx, view.Version)
	for version := oldest + 1; version <= view.Version; version++ {
		for _, t := range held {
			if _, err := in.moveKey(ctx, view, t, version); err != nil {
				return 0, err
			}
		}
	}
	for _, t := range held {
		_, err := in.currentKey(ctx, view, t)
		// A right that was revoked a moment ago has a broadcast of its own on the way.
		justRevoked := errors.Is(err, schema.ErrDenied) || errors.Is(err, schema.ErrStale)
		if err != nil && !justRevoked {
			return 0, err
		}
	}
	return view.Version, nil
}

// dropRevoked reads the ledger and deletes each key whose right is no longer held.
func (in *Institution) dropRevoked(ctx context.Context) (ledger.View, error) {
	view, err := in.node.Sync(ctx)
	if err != nil {
		return view, err
	}
	if err := in.mu.Lock(ctx); err != nil {
		return view, err
	}
	defer in.mu.Unlock()
	for function := range in.keys {
		if err := in.dropUnlessHeld(view, function); err != nil {
			return view, err
		}
	}
	return view, nil
}

// dropUnlessHeld deletes a function's key if its grant has ended, or a restore has undone it. The caller holds mu.
func (in *Institution) dropUnlessHeld(view ledger.View, function string) error {
	// The key may have been stored since the view was read.
	latest := in.node.KnownLedger()
	if latest.Head.Number > view.Head.Number {
		view = latest
	}
	key, found := in.keys[function]
	if !found || isHeld(view, in.node.Identity.Name, key) {
		return nil
	}
	if err := in.keyring.Remove(function); err != nil {
		return err
	}
	delete(in.keys, function)
	in.node.Log.Info("deleted a revoked key", "function", function)
	return nil
}

// oldestKeyVersion is the version of the key that is furthest behind, or the given one if none is behind that.
func (in *Institution) oldestKeyVersion(ctx context.Context, version uint64) uint64 {
	if err := in.mu.Lock(ctx); err != nil {
		return version
	}
	defer in.mu.Unlock()
	for _, key := range in.keys {
		version = min(version, key.Key.Epoch().Version)
	}
	return version
}

// currentKey returns the key for a tenure, at the view's version or a later one. It
// asks the CA only for a grant that it has no key for yet.
func (in *Institution) currentKey(ctx context.Context, view ledger.View, t ledger.Tenure) (scheme.FunctionKey, error) {
	if key, err := in.moveKey(ctx, view, t, view.Version); err != nil || key != nil {
		return key, err
	}
	// Waiting for the GM or the CA must not hold up the keys that are here already.
	if err := in.fetching.Lock(ctx); err != nil {
		return nil, schema.ErrUnavailable.Withf("the key for %q has not come in time; check that the ca and the gm are running", t.Function)
	}
	defer in.fetching.Unlock()
	// Another call may have fetched it meanwhile.
	if key, err := in.moveKey(ctx, view, t, view.Version); err != nil || key != nil {
		return key, err
	}
	if err := in.fetchUserKey(ctx); err != nil {
		return nil, err
	}
	return in.fetchKey(ctx, t.Right)
}

// moveKey moves a tenure's key up to a version, storing it at each step. It returns nil if the tenure has no key yet.
func (in *Institution) moveKey(ctx context.Context, view ledger.View, t ledger.Tenure, target uint64) (scheme.FunctionKey, error) {
	if err := in.mu.Lock(ctx); err != nil {
		return nil, err
	}
	defer in.mu.Unlock()
	if err := in.dropUnlessHeld(view, t.Function); err != nil {
		return nil, err
	}
	key := in.keys[t.Function]
	if key.Granted > t.Granted {
		return nil, grantedAgain(t.Function)
	}
	if key.Granted != t.Granted || in.userKey == nil {
		return nil, nil
	}
	for version := key.Key.Epoch().Version + 1; version <= target; version++ {
		updated, err := in.applyBroadcast(ctx, view, key, version)
		if err != nil {
			return nil, fmt.Errorf("update the key for %q to version %d: %w", t.Function, version, err)
		}
		key.Key = updated
		if err := in.storeKey(key); err != nil {
			return nil, err
		}
	}
	return key.Key, nil
}

// applyBroadcast returns the key for a version, from that for the one before.
func (in *Institution) applyBroadcast(ctx context.Context, view ledger.View, key party.FunctionKey, version uint64) (scheme.FunctionKey, error) {
	broadcasts := view.VersionInfo(version).Broadcasts
	i := slices.IndexFunc(broadcasts, func(b schema.Broadcast) bool { return b.Function == key.Function })
	if i < 0 {
		return nil, errors.New("the ledger names no broadcast for it")
	}
	update, err := in.node.Broadcast(ctx, broadcasts[i])
	if err != nil {
		return nil, err
	}
	masterKey, groupKey, err := in.node.Keys(ctx, view, version)
	if err != nil {
		return nil, err
	}
	return in.node.Suite.KeyUpdate(masterKey, groupKey, in.userKey, key.Key, update)
}

// storeKey puts a key on disk, and then to use. The caller holds mu.
func (in *Institution) storeKey(key party.FunctionKey) error {
	if err := in.keyring.Store(key); err != nil {
		return err
	}
	in.keys[key.Function] = key
	return nil
}
