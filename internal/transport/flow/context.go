package flow

import (
	"context"
	"time"
)

// These are the keys of the two values that this package keeps in a context.
type (
	patienceKey struct{}
	pacerKey    struct{}
)

func contextWithPatience(ctx context.Context, p *Patience) context.Context {
	return context.WithValue(ctx, patienceKey{}, p)
}

// patienceOf returns the innermost Patience of ctx, or nil.
func patienceOf(ctx context.Context) *Patience {
	p, _ := ctx.Value(patienceKey{}).(*Patience)
	return p
}

// With marks ctx as work on the Pacer's connection.
func (p *Pacer) With(ctx context.Context) context.Context {
	if pacerOf(ctx) == p {
		return ctx
	}
	return context.WithValue(ctx, pacerKey{}, p)
}

// pacerOf returns the Pacer of ctx, or nil.
func pacerOf(ctx context.Context) *Pacer {
	p, _ := ctx.Value(pacerKey{}).(*Pacer)
	return p
}

// farOff stands in for a deadline. Given none, the NATS client would set a short one of its own.
const farOff = 10 * 365 * 24 * time.Hour

// expiring is a context that its maker ends with context.DeadlineExceeded, at a time that is not known beforehand.
type expiring struct {
	parent context.Context
	life   context.Context // ends when this context does, but with context.Canceled as its error
	end    context.CancelCauseFunc
}

func newExpiring(parent context.Context) expiring {
	life, end := context.WithCancelCause(parent)
	return expiring{parent: parent, life: life, end: end}
}

func (e expiring) expire()               { e.end(context.DeadlineExceeded) }
func (e expiring) cancel()               { e.end(nil) }
func (e expiring) Done() <-chan struct{} { return e.life.Done() }

// Value asks the parent. If it asked life, package context would find that, and give its error to contexts made from this one.
func (e expiring) Value(key any) any { return e.parent.Value(key) }

// AfterFunc lets package context watch this context without a goroutine for each one that is made from it.
func (e expiring) AfterFunc(f func()) (stop func() bool) { return context.AfterFunc(e.life, f) }

func (e expiring) Deadline() (time.Time, bool) {
	if deadline, ok := e.parent.Deadline(); ok {
		return deadline, true
	}
	return time.Now().Add(farOff), true
}

func (e expiring) Err() error {
	if context.Cause(e.life) == context.DeadlineExceeded { //nolint:errorlint // only expire's own
		return context.DeadlineExceeded
	}
	return e.life.Err()
}
