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
// A limit of the broker ends it with ErrBrokerLimit, and a full cluster with what Diagnose finds.
func Retry(ctx context.Context, try func(context.Context) error) error {
	var pause Backoff
	var refusedSince time.Time // when the present run of refusals for a limit began
	began := time.Now()
	limit := FirstAttempt
	for {
		attempt, cancel := WithAttempt(ctx, limit)
		err := try(attempt)
		timedOut := attempt.Err() != nil
		cancel()
		if err == nil || errors.Is(err, nats.ErrConnectionClosed) {
			return err
		}
		certain, refusal := explainLimit(err)
		switch {
		case refusal == nil:
			refusedSince = time.Time{}
		case certain:
			return refusal
		case refusedSince.IsZero():
			refusedSince = time.Now()
		case time.Since(refusedSince) > FirstAttempt:
			return refusal
		}
		if full := Diagnose(ctx, time.Since(began)); full != nil {
			return full
		}
		if timedOut {
			limit = min(2*limit, LastAttempt)
		}
		if !pause.Wait(ctx) {
			return GiveUp(ctx, schema.ErrUnavailable.Withf("the broker did not answer in time (%v); check that it is running and has disk space", err))
		}
	}
}

// GiveUp returns the error for a context that has ended. That is timeout, which names
// the peer that was silent, unless the context was cancelled.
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
