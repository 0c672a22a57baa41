package cloud

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/reencrypt"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// RunWorker re-encrypts from the cloud's queue until ctx ends, and then returns
// nil. Its folder is that of a party enrolled as a worker. Any number may run.
func RunWorker(ctx context.Context, cfg Config) error {
	n, err := party.Open(ctx, cfg.Config, schema.RoleWorker)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer n.Close()
	var store *cloudstore.Store
	err = n.Retry(ctx, "reach the cloud's storage", func(ctx context.Context) (err error) {
		store, err = cloudstore.Open(ctx, n)
		return err
	})
	if err != nil {
		return party.Stopped(ctx, err)
	}
	mover := reencrypt.NewMover(n, store)
	defer mover.Close()
	// Reading the ledger stops a worker that has been removed, even if the broker would let it go on.
	followLedger := func(ctx context.Context) error {
		return n.Reconcile(ctx, "read the ledger", flow.NewSignal(), []string{n.LedgerEvents()}, func(ctx context.Context) error {
			_, err := n.ReadLedger(ctx)
			return err
		})
	}
	loops := append(mover.Workers(cfg.cores(), cfg.BeforeJob, store.Tell), followLedger)
	return party.Stopped(ctx, n.Run(ctx, n.NewServer(), loops...))
}
