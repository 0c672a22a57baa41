// Package events gives a program a deployment's events: typed, checked against
// their senders' signatures and the ledger's hash chain, and in order.
//
// A consumer can be as slow as it likes, or die: nothing waits for it.
package events

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// ErrBroken ends a subscription whose ledger has an entry missing, has two
// histories, or has been wound back. If the broker has lost only other events,
// the subscription goes on, and positions may then come a second time.
var ErrBroken = ledger.ErrBroken

// ErrOtherDeployment says that the broker's ledger is not that of the folder's
// deployment, as when one was made anew under the same name. Trying again does not help.
var ErrOtherDeployment = ledger.ErrForeign

// Config says whose credentials to use and which events to read. Only Dir is required.
type Config struct {
	// Dir is an observer's folder, as made by `ehrshare enroll observer`. An operator's serves too.
	Dir string
	// URL overrides the broker's address in the folder's deployment.json.
	URL string

	// Kinds keeps only these kinds of event. The default is all.
	Kinds []schema.Kind
	// FromNow skips the events that are already stored.
	FromNow bool
	// Durable names a position that the broker keeps, from which a later
	// subscription of the same name resumes. FromNow then counts only the first time.
	Durable string

	// Rejected, if set, hears of each message that is forged, altered or out of
	// order. Such a message is logged, and is never delivered as an Event.
	Rejected func(position uint64, problem error)
	// Lost, if set, hears of each run of positions whose messages the broker no
	// longer has. They are logged too. A durable subscription cannot tell.
	Lost func(first, last uint64)
	// Rewound, if set, hears that the broker no longer has the message that was last
	// read, at this position, as after a restore. It may hear of one loss more than once.
	// A lost ledger entry is ErrBroken instead. A durable subscription cannot tell.
	Rewound func(position uint64)
	// Timeout bounds the wait for the broker or the GM while subscribing. The default is 30 seconds.
	Timeout time.Duration
	// Logger defaults to one that discards.
	Logger *slog.Logger
	// NATSOptions are applied last, for a custom dialer or a client certificate.
	NATSOptions []nats.Option
}

// Event is one checked event. Its JSON form is that of `ehrshare watch --json`.
type Event struct {
	Kind     schema.Kind `json:"kind"`
	Position uint64      `json:"position"` // in the event stream
	// ID is the same on an event that is sent again, as can happen after a crash.
	ID     string    `json:"id"`
	Time   time.Time `json:"time"` // by the sender's clock
	Sender string    `json:"sender"`
	Entry  uint64    `json:"entry,omitempty"` // its number, if it is a ledger entry
	// Payload is the struct in package schema that Kind names, by value.
	Payload schema.Event `json:"payload"`
}

// Summary is the line that `ehrshare watch` prints for people, and its wording may
// change. Names and reasons are in it as they came, so escape it for where it is shown.
func (e Event) Summary() string { return words.Event(e.Payload) }

// Subscription is a position in the event stream. It is for one goroutine at a time.
type Subscription struct {
	config      Config
	node        *party.Node
	seen        recentEvents
	undelivered []Event // what the last message gave, and the caller's loop has yet to get

	// Without a durable name, the subscription keeps its own place.
	cursor   streams.Cursor
	position uint64 // of the last message that was read, or reported as lost

	// With one, the broker does.
	durable     jetstream.Consumer
	lastHandled uint64 // the position of the last message that the caller's loop finished with
}

func (c Config) open(ctx context.Context) (*party.Node, error) {
	cfg := agents.Config{Dir: c.Dir, URL: c.URL, Timeout: c.Timeout, Logger: c.Logger, NATSOptions: c.NATSOptions}
	return party.OpenShared(ctx, cfg, schema.RoleObserver, schema.RoleOperator)
}

// Subscribe connects, and fixes the starting point: with FromNow, every event
// stored after it returns is delivered. ctx bounds only this call.
func Subscribe(ctx context.Context, cfg Config) (*Subscription, error) {
	if err := checkKinds(cfg.Kinds); err != nil {
		return nil, err
	}
	n, err := cfg.open(ctx)
	if err != nil {
		return nil, err
	}
	n.Rewound = cfg.Rewound
	s := &Subscription{config: cfg, node: n}
	if err := s.seek(ctx); err != nil {
		n.Close()
		return nil, err
	}
	return s, nil
}

func checkKinds(kinds []schema.Kind) error {
	var known []schema.Kind
	for _, t := range schema.EventTypes() {
		known = append(known, t.Zero.Kind())
	}
	for _, kind := range kinds {
		if !slices.Contains(known, kind) {
			return schema.ErrInvalid.Withf("no kind of event is named %q; the kinds are %v", kind, known)
		}
	}
	return nil
}

// seek fixes the starting point.
func (s *Subscription) seek(ctx context.Context) error {
	end, err := s.node.Events.Tail(ctx)
	if err != nil {
		return err
	}
	// Any other fault of the ledger is reported where the subscription reaches it.
	if _, err := s.node.ReadLedger(ctx); errors.Is(err, schema.ErrUnauthenticated) || errors.Is(err, ErrOtherDeployment) {
		return err
	}
	if s.config.FromNow {
		s.cursor = end
		s.position = end.Position
	}
	if s.config.Durable == "" {
		return nil
	}
	return s.openDurable(ctx)
}

// Close disconnects.
func (s *Subscription) Close() error {
	s.node.Close()
	return nil
}

// All yields the events, and waits for more, through any outage of the broker.
// It ends without an error when ctx does. An error, such as ErrBroken, also ends it.
// That is schema.ErrUnauthenticated once the party has been removed or given new keys.
//
// With a durable name, an event counts as handled once the loop's body has
// finished with it and goes on. So an event on which the program crashes, or
// leaves the loop, comes again. Without one, a second loop goes on after the first.
func (s *Subscription) All(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		var err error
		if s.durable != nil {
			err = s.consume(ctx, yield)
		} else {
			err = s.read(ctx, s.node.FollowFrom, yield)
		}
		if err != nil && !errors.Is(err, errLoopLeft) && ctx.Err() == nil {
			yield(Event{}, s.node.Explain(err))
		}
	}
}

// Stored is All for the events that are in the stream by now, and ends after the
// last of them. If ctx ends first, that is an error. It takes no durable name.
func (s *Subscription) Stored(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if s.durable != nil {
			yield(Event{}, schema.ErrInvalid.Withf("a durable subscription is read with All; leave out the name to read what is stored"))
			return
		}
		if err := s.readStored(ctx, yield); err != nil && !errors.Is(err, errLoopLeft) {
			yield(Event{}, s.node.Explain(err))
		}
	}
}
