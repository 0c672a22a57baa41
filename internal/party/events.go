package party

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// maxRejections bounds the reports that wait to be published. More are only logged.
const maxRejections = 16

// Signed is a message that is ready to send.
type Signed struct {
	Subject string `json:"subject"`
	ID      string `json:"id"` // for the stream's de-duplication; may be empty
	Data    []byte `json:"data"`
}

// Header starts a message from this party.
func (n *Node) Header(subject string, kind schema.Kind) schema.Header {
	return schema.Header{Subject: subject, Kind: kind, Sender: n.Identity.Name, Time: time.Now().UnixMilli()}
}

// SignEvent prepares an event. Its ID follows from its payload and from occasion,
// which tells apart events whose payloads can repeat. For a ledger entry, after is the head.
func (n *Node) SignEvent(event schema.Event, occasion string, after *ledger.Link) (Signed, error) {
	header := n.Header(n.Namespace.EventSubject(n.Identity.Role, event), event.Kind())
	payload, err := schema.Marshal(event)
	if err != nil {
		return Signed{}, err
	}
	sum := sha256.Sum256(fmt.Appendf(payload, "%s %s", header.Subject, occasion))
	header.ID = hex.EncodeToString(sum[:16])
	if after != nil {
		header.Entry, header.Previous = after.Number+1, after.Hash
		header.Required = requiredEntry(event.Kind())
	}
	data, err := schema.Sign(n.Identity.Signer(), header, event)
	if err != nil {
		return Signed{}, err
	}
	// An event that could be stored but never sent or read would block all that follow it.
	if _, _, err := n.Deployment.OpenEvent(header.Subject, data); err != nil || int64(len(data)) > min(schema.MaxEvent, streams.MaxChunk(n.Conn)) {
		return Signed{}, schema.ErrLimit.Withf("the %s event would be too large, at %d bytes; split the change into smaller ones", event.Kind(), len(data))
	}
	return Signed{header.Subject, header.ID, data}, nil
}

// Send returns once the event stream has the message.
func (n *Node) Send(ctx context.Context, msg Signed) error {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	return flow.Retry(ctx, func(ctx context.Context) error {
		_, err := n.Public.Publish(ctx, msg.Subject, msg.Data, jetstream.WithMsgID(msg.ID), jetstream.WithRetryAttempts(0))
		return err
	})
}

// Publish signs and sends an event that is not a ledger entry.
func (n *Node) Publish(ctx context.Context, event schema.Event, occasion string) error {
	msg, err := n.SignEvent(event, occasion, nil)
	if err != nil {
		return err
	}
	return n.Send(ctx, msg)
}

func (n *Node) reject(event schema.EventRejected) {
	n.Log.Error("rejected a ledger message", "position", event.Position, "problem", event.Problem)
	select {
	case n.rejections <- event:
	default:
	}
}

// Received is a message of the event stream.
type Received struct {
	Position uint64
	Header   schema.Header
	Hash     string
	Event    schema.Event // nil if Problem is set
	Problem  error        // why the message does not count; schema.ErrUnknownKind for a later release's
}

// Receive checks one message of the event stream.
func (n *Node) Receive(position uint64, subject string, data []byte) Received {
	r := Received{Position: position}
	var env *schema.Envelope
	if env, r.Event, r.Problem = n.Deployment.OpenEvent(subject, data); env != nil {
		r.Header, r.Hash = env.Header, env.Hash()
	}
	return r
}

// Live is the subject on which the broker announces each event that it has
// stored, without its body. The argument is a subject of the event stream.
func (n *Node) Live(events string) string {
	return n.Namespace.Subject("live") + events[len(n.Namespace.Subject("events")):]
}

// Barrier is the subject with which the CA and the cloud have a cluster's majority confirm a read.
func Barrier(ns schema.Namespace) string { return ns.Subject("barrier") }

// AllEvents is the subject filter for the whole event stream.
func (n *Node) AllEvents() string { return n.Namespace.Subject("events", ">") }

// LedgerEvents is the subject filter for the ledger's entries.
func (n *Node) LedgerEvents() string { return n.Namespace.Subject("events", schema.SourceLedger, ">") }

// Replay yields the messages after a position that match filter, up to the last one stored.
// A position that is kept between calls can come to mean something else: use ReplayFrom for that.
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
		for again := true; again; {
			again = false
			for msg, err := range n.Events.After(n.RPC.OnLink(ctx), cursor, filter) {
				if again = errors.Is(err, streams.ErrRewound); again {
					_, err = n.ReadLedger(ctx)
				}
				switch {
				case err != nil:
					yield(Received{}, err)
					return
				case again:
					n.Log.Warn("the broker has lost the end of the event stream; reading on from what it has", "position", cursor.Position)
					if n.Rewound != nil {
						n.Rewound(cursor.Position)
					}
					cursor.Resume()
				case !yield(n.Receive(msg.Position, msg.Subject, msg.Data), nil):
					return
				}
			}
		}
	}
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
		for live := true; live; live = wake.Wait(ctx) {
			for r, err := range n.ReplayFrom(ctx, cursor, filter) {
				if errors.Is(err, schema.ErrUnavailable) {
					break
				}
				if !yield(r, err) || err != nil {
					return
				}
			}
		}
		yield(Received{}, ctx.Err())
	}
}

// NamedConsumer looks through a party's slots for the durable consumer that it
// gave a name. If there is none, free is an empty slot, or 0.
func (n *Node) NamedConsumer(ctx context.Context, party, name string) (found jetstream.Consumer, free int, err error) {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	for slot := 1; slot < schema.ConsumerSlots; slot++ {
		consumer, err := streams.FindConsumer(ctx, n.Public, n.Namespace.EventStream(), schema.Consumer(party, slot))
		switch {
		case err != nil:
			return nil, 0, err
		case consumer == nil:
			free = cmp.Or(free, slot)
		case consumer.CachedInfo().Config.Description == name:
			return consumer, 0, nil
		}
	}
	return nil, free, nil
}
