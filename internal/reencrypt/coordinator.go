// Package reencrypt brings stored batches to the current version.
//
// A Mover re-encrypts one batch at a time, in the cloud or in a worker's process.
// The cloud's Coordinator takes in the update keys, queues a job for each batch,
// reads the pointers, and deletes the old buckets.
package reencrypt

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// surveyEvery is how often a round looks for batches whose outcome was lost.
	surveyEvery = time.Second
	// repairEvery is how often the queue is looked at between rounds.
	repairEvery = 10 * time.Second
)

// Config is what a Coordinator needs of its cloud.
type Config struct {
	Node  *party.Node
	Store *cloudstore.Store
	Log   *cloudstore.CatalogLog
	// HasWorkers says that this process takes jobs too, and so has a use for each update key in memory.
	HasWorkers bool
	// ReaderPatience is how long a read waits for an update key before that is let in with no room for it.
	ReaderPatience time.Duration
	// AdmitKey reports whether the broker has room for the nth of the unspent update keys.
	AdmitKey func(nth int) bool
	// OpenVersions reads the ledger, and opens its new versions in the catalog.
	OpenVersions func(context.Context) error
	// Announce publishes the events that the catalog is owed.
	Announce func(context.Context) error
	// Deleted is called when the old buckets are gone, so that nothing of them stays in memory.
	Deleted func()
}

// Coordinator drives re-encryption. It keeps nothing that it cannot work out again after a restart.
//
// It works in rounds. A round keeps its target version until it completes, whatever
// revocations come meanwhile, so old versions keep being deleted.
type Coordinator struct {
	// Mover serves the cloud's reads, and its own workers.
	Mover *Mover

	cfg      Config
	wake     flow.Signal
	progress progress
	intake   intake
	keyCheck keyCheck
	requeue  atomic.Bool // the queue may have a job that cannot be done

	// Only Run uses the rest.
	keyEvents  *party.Newest
	keyWait    keyWait
	queued     []catalog.Location // the keys that the jobs in the queue name
	repaired   time.Time
	surveyed   time.Time
	reported   schema.ReencryptionProgress
	reportedAt time.Time
}

// NewCoordinator returns a Coordinator that is not yet running. Close its Mover after use.
func NewCoordinator(cfg Config) *Coordinator {
	c := &Coordinator{cfg: cfg, wake: flow.NewSignal(), keyEvents: cfg.Node.NewestKey()}
	c.intake.patience = cfg.ReaderPatience
	c.Mover = newMover(cfg.Node, cfg.Store, c.keyCheck.suspect)
	return c
}

// Wake has the Coordinator look at the catalog soon.
func (c *Coordinator) Wake() { c.wake.Notify() }

// Requeue has the round's jobs queued afresh, since one of its batches has been dropped from the broker.
func (c *Coordinator) Requeue() { c.requeue.Store(true) }

// Hear takes the report of a worker in another process.
func (c *Coordinator) Hear(o cloudstore.Outcome) {
	if !c.progress.hear(o) {
		return
	}
	if o.Problem != "" {
		c.keyCheck.suspect()
	}
	c.Wake()
}

// HearOwn is Hear for a move made in this process, which has just seen the pointer itself.
func (c *Coordinator) HearOwn(o cloudstore.Outcome) {
	if o.Problem != "" {
		c.Hear(o)
	} else if c.progress.arrived(o.Batch, o.Target) {
		c.Wake()
	}
}

// Describe adds the progress of re-encryption to the cloud's status.
func (c *Coordinator) Describe(status *schema.CloudStatus) {
	if status.Completed < status.Version {
		c.progress.describe(status)
	}
}

// Locate finds a batch at a version, for a read. It first re-encrypts one that is behind.
func (c *Coordinator) Locate(ctx context.Context, batch int, version uint64) (catalog.Location, error) {
	job, ready := c.cfg.Log.Known().Job(batch, version)
	if !ready {
		c.intake.readWaits(version, time.Now())
		return job.Origin, schema.ErrUnavailable.Withf("it is waiting for the update key of version %d; check that the ca is running", version)
	}
	if job.Origin.Version == version {
		return job.Origin, nil
	}
	at, err := c.Mover.move(ctx, job, flow.NewMutex()) // a read does not queue behind the workers
	if err != nil {
		return at, err
	}
	if at.Version != version {
		return at, catalog.Stale(version, at.Version)
	}
	c.HearOwn(cloudstore.Outcome{Batch: batch, Target: version})
	return at, nil
}

