package mi

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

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
	// Old keys go first, a version at a time: they need no other agent, and each group key is fetched once.
	for version := in.oldest(ctx, view.Version) + 1; version <= view.Version; version++ {
		for _, t := range held {
			if _, err := in.advance(ctx, view, t, version); err != nil {
				return 0, err
			}
		}
	}
	for _, t := range held {
		// A right that was revoked a moment ago has a broadcast of its own on the way.
		if _, err := in.key(ctx, view, t); err != nil && !errors.Is(err, schema.ErrDenied) && !errors.Is(err, schema.ErrStale) {
			return 0, err
		}
	}
	return view.Version, nil
}

// dropRevoked reads the ledger and deletes each key that is not for a grant which lasts.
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

// dropUnlessHeld deletes a function's key if its grant has ended, or a restore has undone it. It needs mu.
func (in *Institution) dropUnlessHeld(view ledger.View, function string) error {
	// The key may have been stored since the view was read.
	if known := in.node.KnownLedger(); known.Head.Number > view.Head.Number {
		view = known
	}
	if key, ok := in.keys[function]; !ok || in.holds(view, key) {
		return nil
	}
	if err := in.keyring.Remove(function); err != nil {
		return err
	}
	delete(in.keys, function)
	in.node.Log.Info("deleted a revoked key", "function", function)
	return nil
}

// holds reports whether a key is that of a grant which lasts. After a restore, the
// numbers of entries and versions are used again, so none of them is enough.
func (in *Institution) holds(view ledger.View, key party.FunctionKey) bool {
	t, err := view.Authorize(schema.Right{Institution: in.node.Identity.Name, Function: key.Function})
	if err != nil || t.Granted != key.Granted {
		return false
	}
	grant := view.At(t.Granted)
	return (key.GrantHash == "" || key.GrantHash == grant.Head.Hash) && key.Key.Epoch().Version >= grant.Version && fits(view, key.Function, key.Key)
}

// fits reports whether a key has the function's weights, and is for a group key that the ledger names.
func fits(view ledger.View, function string, fsk scheme.FunctionKey) bool {
	f, _ := view.Function(function)
	x, err := party.Weights(f)
	version := fsk.Epoch().Version
	return err == nil && version >= 1 && version <= view.Version && fsk.Epoch() == party.Epoch(view.VersionInfo(version)) &&
		slices.EqualFunc(x, fsk.Weights(), func(a, b *big.Int) bool { return a.Cmp(b) == 0 })
}

// oldest is the version of the key that is furthest behind.
func (in *Institution) oldest(ctx context.Context, version uint64) uint64 {
	if in.mu.Lock(ctx) != nil {
		return version
	}
	defer in.mu.Unlock()
	for key := range maps.Values(in.keys) {
		version = min(version, key.Key.Epoch().Version)
	}
	return version
}

// key returns the key for a tenure, at the view's version or a later one. It
// asks the CA only for a grant that it has no key for yet.
func (in *Institution) key(ctx context.Context, view ledger.View, t ledger.Tenure) (scheme.FunctionKey, error) {
	if fsk, err := in.advance(ctx, view, t, view.Version); err != nil || fsk != nil {
		return fsk, err
	}
	// Waiting for the GM or the CA must not hold up the keys that are here already.
	if err := in.fetching.Lock(ctx); err != nil {
		return nil, schema.ErrUnavailable.Withf("the key for %q has not come in time; check that the ca and the gm are running", t.Function)
	}
	defer in.fetching.Unlock()
	if fsk, err := in.advance(ctx, view, t, view.Version); err != nil || fsk != nil {
		return fsk, err
	}
	if err := in.fetchUserKey(ctx); err != nil {
		return nil, err
	}
	return in.fetchKey(ctx, t.Right)
}

// advance runs KeyUpdate on each broadcast up to a version. It returns nil if the tenure has no key yet.
func (in *Institution) advance(ctx context.Context, view ledger.View, t ledger.Tenure, target uint64) (scheme.FunctionKey, error) {
	if err := in.mu.Lock(ctx); err != nil {
		return nil, err
	}
	defer in.mu.Unlock()
	if err := in.dropUnlessHeld(view, t.Function); err != nil {
		return nil, err
	}
	key := in.keys[t.Function]
	if key.Granted > t.Granted {
		return nil, schema.ErrStale.Withf("%q has been revoked and granted again", t.Function)
	}
	if key.Granted != t.Granted || in.usk == nil {
		return nil, nil
	}
	for version := key.Key.Epoch().Version + 1; version <= target; version++ {
		var err error
		if key.Key, err = in.update(ctx, view, key, version); err != nil {
			return nil, fmt.Errorf("update the key for %q to version %d: %w", t.Function, version, err)
		}
		if err := in.keep(key); err != nil {
			return nil, err
		}
	}
	return key.Key, nil
}

