package mi

import (
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file gets new keys: the user key from the GM, and function keys from the CA.

func unseal[T scheme.Object](n *party.Node, op schema.Operation, sealed []byte) (key T, err error) {
	data, err := n.Identity.Unseal(n.Namespace, op, sealed)
	if err != nil {
		return key, err
	}
	return scheme.Parse[T](n.Suite, data)
}

// fetchUserKey asks the GM for the user key, unless it is here. The caller holds fetching.
func (in *Institution) fetchUserKey(ctx context.Context) error {
	if in.userKey != nil {
		return nil
	}
	sealed, err := rpc.Call(ctx, in.node.RPC, schema.OpUserKey, schema.Empty{})
	if err != nil {
		return err
	}
	key, err := unseal[scheme.UserKey](in.node, schema.OpUserKey.Operation, sealed.Data)
	if err != nil {
		return err
	}
	if err := in.mu.Lock(ctx); err != nil {
		return err
	}
	defer in.mu.Unlock()
	if err := in.keyring.StoreUserKey(key); err != nil {
		return err
	}
	in.userKey = key
	return nil
}

// fetchKey asks the CA for a function key, and checks and stores it. The caller holds fetching.
func (in *Institution) fetchKey(ctx context.Context, right schema.Right) (scheme.FunctionKey, error) {
	key, err := in.requestKey(ctx, right.Function)
	if err != nil {
		return nil, err
	}
	// The CA may have seen more of the ledger than this institution had.
	view, err := in.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	g, err := findGrant(view, right)
	if err != nil {
		return nil, err
	}
	stored := party.FunctionKey{Function: right.Function, Granted: g.entry, GrantHash: g.hash, Key: key}
	if !g.issued(stored) {
		return nil, grantedAgain(right.Function)
	}
	if err := in.verifyKey(ctx, view, right.Function, key); err != nil {
		return nil, fmt.Errorf("the CA's key for %q: %w", right.Function, err)
	}
	if err := in.mu.Lock(ctx); err != nil {
		return nil, err
	}
	defer in.mu.Unlock()
	return key, in.storeKey(stored)
}

func (in *Institution) requestKey(ctx context.Context, function string) (scheme.FunctionKey, error) {
	n := in.node
	var sealed []byte
	// A parcel is stale if the CA restarts before all of it has been collected.
	err := n.WhileStale(ctx, func() error {
		parcel, err := rpc.Call(ctx, n.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: function})
		if err != nil {
			return err
		}
		sealed, err = n.Collect(ctx, parcel)
		return err
	})
	if err != nil {
		return nil, err
	}
	return unseal[scheme.FunctionKey](n, schema.OpFunctionKey.Operation, sealed)
}

// verifyKey checks a new key against the ledger's weights and the public keys.
func (in *Institution) verifyKey(ctx context.Context, view ledger.View, function string, key scheme.FunctionKey) error {
	if !matchesLedger(view, function, key) {
		return fmt.Errorf("%w: its version or weights are not the ledger's", scheme.ErrWrongKey)
	}
	masterKey, groupKey, err := in.node.Keys(ctx, view, key.Epoch().Version)
	if err != nil {
		return err
	}
	return in.node.Suite.VerifyKey(masterKey, groupKey, in.userKey, key)
}
