package ca

import (
	"context"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// functionKey gives an institution the key of a function that it holds. The key is for the current version, and never for an earlier one.
func (a *authority) functionKey(ctx context.Context, caller schema.Party, req schema.FunctionRequest) (schema.Parcel, error) {
	// The server has just read the ledger, to check the request. The caller's
	// keys, its right and its alias are all taken from this one view.
	view := a.node.KnownLedger()
	right := schema.Right{Institution: caller.Name, Function: req.Function}
	tenure, err := authorize(view, caller, right)
	if err != nil {
		return schema.Parcel{}, err
	}
	sealed, err := a.makeFunctionKey(ctx, view, caller, req.Function)
	if err != nil {
		return schema.Parcel{}, err
	}

	// A revocation may return during any slow step, so the ledger is read again after each.
	if err := a.recheckTenure(ctx, caller, tenure); err != nil {
		return schema.Parcel{}, err
	}
	// The event comes first, so that every key that leaves is on record.
	if err := a.node.Publish(ctx, schema.KeyIssued{Right: right, Version: view.Version}, fmt.Sprint(tenure.Granted)); err != nil {
		return schema.Parcel{}, err
	}
	blob := schema.NewBlob(sealed, streams.ChunkSize(a.node.Conn))
	if err := a.recheckTenure(ctx, caller, tenure); err != nil {
		return schema.Parcel{}, err
	}
	return a.parcels.add(caller.Name, &parcel{tenure: &tenure, blob: blob, data: sealed, lastUsed: time.Now()}), nil
}

// makeFunctionKey runs FKeyGen, and seals the key to the caller.
func (a *authority) makeFunctionKey(ctx context.Context, view ledger.View, caller schema.Party, name string) ([]byte, error) {
	function, _ := view.Function(name)
	weights, err := party.Weights(function)
	if err != nil {
		return nil, err
	}
	master, group, err := a.node.Keys(ctx, view, view.Version)
	if err != nil {
		return nil, err
	}
	key, err := a.node.Suite.FKeyGen(a.secret, master, group, weights, view.Alias(caller.Name))
	if err != nil {
		return nil, err
	}
	data, err := key.MarshalBinary()
	if err != nil {
		return nil, err
	}
	// The key works only with the caller's user key. But the GM can derive every user key, so it is sealed as well.
	return party.Seal(a.node.Namespace, caller, schema.OpFunctionKey.Operation, data)
}

// recheckTenure reads the ledger, and refuses unless the caller may still have a key that was made under the tenure.
func (a *authority) recheckTenure(ctx context.Context, caller schema.Party, tenure ledger.Tenure) error {
	view, err := a.node.Sync(ctx)
	if err != nil {
		return err
	}
	current, err := authorize(view, caller, tenure.Right)
	if err != nil {
		return err
	}
	if current.Granted != tenure.Granted {
		return schema.ErrStale.Withf("the right was revoked and granted again since this key was made; ask for the key again")
	}
	return nil
}

// authorize returns the tenure by which a right is held, provided that the caller's keys are current.
func authorize(view ledger.View, caller schema.Party, right schema.Right) (ledger.Tenure, error) {
	if err := view.Admit(caller); err != nil {
		return ledger.Tenure{}, err
	}
	return view.Authorize(right)
}
