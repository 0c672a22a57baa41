package flow

import (
	"context"
	"sync/atomic"
	"time"
)

// never stands in for a deadline. Given none, the NATS client would set a short one of its own.
const never = 10 * 365 * 24 * time.Hour

// expiring is a context that its maker ends with context.DeadlineExceeded, at a time that is not known beforehand.
type expiring struct {
	parent, life context.Context
	end          context.CancelCauseFunc
}

func newExpiring(parent context.Context) expiring {
	life, end := context.WithCancelCause(parent)
	return expiring{parent, life, end}
}

func (e expiring) expire()               { e.end(context.DeadlineExceeded) }
func (e expiring) Done() <-chan struct{} { return e.life.Done() }

// Value passes over life, or contexts made from this one would take their error from it.
func (e expiring) Value(key any) any { return e.parent.Value(key) }

// AfterFunc saves each context that is made from this one a goroutine.
func (e expiring) AfterFunc(f func()) (stop func() bool) { return context.AfterFunc(e.life, f) }

func (e expiring) Deadline() (time.Time, bool) {
	if deadline, ok := e.parent.Deadline(); ok {
		return deadline, true
	}
	return time.Now().Add(never), true
}

func (e expiring) Err() error {
	if context.Cause(e.life) == context.DeadlineExceeded { //nolint:errorlint // only expire's own
		return context.DeadlineExceeded
	}
	return e.life.Err()
}

// Patience is a time-out that starts again whenever the work under it moves.
type Patience struct {
	limit time.Duration
	timer *time.Timer
	steps atomic.Int64
	outer *Patience
}

type patienceKey struct{}

// PatienceOf returns the innermost Patience of ctx, or nil.
func PatienceOf(ctx context.Context) *Patience {
	p, _ := ctx.Value(patienceKey{}).(*Patience)
	return p
}

// WithPatience is context.WithTimeout for silence: it ends once limit has passed with no Progress.
func WithPatience(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	p := &Patience{limit: limit, outer: PatienceOf(ctx)}
	e := newExpiring(context.WithValue(ctx, patienceKey{}, p))
	p.timer = time.AfterFunc(limit, e.expire)
	return e, func() {
		p.timer.Stop()
		e.end(nil)
	}
}

// Steps counts how often it has been renewed.
func (p *Patience) Steps() int64 { return p.steps.Load() }

// Renew starts this time-out again, and all around it. p may be nil.
func (p *Patience) Renew() {
	for ; p != nil; p = p.outer {
		p.steps.Add(1)
		if p.timer.Stop() {
			p.timer.Reset(p.limit)
		}
	}
}

// Progress says that a part of a transfer has arrived. That renews the patience
// of ctx, and of whoever on its link waits for a Mutex, which the transfer may hold.
func Progress(ctx context.Context) {
	PatienceOf(ctx).Renew()
	if l := pacerOf(ctx); l != nil {
		for waiter := range l.blocked.Range {
			if p, ok := waiter.(*blocked); ok {
				p.patience.Renew()
			}
		}
	}
}
