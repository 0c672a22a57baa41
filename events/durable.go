package events

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// openDurable finds the consumer that has the durable name. The first time, it has the GM make it.
func (s *Subscription) openDurable(ctx context.Context) error {
	found, err := s.findDurable(ctx)
	if err != nil || found {
		return err
	}
	req := schema.ConsumerRequest{Name: s.config.Durable, After: s.position}
	if _, err := rpc.Call(ctx, s.node.RPC, schema.OpConsumer, req); err != nil {
		return err
	}
	found, err = s.findDurable(ctx)
	if err != nil || found {
		return err
	}
	return schema.ErrNotFound.Withf("the consumer %q was removed as it was made; subscribe again", s.config.Durable)
}

func (s *Subscription) findDurable(ctx context.Context) (found bool, err error) {
	s.durable, _, err = s.node.NamedConsumer(ctx, s.node.Identity.Name, s.config.Durable)
	return s.durable != nil, err
}

// Forget removes the position that the broker keeps under cfg.Durable. A party can have 15 of them.
func Forget(ctx context.Context, cfg Config) error {
	n, err := cfg.open(ctx)
	if err != nil {
		return err
	}
	defer n.Close()
	_, err = rpc.Call(ctx, n.RPC, schema.OpConsumer, schema.ConsumerRequest{Name: cfg.Durable, Remove: true})
	return err
}

// consume reads from the durable consumer. A message is acknowledged once the caller's loop has finished with its events.
func (s *Subscription) consume(ctx context.Context, yield func(Event, error) bool) error {
	return streams.Consume(ctx, s.durable, 1, func(ctx context.Context, msg jetstream.Msg) error {
		meta, err := msg.Metadata()
		if err != nil {
			return err
		}
		r := s.node.Receive(meta.Sequence.Stream, msg.Subject(), msg.Data())
		// The position alone would not do: a stream that has lost its tail uses it again.
		if r.Position <= s.lastHandled && s.seen.has(r) {
			return s.acknowledgeAgain(ctx, msg)
		}
		s.undelivered, err = s.eventsOf(ctx, r)
		if err != nil {
			return stopConsuming(err)
		}
		if !s.deliver(yield) {
			return stopConsuming(errLoopLeft)
		}
		s.lastHandled = r.Position
		s.seen.add(r)
		return nil
	})
}

// stopConsuming ends streams.Consume with an error, and leaves the message unacknowledged.
func stopConsuming(err error) error { return stopError{err} }

// stopError matches streams.ErrStop, and leaves the words of its cause alone.
type stopError struct{ error }

func (e stopError) Unwrap() []error { return []error{streams.ErrStop, e.error} }

// acknowledgeAgain answers a message that has come again because its acknowledgement was lost.
// If the broker forbids acknowledgements, that message would come for ever, so this is an error.
func (s *Subscription) acknowledgeAgain(ctx context.Context, msg jetstream.Msg) error {
	ctx, cancel := context.WithTimeout(ctx, streams.AckWait)
	defer cancel()
	if err := msg.DoubleAck(ctx); err == nil {
		return nil
	}
	if s.node.BrokerForbade(msg.Reply()) {
		return stopConsuming(schema.ErrDenied.Withf(
			"the broker does not let %q acknowledge events on %s; write its accounts again with `ehrshare nats-config`, and reload it", s.node.Identity.Name, msg.Reply()))
	}
	return nil
}
