package flow

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// flow sends chunks through a window over a simulated link, and returns the share
// of the link that was used, and the longest that a ping would have waited behind them.
func flow(bitsPerSecond int64, roundTrip time.Duration) (used float64, queued time.Duration) {
	const chunks = 400
	each := UsualChunk * 8 * time.Second / time.Duration(bitsPerSecond)
	var w window
	begun := time.Now()
	for range chunks {
		w.join(&turn{size: UsualChunk, admitted: make(chan struct{})}, begun)
	}
	free := begun
	for len(w.turns) > 0 {
		next := w.turns[0]
		free = free.Add(max(next.begun.Sub(free), 0) + each)
		queued = max(queued, free.Sub(next.begun))
		w.leave(next, true, free.Add(roundTrip))
	}
	return float64(chunks*each) / float64(free.Sub(begun)), queued
}

func TestAWindowFillsItsLinkAndKeepsTheQueueShort(t *testing.T) {
	for _, megabits := range []int64{1, 2, 4, 10, 50, 100} {
		used, queued := flow(megabits*1_000_000, 400*time.Millisecond)
		require.Greater(t, used, 0.6, "%d Mbit/s", megabits)
		require.Less(t, queued, 3500*time.Millisecond, "%d Mbit/s", megabits)
	}
}

func TestAChunkThatArrivesRenewsOnlyThoseBehindIt(t *testing.T) {
	w := window{limit: maxWindow, lastUsed: time.Now()}
	var turns [3]*turn
	for i := range turns {
		ctx, cancel := WithPatience(t.Context(), time.Hour)
		defer cancel()
		turns[i] = &turn{size: 1, patience: PatienceOf(ctx), admitted: make(chan struct{})}
		w.join(turns[i], w.lastUsed)
	}
	w.leave(turns[1], true, time.Now())
	require.Zero(t, turns[0].patience.steps.Load())
	require.EqualValues(t, 1, turns[2].patience.steps.Load())
}

func TestPatienceRunsOutAsADeadlineDoes(t *testing.T) {
	ctx, cancel := WithPatience(t.Context(), time.Millisecond)
	defer cancel()
	child, cancelChild := context.WithCancel(ctx)
	defer cancelChild()
	<-child.Done()
	require.ErrorIs(t, child.Err(), context.DeadlineExceeded)

	ctx, cancel = WithPatience(t.Context(), time.Hour)
	cancel()
	require.ErrorIs(t, ctx.Err(), context.Canceled)
}
