package rpc

import (
	"crypto/rand"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

const (
	// ChallengeLife is how long a challenge is handed out. It is accepted for as long again.
	ChallengeLife = time.Minute
	// maxSeen bounds the filter's memory: a challenge that has seen this many requests is retired early.
	maxSeen = 1 << 17
)

// replayFilter lets each request through once. A request must carry a challenge
// that this process made recently, so the filter needs neither synchronised
// clocks nor a memory that outlives a restart.
type replayFilter struct {
	mu                sync.Mutex
	current, previous generation
}

// generation is one challenge, and the requests that have used it.
type generation struct {
	challenge string
	born      time.Time
	seen      map[requestID]bool
}

type requestID struct{ sender, id string }

// retireOld replaces the current challenge, and drops the previous one, once each is too old or too much used.
func (f *replayFilter) retireOld(now time.Time) {
	age := now.Sub(f.current.born)
	if age >= ChallengeLife || len(f.current.seen) >= maxSeen {
		f.previous = f.current
		f.current = generation{challenge: rand.Text(), born: now, seen: map[requestID]bool{}}
	}
	if now.Sub(f.previous.born) >= 2*ChallengeLife || len(f.previous.seen) >= 2*maxSeen {
		f.previous = generation{}
	}
}

// challenge returns the one to hand out.
func (f *replayFilter) challenge(now time.Time) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retireOld(now)
	return f.current.challenge
}

// admit refuses a request whose challenge is not live, or that has been seen before.
func (f *replayFilter) admit(h schema.Header, now time.Time) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retireOld(now)
	for _, gen := range []generation{f.current, f.previous} {
		if gen.seen == nil || gen.challenge != h.Challenge {
			continue
		}
		key := requestID{sender: h.Sender, id: h.ID}
		if gen.seen[key] {
			return schema.ErrReplayed
		}
		gen.seen[key] = true
		return nil
	}
	return schema.ErrChallenge
}
