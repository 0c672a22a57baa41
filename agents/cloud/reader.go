package cloud

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/reencrypt"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const uploadsPerReply = 200

// reader answers the requests that change no record.
type reader struct {
	storage
	node        *party.Node
	secrets     secrets
	coordinator *reencrypt.Coordinator
	room        *room
	projections *projections
	drafts      *drafts
	readLog     *readLog
	// inMemory bounds the whole batches that are held at once. One can be fetched while each core projects another.
	inMemory flow.Mutex
}

// selectRecords begins a computation.
func (r *reader) selectRecords(ctx context.Context, a allowed[schema.SelectRequest]) (none schema.Selection, err error) {
	cat, err := r.log.Latest(ctx)
	if err != nil {
		return none, err
	}
	selection, err := cat.Select(a.request)
	if err != nil {
		return none, err
	}
	right := schema.Right{Institution: a.institution, Function: a.request.Function}
	return selection, r.readLog.record(ctx, right, a.view.Version, cat, len(cat.Batches))
}

func (r *reader) describe(_ context.Context, a allowed[schema.DescribeRequest]) (schema.Description, error) {
	return a.catalog.Describe(a.request)
}

// read serves one chunk of a batch or of its projection.
func (r *reader) read(ctx context.Context, a allowed[schema.ReadRequest]) (none schema.ReadReply, err error) {
	batch, err := a.catalog.State(a.request.Batch)
	if err != nil {
		return none, err
	}
	reply := schema.ReadReply{Holder: batch.Holder, Upload: batch.Upload, Erased: batch.Erased}
	reply.Blob, reply.Data, err = r.chunk(ctx, a, batch)
	if cloudstore.Unreadable(err) {
		return none, r.diagnose(ctx, batch, err)
	}
	if err != nil {
		return none, err
	}
	right := schema.Right{Institution: a.institution, Function: a.request.Function}
	return reply, r.readLog.record(ctx, right, a.view.Version, r.log.Known(), batch.Number)
}

// chunk returns the chunk that is asked for, and describes the whole that it is cut from.
func (r *reader) chunk(ctx context.Context, a allowed[schema.ReadRequest], batch catalog.State) (whole schema.Blob, data []byte, err error) {
	req := a.request
	at, err := r.coordinator.Locate(ctx, req.Batch, req.Version)
	if err != nil {
		return whole, nil, err
	}
	if !req.Project || r.node.Projector == nil {
		if err := checkChunk(at.Blob, req); err != nil {
			return whole, nil, err
		}
		data, err = r.store.GetChunk(ctx, at.Object(), req.Index)
		return at.Blob, data, err
	}

	f, _ := a.view.Function(req.Function)
	p, err := r.projections.get(f, batch, at, func() (projection, error) { return r.project(ctx, f, batch, at) })
	if err != nil {
		return whole, nil, err
	}
	if err := checkChunk(p.blob, req); err != nil {
		return whole, nil, err
	}
	from, to := p.blob.Span(req.Index)
	return p.blob, p.data[from:to], nil
}

func checkChunk(whole schema.Blob, req schema.ReadRequest) error {
	if req.Index < 0 || req.Index >= whole.Chunks() {
		return schema.ErrNotFound.Withf("batch %d has no chunk %d", req.Batch, req.Index)
	}
	return nil
}

// project fetches a batch, and makes its projection for a function.
func (r *reader) project(ctx context.Context, f schema.Function, batch catalog.State, at catalog.Location) (none projection, err error) {
	options, err := r.secrets.projectOptions(f, batch.Batch)
	if err != nil {
		return none, err
	}
	if err := r.inMemory.Lock(ctx); err != nil {
		return none, err
	}
	defer r.inMemory.Unlock()
	stored, err := r.store.Get(ctx, at)
	if err != nil {
		return none, err
	}
	data, err := projectBatch(r.node.Projector, stored, options, batch.Erased)
	if err != nil {
		return none, err
	}
	return projection{schema.NewBlob(data, streams.ChunkSize(r.node.Conn)), data}, nil
}

func (r *reader) uploads(ctx context.Context, caller schema.Party, req schema.UploadsRequest) (none schema.UploadsReply, err error) {
	holder, err := catalog.HolderFor(r.node.KnownLedger(), caller, req.Holder)
	if err != nil {
		return none, err
	}
	cat, err := r.log.Latest(ctx)
	if err != nil {
		return none, err
	}
	return schema.UploadsReply{Uploads: cat.Uploads(holder, req.After, uploadsPerReply)}, nil
}

func (r *reader) status(ctx context.Context, _ schema.Party, _ schema.Empty) (none schema.CloudStatus, err error) {
	if _, err := r.gate.ledgerAtStart(ctx); err != nil {
		return none, err
	}
	cat, err := r.log.Latest(ctx)
	if err != nil {
		return none, err
	}
	status := cat.Status()
	if err := r.drafts.addTo(ctx, &status); err != nil {
		return none, err
	}
	r.coordinator.Describe(&status)
	status.Room = r.room.describe(ctx)
	return status, nil
}
