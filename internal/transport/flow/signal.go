package flow

import (
	"context"
	"time"
)

// Signal tells one loop that there may be work. Notices that come while the loop is busy count as one.
type Signal chan struct{}

// NewSignal returns a Signal that has not been notified.
func NewSignal() Signal { return make(Signal, 1) }

// Notify wakes the loop, and never blocks.
func (s Signal) Notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Wait waits for a notice, and reports whether ctx is still live. It also returns
// after a second, since one that crosses the network can be lost.
func (s Signal) Wait(ctx context.Context) bool {
	select {
	case <-s:
	case <-ctx.Done():
	case <-time.After(time.Second):
	}
	return ctx.Err() == nil
}
