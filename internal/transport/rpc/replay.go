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
	// maxSeen bounds the guard's memory: a challenge that has seen this many requests is retired early.
	maxSeen = 1 << 17
)

// replayGuard lets each request through once. A request must carry a challenge
// that this process made recently, so the guard needs neither synchronised
// clocks nor a memory that outlives a restart.
type replayGuard struct {
	mu                sync.Mutex
	current, previous generation
}

type generation struct {
	challenge string
	born      time.Time
	seen      map[[2]string]bool
}

func (g *replayGuard) rotate(now time.Time) {
	age := now.Sub(g.current.born)
	if age >= ChallengeLife || len(g.current.seen) >= maxSeen {
		g.previous, g.current = g.current, generation{rand.Text(), now, map[[2]string]bool{}}
	}
	if now.Sub(g.previous.born) >= 2*ChallengeLife || len(g.previous.seen) >= 2*maxSeen {
		g.previous = generation{}
	}
}

func (g *replayGuard) challenge(now time.Time) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.rotate(now)
	return g.current.challenge
}

func (g *replayGuard) admit(h schema.Header, now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.rotate(now)
	for _, gen := range []generation{g.current, g.previous} {
		if gen.seen == nil || gen.challenge != h.Challenge {
			continue
		}
		key := [2]string{h.Sender, h.ID}
		if gen.seen[key] {
			return schema.ErrReplayed
		}
		gen.seen[key] = true
		return nil
	}
	return schema.ErrChallenge
}
