// Package cloud stores ciphertexts, serves each institution their projections for
// its functions, erases them, and re-encrypts them after a revocation through a
// JetStream work queue. It never holds a key that decrypts.
package cloud

import (
	"cmp"
	"context"
	"runtime"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// NoWorkers is the Config.Workers that leaves the queue to processes that call RunWorker.
const NoWorkers = -1

// jobsPerWorker keeps a core busy while a batch is being fetched or synced to disk.
const jobsPerWorker = 2

// Config configures the cloud, or an extra worker.
type Config struct {
	agents.Config
	// Workers is how many cores this process gives to the queue. The default is all.
	// Each worker has a second batch in transit while it re-encrypts one.
	Workers int
	// BeforeJob, if set, is called before a worker starts on a batch. It can
	// block until its context ends, to throttle re-encryption or to hold it in a test.
	BeforeJob func(ctx context.Context, batch int)
	// PurgeWithin is how long an erased record's bytes may wait for a version. The
	// cloud then asks the GM for one. The default is a day.
	PurgeWithin time.Duration
}

type cloud struct {
	node    *party.Node
	store   *cloudstore.Store
	catalog *cloudstore.CatalogLog
	mover   *mover
	works   bool        // it has workers of its own
	wake    flow.Signal // wakes the coordinator

	drafts      *drafts
	identifiers *identifiers
	intake      intake
	keyCheck    keyCheck
	announcer   announcer
	reads       readLog
	projections *projections
	progress    progress
}

// Run is the cloud until ctx ends, and then returns nil. A deployment has one.
func Run(ctx context.Context, cfg Config) error {
	n, err := party.Open(ctx, cfg.Config, schema.RoleCloud)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer n.Close()
	c := &cloud{node: n, works: cfg.Workers >= 0, wake: flow.NewSignal(), announcer: announcer{mu: flow.NewMutex()}}
	if c.announcer.stored, _, err = party.LoadState[announced](n.Folder, announcedFile); err != nil {
		return err
	}
	if err := n.Retry(ctx, "open the storage", func(ctx context.Context) error { return c.open(ctx, n) }); err != nil {
		return party.Stopped(ctx, err)
	}
	patience := min(n.Timeout, party.DefaultTimeout) / 3 // well inside what a caller waits
	c.intake.patience = patience
	c.drafts = &drafts{store: c.store, catalog: c.catalog, patience: patience, byParty: map[string]*partyDrafts{}}
	c.mover = newMover(n, c.store, c.keyCheck.suspect)
	defer c.mover.keys.forget()
	c.identifiers = newIdentifiers(c.store)
	c.projections = newProjections()
	defer c.projections.forget()
	if err := c.store.Outcomes(ctx, c.noteOutcome); err != nil {
		return err
	}

	server := n.NewServer()
	rpc.Handle(server, schema.OpPutChunk, c.putChunk)
	rpc.Handle(server, schema.OpFindPart, c.findPart)
	rpc.Handle(server, schema.OpCommitBatch, c.commitBatch)
	rpc.Handle(server, schema.OpCommitKey, c.commitKey)
	rpc.Handle(server, schema.OpBegin, c.begin)
	rpc.Handle(server, schema.OpScreen, c.screen)
	rpc.Handle(server, schema.OpCommitPart, c.commitPart)
	rpc.Handle(server, schema.OpFinish, c.finish)
	rpc.Handle(server, schema.OpErase, c.erase)
	rpc.Handle(server, schema.OpUploads, c.uploads)
	rpc.Handle(server, schema.OpList, c.list)
	rpc.Handle(server, schema.OpSelect, c.selectRecords)
	rpc.Handle(server, schema.OpDescribe, c.describe)
	rpc.Handle(server, schema.OpRead, c.read)
	rpc.Handle(server, schema.OpStatus, c.status)
	rpc.Handle(server, schema.OpVerify, c.verify)
	rpc.Handle(server, schema.OpUpgradeCloud, n.HandleUpgrade)
	coordinator := &coordinator{cloud: c, node: n, store: c.store, announced: n.NewestKey()}
	purge := func(ctx context.Context) error {
		return c.purgeInTime(ctx, cmp.Or(cfg.PurgeWithin, defaultPurgeWithin))
	}
	return party.Stopped(ctx, n.Run(ctx, server, append(c.mover.workers(cfg, c.noteOwnOutcome), coordinator.run, c.watchCatalog, purge)...))
}

func (c *cloud) open(ctx context.Context, n *party.Node) (err error) {
	if err := cloudstore.Provision(ctx, n); err != nil {
		return err
	}
	if c.store, err = cloudstore.Open(ctx, n); err != nil {
		return err
	}
	c.catalog = c.store.NewCatalogLog()
	if err := c.checkCatalog(ctx); err != nil {
		return err
	}
	if err := c.checkAnnounced(); err != nil {
		return err
	}
	c.catalog.Peek(func(cat *cloudstore.Catalog) { c.store.SetPurging(cat.Erases) })
	if _, err := c.store.RepairQueue(ctx); err != nil {
		return err
	}
	_, err = c.current(ctx)
	return err
}

// RunWorker re-encrypts from the cloud's queue until ctx ends, and then returns
// nil. Its folder is that of a party enrolled as a worker. Any number may run.
func RunWorker(ctx context.Context, cfg Config) error {
	n, err := party.Open(ctx, cfg.Config, schema.RoleWorker)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer n.Close()
	var v *cloudstore.Store
	if err := n.Retry(ctx, "reach the cloud's storage", func(ctx context.Context) (err error) {
		v, err = cloudstore.Open(ctx, n)
		return err
	}); err != nil {
		return party.Stopped(ctx, err)
	}
	m := newMover(n, v, func() {}) // the cloud hears of the failed job
	defer m.keys.forget()
	// It stops once it has been removed, even if the broker would let it go on.
	follow := func(ctx context.Context) error {
		return n.Reconcile(ctx, "read the ledger", flow.NewSignal(), []string{n.LedgerEvents()}, func(ctx context.Context) error {
			_, err := n.ReadLedger(ctx)
			return err
		})
	}
	return party.Stopped(ctx, n.Run(ctx, n.NewServer(), append(m.workers(cfg, v.Tell), follow)...))
}

func (m *mover) workers(cfg Config, tell func(cloudstore.Outcome)) (loops []func(context.Context) error) {
	workers := max(cmp.Or(cfg.Workers, runtime.GOMAXPROCS(0)), 0)
	cores := make(flow.Mutex, workers)
	do := func(ctx context.Context, job cloudstore.Job) error {
		if cfg.BeforeJob != nil {
			cfg.BeforeJob(ctx, job.Batch)
		}
		_, err := m.move(ctx, job, cores)
		return err
	}
	for range jobsPerWorker * workers {
		loops = append(loops, func(ctx context.Context) error {
			return m.node.Retry(ctx, "take jobs", func(ctx context.Context) error { return m.store.Work(ctx, do, tell) })
		})
	}
	return loops
}

// current reads the ledger from its leader, and opens any version that is new in it.
func (c *cloud) current(ctx context.Context) (ledger.View, error) {
	if view, err := c.node.Sync(ctx); err != nil {
		return view, err
	}
	return c.known(ctx)
}

// known is current for the start of a request, whose check of its sender has just read the
// ledger. That is why a revocation counts from the moment that it is acknowledged.
func (c *cloud) known(ctx context.Context) (ledger.View, error) {
	view := c.node.KnownLedger()
	behind := false
	c.catalog.Peek(func(cat *cloudstore.Catalog) { behind = cat.Version < view.Version })
	if !behind {
		return view, nil
	}
	return view, c.catalog.Update(ctx, func(cat *cloudstore.Catalog) (*cloudstore.Record, error) {
		if cat.Version >= view.Version {
			return nil, nil
		}
		return &cloudstore.Record{Open: cat.Version + 1}, c.store.CreateBucket(ctx, cat.Version+1)
	})
}

// still is current for the end of a request. Its work took time, in which its sender may have been shut out.
func (c *cloud) still(ctx context.Context, caller schema.Party) (ledger.View, error) {
	view, err := c.current(ctx)
	if err == nil {
		err = view.Admit(caller)
	}
	return view, err
}
