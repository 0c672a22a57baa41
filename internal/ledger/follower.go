package ledger

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Follower reads the ledger's entries from the event stream into a Chain.
type Follower struct {
	// Quorum, if set, confirms each read.
	Quorum *streams.Quorum

	deployment *schema.Deployment
	events     streams.Reader
	filter     string
	reject     func(schema.EventRejected)

	// known is the chain that Known shows. It is the same as chain, except
	// that it stays behind while a stream that has lost messages is read again.
	known atomic.Pointer[Chain]
	// readsBegun numbers the reads of the stream, so that calls of Sync can share one.
	readsBegun atomic.Uint64

	mu           flow.Mutex // guards the fields below
	chain        *Chain
	cursor       streams.Cursor
	lastComplete uint64 // the number of the last read that reached the end
	beforeLoss   Link   // the furthest head that was read before the stream lost messages
	namesake     bool   // the stream has the first entry of another deployment of this name
}

// NewFollower follows a deployment's ledger. reject hears of each message that is not accepted.
func NewFollower(d *schema.Deployment, events streams.Reader, reject func(schema.EventRejected)) *Follower {
	events.Number = func(msg streams.Stored) uint64 {
		env, err := schema.Open(msg.Data)
		if err != nil {
			return 0
		}
		return env.Header.Entry
	}
	f := &Follower{
		deployment: d,
		chain:      NewChain(d),
		events:     events,
		reject:     reject,
		mu:         flow.NewMutex(),
		filter:     d.Namespace().Subject("events", schema.SourceLedger, ">"),
	}
	f.known.Store(f.chain)
	return f
}

// Sync returns a view with every entry that the broker had acknowledged when
// Sync was called. That is what makes a revocation count at once, at an agent
// that has yet to hear of it or has just restarted.
func (f *Follower) Sync(ctx context.Context) (View, error) {
	begunBeforeCall := f.readsBegun.Load()
	if err := f.mu.Lock(ctx); err != nil {
		return View{}, err
	}
	defer f.mu.Unlock()
	// While this call waited for the lock, another may have made a whole read. That is recent enough.
	if f.lastComplete <= begunBeforeCall {
		read := f.readsBegun.Add(1)
		if err := f.read(ctx); err != nil {
			return View{}, err
		}
		f.lastComplete = read
	}
	view, err := f.chain.View()
	if f.namesake && view.Version == 0 {
		return view, errNamesake(f.deployment)
	}
	if err == nil && !view.Contains(f.beforeLoss) {
		err = fmt.Errorf("%w: entry %d has been read here, and the broker no longer has it; %s", ErrBroken, f.beforeLoss.Number, LossAdvice)
	}
	return view, err
}

// LossAdvice is the next step for a party that has seen more of the ledger than the broker has.
const LossAdvice = "its store was lost or restored from an old backup, or a crash cut it short; restore the broker, gm, ca and cloud from one backup, start every party again, and repeat the later revocations"

// read brings the chain to the end of the stream. If the stream has lost messages, it builds a new chain from the start.
func (f *Follower) read(ctx context.Context) error {
	if f.Quorum != nil {
		if err := f.Quorum.Confirm(ctx); err != nil {
			return err
		}
	}
	err := f.catchUp(ctx)
	for errors.Is(err, streams.ErrRewound) {
		view, _ := f.chain.View()
		if view.Contains(f.beforeLoss) {
			f.beforeLoss = view.Head
		}
		f.chain = NewChain(f.deployment)
		f.cursor = streams.Cursor{}
		f.namesake = false
		err = f.catchUp(ctx)
	}
	if err != nil {
		return err
	}
	f.known.Store(f.chain)
	return nil
}

// catchUp adds the messages after the cursor to the chain.
func (f *Follower) catchUp(ctx context.Context) error {
	for msg, err := range f.events.After(ctx, &f.cursor, f.filter) {
		if err != nil {
			return err
		}
		problem := f.chain.Add(msg.Position, msg.Subject, msg.Data)
		if problem == nil {
			continue
		}
		if view, _ := f.chain.View(); view.Version == 0 {
			f.namesake = f.namesake || beginsNamesake(f.deployment, msg.Subject, msg.Data)
			if f.namesake {
				continue // a rejection would be published among the other deployment's events
			}
		}
		f.reject(schema.EventRejected{Position: msg.Position, Problem: problem.Error()})
	}
	return nil
}

// Known returns what has been read so far. It may be behind, so it serves only
// for facts that never change, or just after a Sync.
func (f *Follower) Known() View {
	view, _ := f.known.Load().View()
	return view
}