func (in *Institution) update(ctx context.Context, view ledger.View, key party.FunctionKey, version uint64) (scheme.FunctionKey, error) {
	broadcasts := view.VersionInfo(version).Broadcasts
	i := slices.IndexFunc(broadcasts, func(b schema.Broadcast) bool { return b.Function == key.Function })
	if i < 0 {
		return nil, errors.New("the ledger names no broadcast for it")
	}
	upi, err := in.node.Broadcast(ctx, broadcasts[i])
	if err != nil {
		return nil, err
	}
	mpk, gpk, err := in.node.Keys(ctx, view, version)
	if err != nil {
		return nil, err
	}
	return in.node.Suite.KeyUpdate(mpk, gpk, in.usk, key.Key, upi)
}

func (in *Institution) keep(key party.FunctionKey) error {
	if err := in.keyring.Store(key); err != nil {
		return err
	}
	in.keys[key.Function] = key
	return nil
}

func unseal[T scheme.Object](n *party.Node, op schema.Operation, sealed []byte) (key T, err error) {
	data, err := n.Identity.Unseal(n.Namespace, op, sealed)
	if err != nil {
		return key, err
	}
	return scheme.Parse[T](n.Suite, data)
}

// fetchUserKey needs the fetching lock, under which alone usk is set.
func (in *Institution) fetchUserKey(ctx context.Context) error {
	if in.usk != nil {
		return nil
	}
	sealed, err := rpc.Call(ctx, in.node.RPC, schema.OpUserKey, schema.Empty{})
	if err != nil {
		return err
	}
	usk, err := unseal[scheme.UserKey](in.node, schema.OpUserKey.Operation, sealed.Data)
	if err != nil {
		return err
	}
	if err := in.mu.Lock(ctx); err != nil {
		return err
	}
	defer in.mu.Unlock()
	if err := in.keyring.StoreUserKey(usk); err != nil {
		return err
	}
	in.usk = usk
	return nil
}

func (in *Institution) fetchKey(ctx context.Context, right schema.Right) (scheme.FunctionKey, error) {
	n := in.node
	var sealed []byte
	// Stale means that the CA restarted in between.
	if err := n.WhileStale(ctx, func() error {
		parcel, err := rpc.Call(ctx, n.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: right.Function})
		if err == nil {
			sealed, err = n.Collect(ctx, parcel)
		}
		return err
	}); err != nil {
		return nil, err
	}
	fsk, err := unseal[scheme.FunctionKey](n, schema.OpFunctionKey.Operation, sealed)
	if err != nil {
		return nil, err
	}
	// The CA may have seen more of the ledger than this institution had.
	view, err := n.Sync(ctx)
	if err != nil {
		return nil, err
	}
	t, err := view.Authorize(right)
	if err != nil {
		return nil, err
	}
	if fsk.Epoch().Version < view.At(t.Granted).Version {
		return nil, schema.ErrStale.Withf("%q has been revoked and granted again", right.Function)
	}
	if err := in.verify(ctx, view, right.Function, fsk); err != nil {
		return nil, fmt.Errorf("the CA's key for %q: %w", right.Function, err)
	}
	if err := in.mu.Lock(ctx); err != nil {
		return nil, err
	}
	defer in.mu.Unlock()
	return fsk, in.keep(party.FunctionKey{Function: right.Function, Granted: t.Granted, GrantHash: view.At(t.Granted).Head.Hash, Key: fsk})
}

// verify checks a new key against the ledger's weights and the public keys.
func (in *Institution) verify(ctx context.Context, view ledger.View, function string, fsk scheme.FunctionKey) error {
	if !fits(view, function, fsk) {
		return fmt.Errorf("%w: its version or weights are not the ledger's", scheme.ErrWrongKey)
	}
	mpk, gpk, err := in.node.Keys(ctx, view, fsk.Epoch().Version)
	if err != nil {
		return err
	}
	return in.node.Suite.VerifyKey(mpk, gpk, in.usk, fsk)
}
