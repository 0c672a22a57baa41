package cloud

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// readLog remembers the last ciphertexts-served event of each right, so that
// every read is covered by one and yet reading cannot flood the stream.
type readLog struct {
	mu   sync.Mutex
	last map[schema.Right]loggedRead
}

type loggedRead struct {
	version           uint64
	batches, revision int
	minute            int64
}

// recordRead records the read of the batches up to number last.
func (c *cloud) recordRead(ctx context.Context, view ledger.View, right schema.Right, last, revision int) error {
	minute := time.Now().Unix() / 60
	c.reads.mu.Lock()
	logged := c.reads.last[right]
	c.reads.mu.Unlock()
	if logged.version == view.Version && logged.minute == minute && logged.batches >= last && logged.revision == revision {
		return nil
	}
	event := schema.CiphertextsServed{Right: right, Version: view.Version}
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		event.Batches, event.Records, event.Revision = len(cat.Batches), cat.Holdings.Records, cat.Revision()
	})
	if err := c.node.Publish(ctx, event, strconv.FormatInt(minute, 10)); err != nil {
		return err
	}
	c.reads.mu.Lock()
	defer c.reads.mu.Unlock()
	if c.reads.last == nil {
		c.reads.last = map[schema.Right]loggedRead{}
	}
	c.reads.last[right] = loggedRead{view.Version, event.Batches, event.Revision, minute}
	return nil
}

// authorize refuses the start of a request by a right that is not held.
func (c *cloud) authorize(ctx context.Context, caller schema.Party, function string) (ledger.View, schema.Right, error) {
	right := schema.Right{Institution: caller.Name, Function: function}
	view, err := c.known(ctx)
	if err == nil {
		_, err = view.Authorize(right)
	}
	return view, right, err
}

func (c *cloud) list(ctx context.Context, caller schema.Party, req schema.FunctionRequest) (holdings schema.Holdings, err error) {
	view, right, err := c.authorize(ctx, caller, req.Function)
	if err != nil {
		return holdings, err
	}
	var revision int
	if err := c.catalog.Read(ctx, func(cat *cloudstore.Catalog) {
		holdings, revision = schema.Holdings{Batches: len(cat.Batches), Records: cat.Holdings.Records}, cat.Revision()
	}); err != nil {
		return holdings, refusal(err)
	}
	return holdings, c.recordRead(ctx, view, right, holdings.Batches, revision)
}

// selectRecords is list for records that can be pending or erased.
func (c *cloud) selectRecords(ctx context.Context, caller schema.Party, req schema.SelectRequest) (selection schema.Selection, err error) {
	view, right, err := c.authorize(ctx, caller, req.Function)
	if err == nil && req.Holder != "" {
		err = checkHolder(view, req.Holder)
	}
	if err != nil {
		return selection, err
	}
	var last int
	if err := c.catalog.Update(ctx, func(cat *cloudstore.Catalog) (_ *cloudstore.Record, err error) {
		last = len(cat.Batches)
		selection, err = cat.Select(req.Holder, req.Since)
		return nil, err
	}); err != nil {
		return selection, refusal(err)
	}
	return selection, c.recordRead(ctx, view, right, last, selection.Revision)
}

func (c *cloud) describe(ctx context.Context, caller schema.Party, req schema.DescribeRequest) (d schema.Description, err error) {
	if _, _, err := c.authorize(ctx, caller, req.Function); err != nil {
		return d, err
	}
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		if err = checkRevision(cat, req.Revision); err == nil {
			d, err = cat.Describe(req.Batch, req.Since)
		}
	})
	return d, err
}

// checkRevision makes a computation see all of a change or none of it.
func checkRevision(cat *cloudstore.Catalog, revision int) error {
	if revision != cat.Revision() {
		return schema.ErrOvertaken.Withf("records were erased or replaced while the computation ran")
	}
	return nil
}

// mayRead refuses a read that the ledger or the catalog does not allow.
func (c *cloud) mayRead(view ledger.View, right schema.Right, req schema.ReadRequest) (batch cloudstore.State, err error) {
	if _, err := view.Authorize(right); err != nil {
		return batch, err
	}
	if _, closed := view.ReadsClosed(); closed && !req.Project {
		return batch, schema.ErrDenied.Withf("this deployment no longer serves whole batches; upgrade ehrshare, whose compute asks only for a function's projection")
	}
	if req.Version != view.Version {
		return batch, cloudstore.Stale(req.Version, view.Version)
	}
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		if err = checkRevision(cat, req.Revision); err == nil {
			batch, err = cat.State(req.Batch)
		}
	})
	if err == nil && !batch.Served() {
		err = schema.ErrNotFound.Withf("batch %d is pending, or has been erased", req.Batch)
	}
	return batch, err
}

