package cloud

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// ledgerReader is the part of a party.Node that reads the ledger.
type ledgerReader interface {
	KnownLedger() ledger.View
	Sync(context.Context) (ledger.View, error)
}

// catalogLog is a cloudstore.CatalogLog.
type catalogLog interface {
	Known() *catalog.Catalog
	Latest(context.Context) (*catalog.Catalog, error)
	Update(context.Context, decision) (*catalog.Catalog, error)
}

// decision returns the next entry for a catalog, or nil if there is nothing left to do.
type decision = func(*catalog.Catalog) (*catalog.Entry, error)

// gate holds requests to the ledger. A request takes time, in which its sender may be removed
// or lose a right. So the gate reads the ledger again at the last moment: in commit, before
// a request changes the catalog, and in guarded, before a reply leaves for an institution.
type gate struct {
	ledger       ledgerReader
	log          catalogLog
	createBucket func(ctx context.Context, version uint64) error
}

// ledgerAtStart returns the ledger for the start of a request, and opens its new versions in the catalog.
// It needs no read of its own: the server has just read the ledger to check the request's sender.
func (g *gate) ledgerAtStart(ctx context.Context) (ledger.View, error) {
	view := g.ledger.KnownLedger()
	if g.log.Known().OpenNext(view.Version) == nil {
		return view, nil
	}
	_, err := g.log.Update(ctx, func(cat *catalog.Catalog) (*catalog.Entry, error) {
		entry := cat.OpenNext(view.Version)
		if entry == nil {
			return nil, nil
		}
		return entry, g.createBucket(ctx, entry.Open)
	})
	return view, err
}

// latestLedger reads the ledger from its leader, and opens its new versions in the catalog.
func (g *gate) latestLedger(ctx context.Context) (ledger.View, error) {
	if view, err := g.ledger.Sync(ctx); err != nil {
		return view, err
	}
	return g.ledgerAtStart(ctx)
}

func (g *gate) openLatestVersions(ctx context.Context) error {
	_, err := g.latestLedger(ctx)
	return err
}

// recheckCaller refuses a party that has been removed or given new keys since its request came.
func (g *gate) recheckCaller(ctx context.Context, caller schema.Party) (ledger.View, error) {
	view, err := g.latestLedger(ctx)
	if err != nil {
		return view, err
	}
	return view, view.Admit(caller)
}

// commit makes the change that a caller has asked for, and returns the catalog with it.
func (g *gate) commit(ctx context.Context, caller schema.Party, decide decision) (*catalog.Catalog, error) {
	if _, err := g.recheckCaller(ctx, caller); err != nil {
		return nil, err
	}
	return g.log.Update(ctx, decide)
}

// handler answers one operation.
type handler[Request, Reply any] func(context.Context, schema.Party, Request) (Reply, error)

// allowed is a request that its rule has let through, with what that rule saw.
type allowed[Request any] struct {
	institution string
	request     Request
	view        ledger.View
	catalog     *catalog.Catalog
}

// guarded makes the handler of an institution's request. The rule is applied before
// the work, and again after it, when a revocation or an erasure may have returned.
func guarded[Request, Reply any](
	g *gate,
	rule func(ledger.View, *catalog.Catalog, string, Request) error,
	work func(context.Context, allowed[Request]) (Reply, error),
) handler[Request, Reply] {
	return func(ctx context.Context, caller schema.Party, req Request) (none Reply, err error) {
		view, err := g.ledgerAtStart(ctx)
		if err != nil {
			return none, err
		}
		cat := g.log.Known()
		if err := rule(view, cat, caller.Name, req); err != nil {
			return none, err
		}
		reply, err := work(ctx, allowed[Request]{caller.Name, req, view, cat})
		if err != nil {
			return none, err
		}
		view, err = g.recheckCaller(ctx, caller)
		if err != nil {
			return none, err
		}
		// The erasure may have been another copy's, while this one was paused.
		cat, err = g.log.Latest(ctx)
		if err != nil {
			return none, err
		}
		if err := rule(view, cat, caller.Name, req); err != nil {
			return none, err
		}
		return reply, nil
	}
}
