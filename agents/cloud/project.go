package cloud

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// keptProjections bounds the memory for them: one is at most 6 MB.
	keptProjections = 16
	projectionIdle  = 10 * time.Second
)

// projected says which projection is meant.
type projected struct {
	function string
	at       cloudstore.Location
	left     int // it falls with each erasure
}

// projection is a batch for one function: the identifiers, and two polynomials.
type projection struct {
	of   projected
	blob schema.Blob
	data []byte
}

// projections keeps the latest that have several chunks, while those are being
// read. One that is dropped is made again with the same bytes.
type projections struct {
	making flow.Mutex // bounds the whole batches in memory

	mu   sync.Mutex
	kept []*projection
	idle *time.Timer
}

func newProjections() *projections {
	// One can be fetched while each core projects another.
	p := &projections{making: make(flow.Mutex, runtime.GOMAXPROCS(0)+1)}
	p.idle = time.AfterFunc(projectionIdle, p.forget)
	return p
}

func (p *projections) find(of projected) *projection {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.kept, func(k *projection) bool { return k.of == of }); i >= 0 {
		p.idle.Reset(projectionIdle)
		return p.kept[i]
	}
	return nil
}

func (p *projections) keep(made *projection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle.Reset(projectionIdle)
	p.kept = append(slices.Delete(p.kept, 0, max(0, len(p.kept)+1-keptProjections)), made)
}

func (p *projections) forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle.Stop()
	p.kept = nil
}

func (c *cloud) projectedChunk(ctx context.Context, f schema.Function, batch cloudstore.State, at cloudstore.Location, req schema.ReadRequest) (schema.Blob, []byte, error) {
	of := projected{f.Name, at, batch.Left}
	p := c.projections.find(of)
	if p == nil {
		data, err := c.project(ctx, f, batch, at)
		if err != nil {
			return schema.Blob{}, nil, err
		}
		if p = (&projection{of, schema.NewBlob(data, streams.ChunkSize(c.node.Conn)), data}); p.blob.Chunks() > 1 {
			c.projections.keep(p)
		}
	}
	if err := checkChunk(p.blob, req); err != nil {
		return p.blob, nil, err
	}
	from, to := p.blob.Span(req.Index)
	return p.blob, p.data[from:to], nil
}

// project does the half of Dec that needs no key, and adds the noise of the function's precision.
func (c *cloud) project(ctx context.Context, f schema.Function, batch cloudstore.State, at cloudstore.Location) ([]byte, error) {
	x, err := party.Weights(f)
	if err != nil {
		return nil, err
	}
	width, err := precision.Width(f)
	if err != nil {
		return nil, err
	}
	options := scheme.ProjectOptions{Weights: x}
	if width > 0 {
		options.Noise = precision.Noise(c.node.Identity.KeyedHash("noise"), x, width, batch.Origin.Blob.SHA256, batch.Records)
	}

	if err := c.projections.making.Lock(ctx); err != nil {
		return nil, err
	}
	defer c.projections.making.Unlock()
	data, err := c.store.Get(ctx, at)
	if err != nil {
		return nil, err
	}
	stored, err := schema.ParseBatch(data)
	if err != nil {
		return nil, err
	}
	ct, err := suites.Adopt[scheme.Ciphertext](c.node.Projector, stored.Ciphertext)
	if err != nil {
		return nil, err
	}
	result, err := c.node.Projector.Project(ct, options)
	if err != nil {
		return nil, err
	}
	// Erasing comes after the noise, which would otherwise stand in an erased slot in the clear.
	if batch.Left < batch.Records {
		return withoutSlots(nil, c.node.Projector, stored.IDs, result, batch.Erased)
	}
	// The identifiers stay as they are, and the ciphertext ends the batch.
	return suites.Append(slices.Clip(data[:len(data)-len(stored.Ciphertext)]), result)
}

// withoutSlots appends to dst a batch with neither identifier nor ciphertext in the erased slots.
func withoutSlots(dst []byte, suite scheme.Projector, ids []string, ct scheme.Ciphertext, erased bitset.Set) ([]byte, error) {
	ct, err := suite.Erase(ct, slices.Collect(erased.All()))
	if err != nil {
		return nil, err
	}
	batch := schema.Batch{IDs: make([]string, len(ids))}
	for slot, id := range ids {
		if !erased.Has(slot) {
			batch.IDs[slot] = id
		}
	}
	head, err := batch.MarshalBinary()
	if err != nil {
		return nil, err
	}
	return suites.Append(append(dst, head...), ct)
}
