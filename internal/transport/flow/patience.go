package flow

import (
	"context"
	"sync/atomic"
	"time"
)

// Patience is a time-out that starts again whenever the work under it makes progress.
type Patience struct {
	limit  time.Duration
	timer  *time.Timer
	cancel func()
	steps  atomic.Int64
	outer  *Patience // the one that the context had before, or nil
}

// NewPatience returns a context that ends once limit has passed with no renewal. The caller must Stop the Patience.
func NewPatience(ctx context.Context, limit time.Duration) (context.Context, *Patience) {
	p := &Patience{limit: limit, outer: patienceOf(ctx)}
	bounded := newExpiring(contextWithPatience(ctx, p))
	p.cancel = bounded.cancel
	p.timer = time.AfterFunc(limit, bounded.expire)
	return bounded, p
}

// WithPatience is NewPatience in the form of context.WithTimeout, for a caller that leaves the renewals to Progress.
func WithPatience(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, p := NewPatience(ctx, limit)
	return ctx, p.Stop
}

// Stop cancels the Patience's context.
func (p *Patience) Stop() {
	p.timer.Stop()
	p.cancel()
}

// Steps counts how often the Patience has been renewed.
func (p *Patience) Steps() int64 { return p.steps.Load() }

// Renew starts this time-out again, and every one around it. One that has run out stays so. p may be nil.
func (p *Patience) Renew() {
	for ; p != nil; p = p.outer {
		p.steps.Add(1)
		if p.timer.Stop() {
			p.timer.Reset(p.limit)
		}
	}
}

// Progress says that a part of a transfer has arrived. It renews the Patience of ctx, and
// that of everyone on the same connection who waits for a Mutex, which the transfer may hold.
func Progress(ctx context.Context) {
	patienceOf(ctx).Renew()
	if pacer := pacerOf(ctx); pacer != nil {
		pacer.renewLockWaiters()
	}
}
