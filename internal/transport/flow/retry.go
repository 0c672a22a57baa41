// Package flow decides how long to wait for the broker, when to try again, and how much to send at once.
package flow

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/schema"
)

// The bounds on one attempt, and on the pause between two.
const (
	FirstAttempt = time.Second
	LastAttempt  = 8 * time.Second
	firstPause   = 5 * time.Millisecond
	LastPause    = 250 * time.Millisecond
)

// Retry calls try, which talks to the broker, until it succeeds or ctx ends.
// try must be safe to repeat, and should return nil for any definite answer.
// Attempts start short, because a broker that has just died never answers.
// A limit of the broker ends it with ErrBrokerLimit.
func Retry(ctx context.Context, try func(context.Context) error) error {
	var pause Backoff
	var refusedSince time.Time
	for limit := FirstAttempt; ; {
		attempt, cancel := WithAttempt(ctx, limit)
		err := try(attempt)
		timedOut := attempt.Err() != nil
		cancel()
		if err == nil || errors.Is(err, nats.ErrConnectionClosed) {
			return err
		}
		switch refused, sure := permanent(err); {
		case refused == nil:
			refusedSince = time.Time{}
		case sure, !refusedSince.IsZero() && time.Since(refusedSince) > FirstAttempt:
			return refused
		case refusedSince.IsZero():
			refusedSince = time.Now()
		}
		if timedOut {
			limit = min(2*limit, LastAttempt)
		}
		if !pause.Wait(ctx) {
			return GiveUp(ctx, schema.ErrUnavailable.Withf("the broker did not answer in time (%v); check that it is running and has disk space", err))
		}
	}
}

// GiveUp returns timeout, unless ctx was cancelled: then nobody is to blame.
func GiveUp(ctx context.Context, timeout error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	return timeout
}

// Backoff is a pause that doubles. Its zero value is ready to use.
type Backoff struct{ last time.Duration }

// Next is the length of the next pause.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, firstPause), LastPause)
	return b.last
}

// Wait pauses, and reports whether ctx is still live.
func (b *Backoff) Wait(ctx context.Context) bool { return Sleep(ctx, b.Next()) }

// Sleep pauses for d, and reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Mutex is a lock that can be waited for with a context. It admits as many
// holders as its capacity, which for NewMutex is one.
type Mutex chan struct{}

// NewMutex returns an unlocked Mutex.
func NewMutex() Mutex { return make(Mutex, 1) }

// Lock takes the lock, or fails when ctx ends. While it waits, any Progress on its link counts as its own.
func (m Mutex) Lock(ctx context.Context) error {
	select {
	case m <- struct{}{}:
		return nil
	default:
	}
	if l := pacerOf(ctx); l != nil {
		wait := &blocked{PatienceOf(ctx)}
		l.blocked.Store(wait, nil)
		defer l.blocked.Delete(wait)
	}
	select {
	case m <- struct{}{}:
		return nil
	case <-ctx.Done():
		return GiveUp(ctx, schema.ErrUnavailable.Withf("timed out behind earlier work; check that the broker is running"))
	}
}

// Unlock releases the lock.
func (m Mutex) Unlock() { <-m }

// Signal wakes one loop. Notices that come before the loop listens count as one.
type Signal chan struct{}

// NewSignal returns a Signal that has not been notified.
func NewSignal() Signal { return make(Signal, 1) }

// Notify wakes the loop, and never blocks.
func (b Signal) Notify() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait waits for a notice, and reports whether ctx is still live. It also returns
// after a second, since one that crosses the network can be lost.
func (b Signal) Wait(ctx context.Context) bool {
	select {
	case <-b:
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
	return ctx.Err() == nil
}
