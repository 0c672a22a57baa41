package flow

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/schema"
)

const (
	// UsualChunk takes three seconds at 1 Mbit/s, which is as long as a ping may wait behind it.
	UsualChunk = 384 << 10
	// queueTime is how long the chunks in flight should take, since every ping and request waits behind them.
	queueTime = 1500 * time.Millisecond
	// maxWindow is half of what a broker queues for one client before it drops it.
	maxWindow = 32 << 20
)

// Pacer is what all the transfers on one connection share. It travels in their contexts.
type Pacer struct {
	nc      *nats.Conn
	blocked sync.Map // a set of *blocked

	mu sync.Mutex
	// Each peer has a window, so that one which is down holds up no transfer with another.
	windows map[schema.Role]*window
}

// TheBroker is the peer of a ChunkStore.
const TheBroker schema.Role = ""

// blocked is one wait for a Mutex.
type blocked struct{ patience *Patience }

type pacerKey struct{}

func pacerOf(ctx context.Context) *Pacer {
	l, _ := ctx.Value(pacerKey{}).(*Pacer)
	return l
}

// NewPacer returns the Pacer for a connection.
func NewPacer(nc *nats.Conn) *Pacer { return &Pacer{nc: nc, windows: map[schema.Role]*window{}} }

// With marks ctx as work on the Pacer's connection. Under it, chunks are paced to
// the link's speed, and Retry allows for what is queued.
func (p *Pacer) With(ctx context.Context) context.Context {
	if pacerOf(ctx) == p {
		return ctx
	}
	return context.WithValue(ctx, pacerKey{}, p)
}

// WithAttempt bounds one exchange with the broker. Time on the link does not count:
// one ping shows that the request has arrived, and a second that no answer is on its way.
func WithAttempt(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	l := pacerOf(ctx)
	if l == nil {
		return context.WithTimeout(ctx, limit)
	}
	e := newExpiring(ctx)
	overdue := time.AfterFunc(limit/3, func() {
		defer e.expire()
		for range 2 {
			if l.nc.IsConnected() {
				_ = l.nc.FlushWithContext(e) // a cut ends it too, and takes the queue with it
			}
			if !Sleep(e, limit/3) {
				return
			}
		}
	})
	return e, func() {
		overdue.Stop()
		e.end(nil)
	}
}

// window admits chunks in order: always one, and otherwise as many as arrive in queueTime.
type window struct {
	limit, inFlight int64
	arrived         int64 // all bytes so far
	lastUsed        time.Time
	turns           []*turn
}

// turn is one chunk, waiting or in flight.
type turn struct {
	size     int64
	patience *Patience
	admitted chan struct{}
	begun    time.Time // zero while it waits
	before   int64     // the window's arrived when it began
}

func (w *window) join(t *turn, now time.Time) {
	if len(w.turns) == 0 && now.Sub(w.lastUsed) > queueTime {
		w.limit = UsualChunk // the link may have changed since
	}
	w.turns = append(w.turns, t)
	w.admit(now)
}

func (w *window) admit(now time.Time) {
	for _, t := range w.turns {
		if !t.begun.IsZero() {
			continue
		}
		if w.inFlight > 0 && w.inFlight+t.size > w.limit {
			return
		}
		t.begun, t.before = now, w.arrived
		w.inFlight += t.size
		close(t.admitted)
	}
}

func (w *window) leave(t *turn, arrived bool, now time.Time) {
	i := slices.Index(w.turns, t)
	if arrived {
		w.arrived += t.size
		fits := float64(w.arrived-t.before) * float64(queueTime) / float64(max(now.Sub(t.begun), 1))
		// One fast chunk proves little, so the window takes an eighth of its word, and then doubles while it is being used.
		grown := max(w.limit, min(w.limit+t.size, 2*w.inFlight))
		w.limit = int64(min(fits, max(float64(grown), fits/8), maxWindow))
		for _, behind := range w.turns[i+1:] {
			behind.patience.Renew()
		}
	}
	if !t.begun.IsZero() {
		w.inFlight -= t.size
	}
	w.turns, w.lastUsed = slices.Delete(w.turns, i, i+1), now
	w.admit(now)
}

// Pace moves one chunk to or from a peer, when its turn comes. If ctx ends first,
// move is still called, and says who is to blame.
func Pace(ctx context.Context, peer schema.Role, size int64, move func() error) (err error) {
	if l := pacerOf(ctx); l != nil {
		t := &turn{size: size, patience: PatienceOf(ctx), admitted: make(chan struct{})}
		l.mu.Lock()
		w := l.windows[peer]
		if w == nil {
			w = &window{}
			l.windows[peer] = w
		}
		w.join(t, time.Now())
		l.mu.Unlock()
		defer func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			w.leave(t, err == nil && !t.begun.IsZero(), time.Now())
		}()
		select {
		case <-t.admitted:
		case <-ctx.Done():
		}
	}
	if err = move(); err == nil {
		Progress(ctx)
	}
	return err
}
