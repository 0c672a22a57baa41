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

// Follower keeps a Chain level with the event stream.
type Follower struct {
	// Quorum, if set, confirms each read.
	Quorum *streams.Quorum

	deployment *schema.Deployment
	log        streams.Reader
	filter     string
	reject     func(schema.EventRejected)
	known      atomic.Pointer[Chain] // is chain, except while the stream is being read again

	reads  atomic.Uint64 // reads of the stream that have begun
	mu     flow.Mutex
	chain  *Chain
	cursor streams.Cursor
	level  uint64 // the last read that reached the end
	seen   Link   // the furthest head before the stream last lost something
}

// NewFollower follows a deployment's ledger. reject hears of each message that is not accepted.
func NewFollower(d *schema.Deployment, log streams.Reader, reject func(schema.EventRejected)) *Follower {
	log.Number = func(msg streams.Stored) uint64 {
		env, err := schema.Open(msg.Data)
		if err != nil {
			return 0
		}
		return env.Header.Entry
	}
	f := &Follower{
		deployment: d, chain: NewChain(d), log: log, reject: reject, mu: flow.NewMutex(),
		filter: d.Namespace().Subject("events", schema.SourceLedger, ">"),
	}
	f.known.Store(f.chain)
	return f
}

// Sync returns a view with every entry that the broker had acknowledged when
// Sync was called. That is what makes a revocation count at once, at an agent
// that has yet to hear of it or has just restarted.
func (f *Follower) Sync(ctx context.Context) (View, error) {
	called := f.reads.Load()
	if err := f.mu.Lock(ctx); err != nil {
		return View{}, err
	}
	defer f.mu.Unlock()
	// A read that began after this call serves it too, so a crowd shares one.
	if f.level <= called {
		read := f.reads.Add(1)
		if err := f.read(ctx); err != nil {
			return View{}, err
		}
		f.level = read
	}
	view, err := f.chain.View()
	if err == nil && !view.Contains(f.seen) {
		err = fmt.Errorf("%w: entry %d has been read here, and the broker no longer has it; %s", ErrBroken, f.seen.Number, LossAdvice)
	}
	return view, err
}

// LossAdvice is the next step for a party that has seen more of the ledger than the broker has.
const LossAdvice = "its store was lost or restored from an old backup, or a crash cut it short; restore the broker, gm, ca and cloud from one backup, start every party again, and repeat the later revocations"

func (f *Follower) read(ctx context.Context) error {
	if f.Quorum != nil {
		if err := f.Quorum.Confirm(ctx); err != nil {
			return err
		}
	}
	err := f.catchUp(ctx)
	for errors.Is(err, streams.ErrRewound) {
		if view, _ := f.chain.View(); view.Contains(f.seen) {
			f.seen = view.Head
		}
		f.chain, f.cursor = NewChain(f.deployment), streams.Cursor{}
		err = f.catchUp(ctx)
	}
	if err == nil {
		f.known.Store(f.chain)
	}
	return err
}

func (f *Follower) catchUp(ctx context.Context) error {
	for msg, err := range f.log.After(ctx, &f.cursor, f.filter) {
		if err != nil {
			return err
		}
		if err := f.chain.Add(msg.Position, msg.Subject, msg.Data); err != nil {
			f.reject(schema.EventRejected{Position: msg.Position, Problem: err.Error()})
		}
	}
	return nil
}

// Known returns what has been read so far. It may be behind, so it serves only
// for facts that never change, or just after a Sync.
func (f *Follower) Known() View {
	view, _ := f.known.Load().View()
	return view
}