// Run drives the rounds until ctx ends.
func (c *Coordinator) Run(ctx context.Context) error {
	bumps := c.cfg.Node.Namespace.Events(schema.SourceLedger, schema.KindVersionBumped, "*")
	return c.cfg.Node.Reconcile(ctx, "finish re-encryption", c.wake, []string{bumps, c.keyEvents.Subject}, func(ctx context.Context) error {
		// Most wake-ups are a worker's outcome, and need only that batch's pointer.
		if time.Since(c.surveyed) >= surveyEvery || !c.progress.active() {
			if err := c.survey(ctx); err != nil {
				return err
			}
			c.surveyed = time.Now()
		}
		return c.advance(ctx)
	})
}

// survey starts a round if one is due, and repairs what would stall it.
func (c *Coordinator) survey(ctx context.Context) error {
	if c.requeue.Swap(false) {
		c.queued = nil
	}
	cat, err := c.readCatalog(ctx)
	if err != nil {
		return err
	}
	if err := c.cfg.Announce(ctx); err != nil {
		return err
	}
	keys := cat.Keys(cat.Version)
	if err := c.checkStoredKeys(ctx, keys); err != nil {
		return err
	}

	target := c.progress.report().Version
	underWay := cat.Completed < target && target <= cat.Completed+uint64(len(keys))
	if !underWay {
		target, err = c.nextTarget(ctx, cat.Completed, keys)
		if err != nil {
			return err
		}
		c.beginRound(cat.Completed, target)
	}
	round := keys[:target-cat.Completed]
	if len(round) == 0 {
		return c.keepReady(ctx, cat)
	}
	if slices.Equal(round, c.queued) {
		return c.sweep(ctx, target)
	}

	// The round is new, or one of its keys has been replaced, or one of its batches dropped.
	if err := c.publishProgress(ctx); err != nil {
		return err
	}
	if err := c.queue(ctx, target); err != nil {
		return err
	}
	c.queued = round
	return nil
}

// readCatalog reads the catalog, and brings the round's progress in line with it.
func (c *Coordinator) readCatalog(ctx context.Context) (*catalog.Catalog, error) {
	if err := c.cfg.OpenVersions(ctx); err != nil {
		return nil, err
	}
	cat, err := c.cfg.Log.Latest(ctx)
	if err != nil {
		return nil, err
	}
	c.cfg.Store.SetPurging(cat.Erases)
	// A batch with nothing left goes with its bucket. That is also how a round gets past a lost one.
	for _, batch := range c.progress.remaining() {
		if cat.Empty(batch) {
			c.progress.arrived(batch, cat.Version)
		}
	}
	c.progress.owe(cat.Completed < cat.Version)
	return cat, nil
}

// nextTarget is as far as one round can go with the stored keys. It is completed if none is ready.
func (c *Coordinator) nextTarget(ctx context.Context, completed uint64, keys []catalog.Location) (uint64, error) {
	if len(keys) == 0 {
		return completed, nil
	}
	announced, err := c.keyEvents.Read(ctx)
	if err != nil {
		return 0, err
	}
	stored := completed + uint64(len(keys))
	usable := c.keyWait.usable(max(announced, completed), stored, time.Now())
	return min(usable, completed+uint64(roundKeys(keys[0].Blob.Size))), nil
}

func (c *Coordinator) beginRound(completed, target uint64) {
	c.queued = nil
	if target == completed {
		c.progress.endRound()
		return
	}
	batches := c.cfg.Log.Known().Before(target)
	c.cfg.Node.Log.Info("re-encrypting", "version", target, "batches", len(batches))
	c.progress.beginRound(target, batches...)
}

