package party

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Received is a message of the event stream.
type Received struct {
	Position uint64
	Header   schema.Header
	Hash     string
	Event    schema.Event // nil if Problem is set
	Problem  error        // why the message does not count; schema.ErrUnknownKind if only its kind is not known
}

// Receive checks one message of the event stream.
func (n *Node) Receive(position uint64, subject string, data []byte) Received {
	env, event, problem := n.Deployment.OpenEvent(subject, data)
	r := Received{Position: position, Event: event, Problem: problem}
	if env != nil {
		r.Header = env.Header
		r.Hash = env.Hash()
	}
	return r
}

// Replay yields the messages after a position that match filter, up to the last one stored.
// A stream that loses its tail uses positions again, so use ReplayFrom to go on from an earlier call.
func (n *Node) Replay(ctx context.Context, after uint64, filter string) iter.Seq2[Received, error] {
	return func(yield func(Received, error) bool) {
		n.ReplayFrom(ctx, &streams.Cursor{Position: after}, filter)(yield)
	}
}

// ReplayFrom is Replay from a cursor, which it moves. If the stream has lost its
// tail, it goes on with what was stored since, unless the ledger lost an entry too.
func (n *Node) ReplayFrom(ctx context.Context, cursor *streams.Cursor, filter string) iter.Seq2[Received, error] {
	if filter == n.AllEvents() {
		filter = streams.Everything
	}
	return func(yield func(Received, error) bool) {
		for {
			rewound := false
			for msg, err := range n.Events.After(n.RPC.OnLink(ctx), cursor, filter) {
				if errors.Is(err, streams.ErrRewound) {
					rewound = true
					break
				}
				if err != nil {
					yield(Received{}, n.Explain(err))
					return
				}
				if !yield(n.Receive(msg.Position, msg.Subject, msg.Data), nil) {
					return
				}
			}
			if !rewound {
				return
			}
			if err := n.resumeAfterLoss(ctx, cursor); err != nil {
				yield(Received{}, err)
				return
			}
		}
	}
}

// resumeAfterLoss moves a cursor whose message the stream has lost. It fails if a ledger entry was lost too.
func (n *Node) resumeAfterLoss(ctx context.Context, cursor *streams.Cursor) error {
	if _, err := n.ReadLedger(ctx); err != nil {
		return err
	}
	n.Log.Warn("the broker has lost the end of the event stream; reading on from what it has", "position", cursor.Position)
	if n.Rewound != nil {
		n.Rewound(cursor.Position)
	}
	cursor.Resume()
	return nil
}

// Follow is Replay that then waits for more, through any outage of the broker.
// It ends with ctx's error. It needs no consumer, so it can delay nobody.
func (n *Node) Follow(ctx context.Context, after uint64, filter string) iter.Seq2[Received, error] {
	return func(yield func(Received, error) bool) {
		n.FollowFrom(ctx, &streams.Cursor{Position: after}, filter)(yield)
	}
}

// FollowFrom is Follow from a cursor, which it moves.
func (n *Node) FollowFrom(ctx context.Context, cursor *streams.Cursor, filter string) iter.Seq2[Received, error] {
	return func(yield func(Received, error) bool) {
		wake := flow.NewSignal()
		stop, err := streams.Listen(n.Conn, n.Live(filter), wake)
		if err != nil {
			yield(Received{}, err)
			return
		}
		defer stop()
		for {
			for r, err := range n.ReplayFrom(ctx, cursor, filter) {
				if errors.Is(err, schema.ErrUnavailable) {
					break // the next round tries again
				}
				if !yield(r, err) || err != nil {
					return
				}
			}
			if !wake.Wait(ctx) {
				yield(Received{}, ctx.Err())
				return
			}
		}
	}
}

// NamedConsumer finds the durable consumer that a party gave a name. If there is none,
// free is the first number that schema.Consumer has left for one, or 0 if all are taken.
func (n *Node) NamedConsumer(ctx context.Context, party, name string) (found jetstream.Consumer, free int, err error) {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	for number := 1; number < schema.ConsumerSlots; number++ {
		consumer, err := streams.FindConsumer(ctx, n.Public, n.Namespace.EventStream(), schema.Consumer(party, number))
		switch {
		case err != nil:
			return nil, 0, err
		case consumer == nil:
			free = cmp.Or(free, number)
		case consumer.CachedInfo().Config.Description == name:
			return consumer, 0, nil
		}
	}
	return nil, free, nil
}
