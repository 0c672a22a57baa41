package streams

import (
	"context"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

// A GM of release 1 makes no barrier stream, and the permissions that it writes let nobody reach one.
// So a Quorum relies on the lease alone until the barrier has answered once.

// lastBarrierGap is the longest time between two tries of a barrier that has never answered.
const lastBarrierGap = time.Minute

// barrierSearch is what a Quorum knows about whether the deployment has a barrier.
type barrierSearch struct {
	found   bool // it has answered, and so must from now on
	nextTry time.Time
	gap     time.Duration
}

// lookForBarrier tries one write to the barrier, at longer and longer gaps.
func (q *Quorum) lookForBarrier(ctx context.Context) {
	search := &q.search
	if time.Now().Before(search.nextTry) {
		return
	}
	attempt, cancel := context.WithTimeout(ctx, flow.FirstAttempt)
	defer cancel()
	err := q.writeBarrier(attempt)
	if err == nil {
		search.found = true
		return
	}
	if ctx.Err() != nil {
		return
	}
	search.gap = min(max(2*search.gap, flow.LastPause), lastBarrierGap)
	search.nextTry = time.Now().Add(search.gap)
	if search.gap > flow.LastAttempt {
		q.Log.Warn("no majority confirms the reads of the ledger, which rest on the leader's lease alone; upgrade the gm, and load what `ehrshare nats-config` now writes", "error", err)
	}
}
