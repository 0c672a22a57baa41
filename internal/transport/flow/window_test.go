package flow

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// simulate sends chunks through a window over a simulated network, and returns the share
// of the network that was used, and the longest that a ping would have waited behind them.
func simulate(bitsPerSecond int64, roundTrip time.Duration) (used float64, queued time.Duration) {
	const chunks = 400
	each := UsualChunk * 8 * time.Second / time.Duration(bitsPerSecond)
	var w window
	begun := time.Now()
	for range chunks {
		w.join(&chunk{size: UsualChunk, admitted: make(chan struct{})}, begun)
	}
	free := begun
	for len(w.chunks) > 0 {
		next := w.chunks[0]
		free = free.Add(max(next.begun.Sub(free), 0) + each)
		queued = max(queued, free.Sub(next.begun))
		w.leave(next, true, free.Add(roundTrip))
	}
	return float64(chunks*each) / float64(free.Sub(begun)), queued
}

func TestAWindowFillsTheNetworkAndKeepsTheQueueShort(t *testing.T) {
	for _, megabits := range []int64{1, 2, 4, 10, 50, 100} {
		used, queued := simulate(megabits*1_000_000, 400*time.Millisecond)
		require.Greater(t, used, 0.6, "%d Mbit/s", megabits)
		require.Less(t, queued, 3500*time.Millisecond, "%d Mbit/s", megabits)
	}
}

func TestAChunkThatArrivesRenewsOnlyThoseBehindIt(t *testing.T) {
	w := window{limit: maxWindow, lastUsed: time.Now()}
	var queued [3]*chunk
	for i := range queued {
		ctx, cancel := WithPatience(t.Context(), time.Hour)
		defer cancel()
		queued[i] = &chunk{size: 1, patience: patienceOf(ctx), admitted: make(chan struct{})}
		w.join(queued[i], w.lastUsed)
	}
	w.leave(queued[1], true, time.Now())
	require.Zero(t, queued[0].patience.steps.Load())
	require.EqualValues(t, 1, queued[2].patience.steps.Load())
}