// read serves one chunk of a batch or of its projection, and first brings the batch up to date if it is behind.
func (c *cloud) read(ctx context.Context, caller schema.Party, req schema.ReadRequest) (none schema.ReadReply, err error) {
	right := schema.Right{Institution: caller.Name, Function: req.Function}
	view, err := c.known(ctx)
	if err != nil {
		return none, err
	}
	batch, err := c.mayRead(view, right, req)
	if err != nil {
		return none, err
	}
	reply, err := c.chunk(ctx, view, batch, req)
	if cloudstore.Unreadable(err) {
		err = c.diagnose(ctx, batch, err)
	}
	if err == nil {
		err = c.recordRead(ctx, view, right, req.Batch, req.Revision)
	}
	// The work above took time, in which a revocation or an erasure may have returned.
	if err == nil {
		view, err = c.still(ctx, caller)
	}
	if err == nil {
		_, err = c.mayRead(view, right, req)
	}
	if err != nil {
		return none, err
	}
	return reply, nil
}

func (c *cloud) chunk(ctx context.Context, view ledger.View, batch cloudstore.State, req schema.ReadRequest) (reply schema.ReadReply, err error) {
	at, err := c.locate(ctx, req.Batch, req.Version)
	if err != nil {
		return reply, err
	}
	reply = schema.ReadReply{Holder: batch.Holder, Upload: batch.Upload, Erased: batch.Erased}
	if req.Project && c.node.Projector != nil {
		f, _ := view.Function(req.Function)
		reply.Blob, reply.Data, err = c.projectedChunk(ctx, f, batch, at, req)
	} else {
		reply.Blob, reply.Data, err = c.wholeChunk(ctx, at, req)
	}
	return reply, err
}

// refusal lets a caller tell a damaged catalog from any other failure.
func refusal(err error) error {
	if errors.Is(err, party.ErrDamaged) {
		return schema.ErrDamaged.Withf("%v", err)
	}
	return err
}

func checkChunk(blob schema.Blob, req schema.ReadRequest) error {
	if req.Index < 0 || req.Index >= blob.Chunks() {
		return schema.ErrNotFound.Withf("batch %d has no chunk %d", req.Batch, req.Index)
	}
	return nil
}

func (c *cloud) wholeChunk(ctx context.Context, at cloudstore.Location, req schema.ReadRequest) (schema.Blob, []byte, error) {
	if err := checkChunk(at.Blob, req); err != nil {
		return at.Blob, nil, err
	}
	bucket, err := c.store.Bucket(ctx, at.Version)
	if err != nil {
		return at.Blob, nil, err
	}
	data, err := bucket.GetChunk(ctx, at.Name, req.Index)
	return at.Blob, data, err
}

func (c *cloud) locate(ctx context.Context, batch int, version uint64) (cloudstore.Location, error) {
	var job cloudstore.Job
	var err error
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		var ready bool
		if job, ready = cat.Job(batch, version); !ready {
			c.intake.readWaits(version, time.Now())
			err = schema.ErrUnavailable.Withf("it is waiting for the update key of version %d; check that the ca is running", version)
		}
	})
	if err != nil || job.Origin.Version == version {
		return job.Origin, err
	}
	at, err := c.mover.move(ctx, job, flow.NewMutex()) // a read does not queue behind the workers
	if err != nil {
		return at, err
	}
	if at.Version != version {
		return at, cloudstore.Stale(version, at.Version)
	}
	c.noteOwnOutcome(cloudstore.Outcome{Batch: batch, Target: version})
	return at, nil
}

func (c *cloud) status(ctx context.Context, _ schema.Party, _ schema.Empty) (status schema.CloudStatus, err error) {
	if _, err := c.known(ctx); err != nil {
		return status, err
	}
	err = c.catalog.Read(ctx, func(cat *cloudstore.Catalog) {
		status = schema.CloudStatus{Holdings: cat.Holdings, Version: cat.Version, Completed: cat.Completed, Uncounted: len(cat.Batches) - cat.Holdings.Batches}
		status.Unpurged, status.UnpurgedSince = cat.Unpurged(0)
		if cat.Completed < cat.Version {
			status.Behind = len(cat.Before(cat.Version))
			c.progress.describe(&status)
		}
	})
	return status, refusal(err)
}
