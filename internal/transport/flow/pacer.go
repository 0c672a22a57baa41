package flow

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/schema"
)

// TheBroker is the peer of a transfer to or from a bucket.
const TheBroker schema.Role = ""

// Pacer is what all the transfers on one NATS connection share. It limits the chunks in
// flight, since pings and requests queue behind them, and it passes on word of progress.
type Pacer struct {
	nc          *nats.Conn
	lockWaiters sync.Map // a set of *lockWaiter
	diagnosis   diagnosis

	mu sync.Mutex
	// Each peer has its own window, so that one which is down holds up no transfer with another.
	windows map[schema.Role]*window
}

// lockWaiter is one wait for a Mutex. Several can share a Patience.
type lockWaiter struct{ patience *Patience }

// NewPacer returns the Pacer for a connection.
func NewPacer(nc *nats.Conn) *Pacer { return &Pacer{nc: nc, windows: map[schema.Role]*window{}} }

// renewOnAnyProgress has every Progress on the connection renew patience, until stop is called.
func (p *Pacer) renewOnAnyProgress(patience *Patience) (stop func()) {
	waiter := &lockWaiter{patience: patience}
	p.lockWaiters.Store(waiter, nil)
	return func() { p.lockWaiters.Delete(waiter) }
}

func (p *Pacer) renewLockWaiters() {
	for key := range p.lockWaiters.Range {
		if waiter, ok := key.(*lockWaiter); ok {
			waiter.patience.Renew()
		}
	}
}

// Pace waits for room on the connection, and then calls move to send or fetch one chunk of
// size bytes. Success is Progress. If ctx ends first, move is still called, so that its error
// can name the peer.
func Pace(ctx context.Context, peer schema.Role, size int64, move func() error) (err error) {
	if pacer := pacerOf(ctx); pacer != nil {
		c := &chunk{size: size, patience: patienceOf(ctx), admitted: make(chan struct{})}
		pacer.join(peer, c)
		defer func() { pacer.leave(peer, c, err == nil) }()
		select {
		case <-c.admitted:
		case <-ctx.Done():
		}
	}
	if err := move(); err != nil {
		return err
	}
	Progress(ctx)
	return nil
}

func (p *Pacer) join(peer schema.Role, c *chunk) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.windows[peer] == nil {
		p.windows[peer] = &window{}
	}
	p.windows[peer].join(c, time.Now())
}

func (p *Pacer) leave(peer schema.Role, c *chunk, arrived bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.windows[peer].leave(c, arrived, time.Now())
}

// WithAttempt bounds one exchange with the broker. If ctx has a Pacer, time spent queued behind
// chunks does not count. The limit is then spent in thirds, with a ping after the first and the
// second: one pong shows that the request has arrived, and the next that no answer is on its way.
func WithAttempt(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	pacer := pacerOf(ctx)
	if pacer == nil {
		return context.WithTimeout(ctx, limit)
	}
	attempt := newExpiring(ctx)
	overdue := time.AfterFunc(limit/3, func() {
		defer attempt.expire()
		for range 2 {
			if pacer.nc.IsConnected() {
				_ = pacer.nc.FlushWithContext(attempt) // if the connection drops, nothing is queued any more
			}
			if !Sleep(attempt, limit/3) {
				return
			}
		}
	})
	return attempt, func() {
		overdue.Stop()
		attempt.cancel()
	}
}
