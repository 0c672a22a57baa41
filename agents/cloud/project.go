package cloud

import (
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/reencrypt"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// projectBatch does the half of Dec that needs no key on a stored batch, and leaves out the erased slots.
func projectBatch(suite party.Projector, stored []byte, options scheme.ProjectOptions, erased bitset.Set) ([]byte, error) {
	batch, err := schema.ParseBatch(stored)
	if err != nil {
		return nil, err
	}
	ct, err := suites.Adopt[scheme.Ciphertext](suite, batch.Ciphertext)
	if err != nil {
		return nil, err
	}
	projected, err := suite.Project(ct, options)
	if err != nil {
		return nil, err
	}
	// Erasing comes after the noise, which would otherwise stand in an erased slot in the clear.
	if erased.Len() > 0 {
		return reencrypt.AppendWithout(nil, suite, batch.IDs, projected, erased)
	}
	identifiers := stored[:len(stored)-len(batch.Ciphertext)]
	return suites.Append(slices.Clip(identifiers), projected) // a copy, so that the whole batch can be freed
}

// projection is a batch for one function: the identifiers, and two polynomials.
type projection struct {
	blob schema.Blob
	data []byte
}

const (
	// keptProjections bounds the memory for them: one is at most 6 MB.
	keptProjections = 16
	// projectionIdle is how long they stay after their last use.
	projectionIdle = 10 * time.Second
)

// projectionKey is all that a projection's bytes depend on.
type projectionKey struct {
	function string
	at       catalog.Location
	erased   string // the set of slots
}

type keptProjection struct {
	key projectionKey
	projection
}

// projections keeps the latest projections that have several chunks, while those
// are being read. One that is dropped is made again with the same bytes.
type projections struct {
	mu   sync.Mutex
	kept []keptProjection // the oldest first
	idle *time.Timer
}

func newProjections() *projections {
	p := &projections{}
	p.idle = time.AfterFunc(projectionIdle, p.forget)
	return p
}

// get returns the projection of one copy of a batch, and calls project if it has not kept it.
func (p *projections) get(f schema.Function, batch catalog.State, at catalog.Location, project func() (projection, error)) (projection, error) {
	key := projectionKey{f.Name, at, string(batch.Erased)}
	if kept, found := p.find(key); found {
		return kept, nil
	}
	made, err := project()
	if err == nil && made.blob.Chunks() > 1 {
		p.keep(key, made)
	}
	return made, err
}

func (p *projections) find(key projectionKey) (projection, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, kept := range p.kept {
		if kept.key == key {
			p.idle.Reset(projectionIdle)
			return kept.projection, true
		}
	}
	return projection{}, false
}

func (p *projections) keep(key projectionKey, made projection) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle.Reset(projectionIdle)
	if len(p.kept) == keptProjections {
		p.kept = slices.Delete(p.kept, 0, 1)
	}
	p.kept = append(p.kept, keptProjection{key, made})
}

func (p *projections) forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle.Stop()
	p.kept = nil
}
