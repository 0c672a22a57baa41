package ehrtest

import (
	"context"
	"sync"
)

// Hold keeps the workers in the middle of a re-encryption. A computation still
// works meanwhile, and brings the batches that it reads up to date by itself.
type Hold struct {
	d        *Deployment
	allowed  int // guarded by d.mu
	reached  chan struct{}
	reach    func()
	released chan struct{}
	release  func()
}

// HoldWorkers lets the workers start on this many more batches, and then holds
// them until Release. It releases any earlier Hold.
func (d *Deployment) HoldWorkers(after int) *Hold {
	h := &Hold{d: d, allowed: after, reached: make(chan struct{}), released: make(chan struct{})}
	h.reach = sync.OnceFunc(func() { close(h.reached) })
	h.release = sync.OnceFunc(func() { close(h.released) })
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.hold != nil {
		d.hold.Release()
	}
	d.hold = h
	return h
}

// beforeJob is where a Hold stops a worker.
func (d *Deployment) beforeJob(ctx context.Context, _ int) {
	d.mu.Lock()
	h := d.hold
	pass := h == nil || h.allowed > 0
	if h != nil && pass {
		h.allowed--
	}
	d.mu.Unlock()
	if pass {
		return
	}
	h.reach()
	select {
	case <-h.released:
	case <-ctx.Done():
	}
}

// Wait returns once a worker is being held.
func (h *Hold) Wait() {
	h.d.t.Helper()
	ctx, cancel := h.d.bounded()
	defer cancel()
	select {
	case <-h.reached:
	case <-ctx.Done():
		h.d.t.Fatalf("ehrtest: no worker was held within %v; revoke something, with more batches stored than were let through", h.d.config.Timeout)
	}
}

// Release lets the workers go on.
func (h *Hold) Release() { h.release() }
