package cloud

import (
	"context"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the two things that the cloud asks of the GM.

// closeReads returns once no whole batch is served, which would show what has been erased or is pending.
func closeReads(ctx context.Context, n *party.Node, g *gate) error {
	if n.Projector == nil {
		return schema.ErrInvalid.Withf("the suite %s cannot erase or update records, or round them at upload; use the suite ring", n.Suite.Name())
	}
	view := n.KnownLedger()
	if since, closed := view.ReadsClosed(); closed && since <= view.Version {
		return nil
	}
	if _, err := party.CallNewer(ctx, n, schema.OpCloseReads, party.NewChange()); err != nil {
		return fmt.Errorf("the first erasure, update or rounded upload needs the gm and the ca: %w", err)
	}
	view, err := g.latestLedger(ctx)
	if err != nil {
		return err
	}
	if _, closed := view.ReadsClosed(); !closed {
		return schema.ErrUnavailable.Withf("the ledger does not yet say that whole-batch reads are closed")
	}
	return nil
}

// purgeInTime asks for a new version whenever an erased record, or a draft that may hold one, has waited for one as long as it may.
func purgeInTime(ctx context.Context, n *party.Node, g *gate, within time.Duration) error {
	return n.Reconcile(ctx, "ask the gm for a purge", flow.NewSignal(), nil, func(ctx context.Context) error {
		cat := g.log.Known()
		if !cat.PurgeDue(within, time.Now()) {
			return nil
		}
		req := schema.RotateRequest{Change: party.NewChange(), Reason: "erased records are due to be purged", From: cat.Version}
		if _, err := party.CallNewer(ctx, n, schema.OpRotate, req); err != nil {
			return err
		}
		return g.openLatestVersions(ctx)
	})
}
