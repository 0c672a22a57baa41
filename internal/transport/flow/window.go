package flow

import (
	"slices"
	"time"
)

const (
	// UsualChunk takes three seconds at 1 Mbit/s, which is as long as a ping may wait behind it.
	UsualChunk = 384 << 10
	// queueTime is how long the chunks in flight should take, since every ping and request waits behind them.
	queueTime = 1500 * time.Millisecond
	// maxWindow is half of what a broker queues for one client before it drops it.
	maxWindow = 32 << 20
)

// window limits the bytes in flight to and from one peer, to as many as the network carries in
// queueTime. It admits chunks in order, and always at least one. It reads no clock and has no lock.
type window struct {
	limit    int64 // on inFlight
	inFlight int64 // the bytes admitted that have not left
	arrived  int64 // all bytes so far
	lastUsed time.Time
	chunks   []*chunk // those in flight, and then those that wait
}

// chunk is a place in a window's queue.
type chunk struct {
	size     int64
	patience *Patience
	admitted chan struct{} // closed when the chunk may go

	begun         time.Time // zero while it waits
	arrivedBefore int64     // the window's count when it began
}

func (c *chunk) waits() bool { return c.begun.IsZero() }

// join puts a chunk at the end of the queue.
func (w *window) join(c *chunk, now time.Time) {
	if len(w.chunks) == 0 && now.Sub(w.lastUsed) > queueTime {
		w.limit = UsualChunk // the network's speed may have changed since it was measured
	}
	w.chunks = append(w.chunks, c)
	w.admit(now)
}

// admit lets waiting chunks go while there is room.
func (w *window) admit(now time.Time) {
	for _, c := range w.chunks {
		if !c.waits() {
			continue
		}
		if w.inFlight > 0 && w.inFlight+c.size > w.limit {
			return
		}
		c.begun = now
		c.arrivedBefore = w.arrived
		w.inFlight += c.size
		close(c.admitted)
	}
}

// leave takes a chunk out of the queue. One that was admitted and has arrived is progress for all behind it.
func (w *window) leave(c *chunk, arrived bool, now time.Time) {
	i := slices.Index(w.chunks, c)
	if !c.waits() {
		if arrived {
			w.arrived += c.size
			w.limit = w.nextLimit(c, now)
			for _, behind := range w.chunks[i+1:] {
				behind.patience.Renew()
			}
		}
		w.inFlight -= c.size
	}
	w.chunks = slices.Delete(w.chunks, i, i+1)
	w.lastUsed = now
	w.admit(now)
}

// nextLimit fits the limit to the speed that was seen while one chunk was in flight.
// The limit falls to what that speed allows at once, but rises to it with care.
func (w *window) nextLimit(c *chunk, now time.Time) int64 {
	elapsed := max(now.Sub(c.begun), time.Nanosecond)
	// measured is the bytes that would arrive in queueTime at that speed.
	measured := float64(w.arrived-c.arrivedBefore) * float64(queueTime) / float64(elapsed)

	// Each arrival makes room for one more chunk, which doubles the limit in a round
	// trip. That stops at twice what is in flight, so a limit that is not used does not grow.
	grown := max(w.limit, min(w.limit+c.size, 2*w.inFlight))
	// On a fast network the limit may jump ahead of that. One quick chunk can
	// be luck, so it jumps only to an eighth of what was measured.
	raised := max(float64(grown), measured/8)
	return int64(min(raised, measured, maxWindow))
}
