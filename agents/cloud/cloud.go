// Package cloud stores ciphertexts, serves each institution their projections for
// its functions, erases them, and re-encrypts them after a revocation through a
// JetStream work queue. It never holds a key that decrypts.
package cloud

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/copies"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/reencrypt"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// NoWorkers is the Config.Workers that leaves the queue to processes that call RunWorker.
const NoWorkers = -1

const defaultPurgeWithin = 24 * time.Hour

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
	// MaxStore is how many bytes the deployment may take on one node of the broker. The cloud refuses uploads
	// while there is still room under it to re-encrypt. It keeps to its account's max_file in any case.
	MaxStore int64
	// Quota is how many bytes each holder may store, and Quotas overrides it by name. 0 is no quota.
	Quota  int64
	Quotas map[string]int64
}

func (cfg Config) quotaOf(holder string) int64 {
	quota, named := cfg.Quotas[holder]
	if !named {
		quota = cfg.Quota
	}
	return max(quota, 0)
}

func (cfg Config) cores() int { return max(cmp.Or(cfg.Workers, runtime.GOMAXPROCS(0)), 0) }

// Run is the cloud until ctx ends, and then returns nil. A deployment has one at work.
func Run(ctx context.Context, cfg Config) error {
	return copies.Run(ctx, cfg.Config, copies.Service{
		Role:  schema.RoleCloud,
		Serve: func(ctx context.Context, n *party.Node) error { return serve(ctx, cfg, n) },
	})
}

// serve puts the cloud's parts together, and runs them.
func serve(ctx context.Context, cfg Config, n *party.Node) error {
	stored, err := openStorage(ctx, n)
	if err != nil {
		return err
	}
	gate := stored.gate
	keyed := secrets{n.Identity}
	patience := min(n.Timeout, party.DefaultTimeout) / 3 // well inside what a caller waits
	projections := newProjections()
	defer projections.forget()

	room := &room{
		maxStore: max(cfg.MaxStore, 0),
		quotaOf:  cfg.quotaOf,
		sizes:    n.Suite.Limits(),
		ledger:   n,
		log:      stored.log,
		measure:  stored.store.Measure,
		arriving: map[catalog.Object]*arrival{},
	}
	room.refreshBriefly(ctx, 0)
	warnOfUnknownHolders(n, cfg.Quotas)

	coordinator := reencrypt.NewCoordinator(reencrypt.Config{
		Node:           n,
		Store:          stored.store,
		Log:            stored.log,
		HasWorkers:     cfg.cores() > 0,
		ReaderPatience: patience,
		AdmitKey:       room.admitKey,
		OpenVersions:   gate.openLatestVersions,
		Announce:       stored.announcer.announceAndNote,
		Deleted:        projections.forget,
	})
	defer coordinator.Mover.Close()
	if err := stored.store.Outcomes(ctx, coordinator.Hear); err != nil {
		return err
	}

	drafts := newDrafts(stored.store, stored.log, patience)
	reclaimer := &reclaimer{
		node:    n,
		store:   stored.store,
		room:    room,
		drafts:  drafts,
		dropped: coordinator.Requeue,
		turn:    flow.NewMutex(),
		gone:    map[int]bool{},
	}
	receiver := &receiver{
		storage:     stored,
		node:        n,
		secrets:     keyed,
		coordinator: coordinator,
		drafts:      drafts,
		room:        room,
		reclaimer:   reclaimer,
	}
	editor := &editor{
		gate:        gate,
		secrets:     keyed,
		identifiers: newIdentifiers(stored.store.IDs),
		entryRoom:   func() int { return int(streams.ChunkSize(n.Conn)) },
		closeReads:  func(ctx context.Context) error { return closeReads(ctx, n, gate) },
		admit:       reclaimer.admitUpload,
		checkEntry:  room.checkUpdate,
		revised: func(ctx context.Context) error {
			projections.forget()
			coordinator.Wake() // a round may have been waiting for a batch that is now gone
			reclaimer.reclaimBriefly(ctx, false)
			return stored.announcer.announceStored(ctx)
		},
	}
	reader := &reader{
		storage:     stored,
		node:        n,
		secrets:     keyed,
		coordinator: coordinator,
		room:        room,
		projections: projections,
		drafts:      drafts,
		readLog:     newReadLog(n),
		inMemory:    make(flow.Mutex, runtime.GOMAXPROCS(0)+1),
	}

	editor.inspect = reader.inspect

	server := n.NewServer()
	route(server, receiver, editor, reader)
	rpc.Handle(server, schema.OpUpgradeCloud, n.HandleUpgrade)
	purge := func(ctx context.Context) error {
		return purgeInTime(ctx, n, gate, cmp.Or(cfg.PurgeWithin, defaultPurgeWithin))
	}
	loops := coordinator.Mover.Workers(cfg.cores(), cfg.BeforeJob, coordinator.HearOwn)
	loops = append(loops, coordinator.Run, stored.announcer.watch, reclaimer.run, drafts.watch(n), purge)
	return n.Run(ctx, server, loops...)
}

