// Package ca is the central authority. It holds the master secret key, issues a
// function key to each institution that the ledger says holds the function, and
// hands the cloud one update key for each new version.
package ca

import (
	"context"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

type authority struct {
	node    *party.Node
	msk     scheme.MasterSecretKey
	parcels parcels
}

// Run is the central authority until ctx ends, and then returns nil. On a
// deployment's first start it waits for the GM, and runs SystemSetup.
func Run(ctx context.Context, cfg agents.Config) error {
	n, err := party.Open(ctx, cfg, schema.RoleCA)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer n.Close()
	a := &authority{node: n}
	if err := n.Retry(ctx, "open the master keys", a.openMaster); err != nil {
		return party.Stopped(ctx, err)
	}

	server := n.NewServer()
	rpc.Handle(server, schema.OpMasterKey, a.masterKey)
	rpc.Handle(server, schema.OpFunctionKey, a.functionKey)
	rpc.Handle(server, schema.OpParcel, a.parcelChunk)
	rpc.Handle(server, schema.OpUpgradeCA, n.HandleUpgrade)
	bumps := []string{n.Namespace.Events(schema.SourceLedger, schema.KindVersionBumped, "*")}
	keys := &issuer{node: n, msk: a.msk, announced: n.NewestKey(), completed: n.NewestCompletion()}
	return party.Stopped(ctx, n.Run(ctx, server, func(ctx context.Context) error {
		return n.Reconcile(ctx, "issue the update key", flow.NewSignal(), bumps, func(ctx context.Context) error {
			a.parcels.expire(time.Now(), n.KnownLedger().Version > 0)
			return keys.step(ctx)
		})
	}))
}

// functionKey runs FKeyGen for the current version, and never for an earlier one.
func (a *authority) functionKey(ctx context.Context, caller schema.Party, req schema.FunctionRequest) (parcel schema.Parcel, err error) {
	// The keys, the right and the alias come from one view, which the request's own check has just read.
	view := a.node.KnownLedger()
	if err := view.Admit(caller); err != nil {
		return parcel, err
	}
	right := schema.Right{Institution: caller.Name, Function: req.Function}
	tenure, err := view.Authorize(right)
	if err != nil {
		return parcel, err
	}
	f, _ := view.Function(req.Function)
	x, err := party.Weights(f)
	if err != nil {
		return parcel, err
	}
	mpk, gpk, err := a.node.Keys(ctx, view, view.Version)
	if err != nil {
		return parcel, err
	}
	fsk, err := a.node.Suite.FKeyGen(a.msk, mpk, gpk, x, view.Alias(caller.Name))
	if err != nil {
		return parcel, err
	}
	data, err := fsk.MarshalBinary()
	if err != nil {
		return parcel, err
	}
	// The GM can derive every user key, so the key's own binding would not keep it out.
	sealed, err := party.Seal(a.node.Namespace, caller, schema.OpFunctionKey.Operation, data)
	if err != nil {
		return parcel, err
	}
	// Each step takes time, in which a revocation may have returned.
	if err := a.stillHolds(ctx, caller, tenure); err != nil {
		return parcel, err
	}
	// No key leaves unrecorded.
	if err := a.node.Publish(ctx, schema.KeyIssued{Right: right, Version: view.Version}, fmt.Sprint(tenure.Granted)); err != nil {
		return parcel, err
	}
	blob := schema.NewBlob(sealed, streams.ChunkSize(a.node.Conn))
	if err := a.stillHolds(ctx, caller, tenure); err != nil {
		return parcel, err
	}
	return a.parcels.wrap(caller.Name, &tenure, blob, sealed, time.Now()), nil
}

// stillHolds reads the ledger, and refuses unless the caller's keys and its tenure have lasted until now.
func (a *authority) stillHolds(ctx context.Context, caller schema.Party, tenure ledger.Tenure) error {
	view, err := a.node.Sync(ctx)
	if err == nil {
		err = view.Admit(caller)
	}
	if err != nil {
		return err
	}
	now, err := view.Authorize(tenure.Right)
	if err == nil && now.Granted != tenure.Granted {
		return schema.ErrStale.Withf("the right was revoked and granted again since this key was made; ask for the key again")
	}
	return err
}

func (a *authority) parcelChunk(ctx context.Context, caller schema.Party, req schema.ParcelRequest) (schema.Chunk, error) {
	data, tenure, err := a.parcels.chunk(caller.Name, req)
	if err == nil && tenure != nil {
		err = a.stillHolds(ctx, caller, *tenure)
	}
	if err != nil {
		return schema.Chunk{}, err
	}
	return schema.Chunk{Data: data}, nil
}