// keepReady repairs, between rounds, the queue and the buckets that the next one needs.
func (c *Coordinator) keepReady(ctx context.Context, cat *catalog.Catalog) error {
	if time.Since(c.repaired) < repairEvery {
		return nil
	}
	if _, err := c.cfg.Store.RepairQueue(ctx); err != nil {
		return err
	}
	// A catalog that has lost its tail may ask for keys whose buckets are already deleted.
	for from := cat.Completed; from < min(cat.Version, cat.Completed+maxRoundKeys); from++ {
		if err := c.cfg.Store.CreateBucket(ctx, from); err != nil {
			return err
		}
	}
	c.repaired = time.Now()
	return nil
}

// queue starts from the newest batch, while reads start from the oldest, so
// that a worker and a read meet on one batch once and not on all of them.
func (c *Coordinator) queue(ctx context.Context, target uint64) error {
	cat := c.cfg.Log.Known()
	var jobs []catalog.Job
	for _, batch := range slices.Backward(c.progress.remaining()) {
		job, _ := cat.Job(batch, target)
		jobs = append(jobs, job)
	}
	return c.cfg.Store.ReplaceJobs(ctx, jobs)
}

// sweep makes up for lost outcomes and lost jobs, once the queue is empty.
func (c *Coordinator) sweep(ctx context.Context, target uint64) error {
	if busy, err := c.cfg.Store.RepairQueue(ctx); err != nil || busy {
		return err
	}
	if err := c.confirm(ctx, c.progress.remaining()); err != nil {
		return err
	}
	return c.queue(ctx, target)
}

// confirm reads pointers, which are the only evidence that a batch has moved.
func (c *Coordinator) confirm(ctx context.Context, batches []int) error {
	for _, batch := range batches {
		pointer, err := c.cfg.Store.Locate(ctx, batch, catalog.Location{})
		if err != nil {
			return err
		}
		c.progress.arrived(batch, pointer.Version)
	}
	return nil
}

// advance acts on the workers' reports, and completes the round if no batch is left.
func (c *Coordinator) advance(ctx context.Context) error {
	if !c.progress.active() {
		return nil
	}
	claimed, failing := c.progress.take()
	if err := c.confirm(ctx, claimed); err != nil {
		return err
	}
	for _, event := range failing {
		if err := c.report(ctx, event); err != nil {
			return err
		}
	}
	if err := c.publishProgress(ctx); err != nil {
		return err
	}
	now := c.progress.report()
	if now.Done < now.Total {
		return nil
	}
	return c.complete(ctx, now.Version)
}

func (c *Coordinator) publishProgress(ctx context.Context) error {
	now := c.progress.report()
	if !worthReporting(now, c.reported, time.Since(c.reportedAt)) {
		return nil
	}
	if err := c.report(ctx, now); err != nil {
		return err
	}
	c.reported = now
	c.reportedAt = time.Now()
	return nil
}

// report publishes how the round is going. If the event stream has no room, the round goes on without.
func (c *Coordinator) report(ctx context.Context, event schema.Event) error {
	err := c.cfg.Node.Publish(ctx, event, "")
	if flow.NoRoom(err) {
		return nil
	}
	return err
}

// complete deletes the old buckets before it says so. After a crash in between, the pointers lead here again.
func (c *Coordinator) complete(ctx context.Context, version uint64) error {
	if err := c.cfg.Store.ReplaceJobs(ctx, nil); err != nil {
		return err
	}
	if err := c.cfg.Store.DeleteBefore(ctx, version); err != nil {
		return err
	}
	c.Mover.keys.dropBefore(version)
	c.cfg.Deleted()
	_, err := c.cfg.Log.Update(ctx, func(cat *catalog.Catalog) (*catalog.Entry, error) { return cat.Complete(version), nil })
	if err != nil {
		return err
	}
	c.cfg.Node.Log.Info("re-encryption completed", "version", version)
	c.progress.endRound()
	c.progress.noteMovement()
	c.keyCheck.reset()
	c.Wake() // the next version may be waiting
	return c.cfg.Announce(ctx)
}