// warnOfUnknownHolders logs each quota that may be misspelt. It is no error, since the holder may be enrolled later.
func warnOfUnknownHolders(n *party.Node, quotas map[string]int64) {
	parties := n.KnownLedger().Parties()
	for name := range quotas {
		if !slices.ContainsFunc(parties, func(p schema.Party) bool { return p.Name == name && p.Role == schema.RoleHolder }) {
			n.Log.Warn("a quota names no enrolled holder; check its spelling", "holder", name)
		}
	}
}

// route says which part answers each operation, and by which rule an institution may ask for it.
func route(server *rpc.Server, receiver *receiver, editor *editor, reader *reader) {
	handle(server, schema.OpPutChunk, receiver.putChunk)
	handle(server, schema.OpFindPart, editor.resuming(receiver.findPart))
	handle(server, schema.OpCommitBatch, receiver.commitBatch)
	handle(server, schema.OpCommitPart, receiver.commitPart)
	handle(server, schema.OpCommitKey, receiver.commitKey)

	handle(server, schema.OpBegin, editor.begin)
	handle(server, schema.OpScreen, editor.screen)
	handle(server, schema.OpFinish, editor.finish)
	handle(server, schema.OpErase, editor.erase)

	handle(server, schema.OpList, guarded(reader.gate, catalog.MayList, reader.list))
	handle(server, schema.OpSelect, guarded(reader.gate, catalog.MaySelect, reader.selectRecords))
	handle(server, schema.OpDescribe, guarded(reader.gate, catalog.MayDescribe, reader.describe))
	handle(server, schema.OpRead, guarded(reader.gate, catalog.MayRead, reader.read))

	handle(server, schema.OpUploads, reader.uploads)
	handle(server, schema.OpStatus, reader.status)
	handle(server, schema.OpVerify, reader.verify)
}

// handle is rpc.Handle, and lets the caller tell a damaged catalog from any other failure.
func handle[Request, Reply any](server *rpc.Server, op schema.Op[Request, Reply], answer handler[Request, Reply]) {
	rpc.Handle(server, op, func(ctx context.Context, caller schema.Party, req Request) (Reply, error) {
		reply, err := answer(ctx, caller, req)
		if errors.Is(err, party.ErrDamaged) {
			err = schema.ErrDamaged.Withf("%v", err)
		}
		return reply, err
	})
}

// storage is what the cloud has on the broker, open and checked.
type storage struct {
	store     *cloudstore.Store
	log       *cloudstore.CatalogLog
	gate      *gate
	announcer *announcer
}

// openStorage waits for the broker, makes what is missing there, and refuses a catalog that has lost something.
func openStorage(ctx context.Context, n *party.Node) (s storage, err error) {
	noted, _, err := party.LoadState[note](n.Folder, noteFile)
	if err != nil {
		return s, err
	}
	err = n.Retry(ctx, "open the storage", func(ctx context.Context) (err error) {
		if err := cloudstore.Provision(ctx, n); err != nil {
			return err
		}
		s.store, err = cloudstore.Open(ctx, n)
		if err != nil {
			return err
		}
		s.log = s.store.NewCatalogLog()
		s.gate = &gate{ledger: n, log: s.log, createBucket: s.store.CreateBucket}
		s.announcer = newAnnouncer(n, s.log, noted)
		if err := s.announcer.checkCatalog(ctx); err != nil {
			return err
		}
		if err := noted.check(s.log.Known(), n.Folder.Dir); err != nil {
			return err
		}
		s.store.SetPurging(s.log.Known().Erases)
		if _, err := s.store.RepairQueue(ctx); err != nil {
			return err
		}
		return s.gate.openLatestVersions(ctx)
	})
	return s, err
}
