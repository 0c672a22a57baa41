// Package ca is the central authority. It holds the master secret key, issues a
// function key to each institution that the ledger says holds the function, and
// hands the cloud one update key for each new version.
package ca

import (
	"context"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/copies"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// authority is a running CA.
type authority struct {
	node    *party.Node
	secret  scheme.MasterSecretKey
	parcels parcels
}

// Run is the central authority until ctx ends, and then returns nil. On a
// deployment's first start it waits for the GM, and runs SystemSetup.
func Run(ctx context.Context, cfg agents.Config) error {
	return copies.Run(ctx, cfg, copies.Service{Role: schema.RoleCA, Serve: serve, CheckStandby: checkStandby})
}

func serve(ctx context.Context, node *party.Node) error {
	a := &authority{node: node}
	if err := node.Retry(ctx, "open the master keys", a.openMaster); err != nil {
		return err
	}

	bumps := []string{node.Namespace.Events(schema.SourceLedger, schema.KindVersionBumped, "*")}
	updates := newIssuer(a)
	return node.Run(ctx, a.newServer(), func(ctx context.Context) error {
		return node.Reconcile(ctx, "issue the update key", flow.NewSignal(), bumps, func(ctx context.Context) error {
			a.parcels.expire(time.Now(), node.KnownLedger().Version > 0)
			return updates.step(ctx)
		})
	})
}

// newServer lists the operations that the CA answers.
func (a *authority) newServer() *rpc.Server {
	server := a.node.NewServer()
	rpc.Handle(server, schema.OpMasterKey, a.masterKey)
	rpc.Handle(server, schema.OpFunctionKey, a.functionKey)
	rpc.Handle(server, schema.OpParcel, a.parcelChunk)
	rpc.Handle(server, schema.OpUpgradeCA, a.node.HandleUpgrade)
	return server
}
