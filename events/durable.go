package events

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// openDurable needs the GM only the first time, to make the consumer.
func (s *Subscription) openDurable(ctx context.Context) (err error) {
	n, name := s.node, s.config.Durable
	for asked := false; ; asked = true {
		if s.durable, _, err = n.NamedConsumer(ctx, n.Identity.Name, name); err != nil || s.durable != nil {
			return err
		}
		if asked {
			return schema.ErrNotFound.Withf("the consumer %q was removed as it was made; subscribe again", name)
		}
		if _, err := rpc.Call(ctx, n.RPC, schema.OpConsumer, schema.ConsumerRequest{Name: name, After: s.position}); err != nil {
			return err
		}
	}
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

func (s *Subscription) consume(ctx context.Context, yield func(Event, error) bool) error {
	return streams.Consume(ctx, s.durable, 1, func(ctx context.Context, msg jetstream.Msg) error {
		meta, err := msg.Metadata()
		if err != nil {
			return err
		}
		r := s.node.Receive(meta.Sequence.Stream, msg.Subject(), msg.Data())
		// The position alone would not do: a stream that has lost its tail uses it again.
		if r.Position <= s.handled && s.seen.has(r) {
			return s.acknowledgeAgain(ctx, msg)
		}
		if s.pending, err = s.check(ctx, r); err == nil && !s.drain(yield) {
			err = errLeft
		}
		if err != nil {
			return fmt.Errorf("%w: %w", streams.ErrStop, err)
		}
		s.handled = r.Position
		s.seen.add(r)
		return nil
	})
}

// acknowledgeAgain is for a message whose acknowledgement was lost. One that the
// broker forbids would bring the same message for ever, and no other.
func (s *Subscription) acknowledgeAgain(ctx context.Context, msg jetstream.Msg) error {
	ctx, cancel := context.WithTimeout(ctx, streams.AckWait)
	defer cancel()
	if msg.DoubleAck(ctx) == nil {
		return nil
	}
	if refusal := s.node.Conn.LastError(); errors.Is(refusal, nats.ErrPermissionViolation) && strings.Contains(refusal.Error(), msg.Reply()) {
		return fmt.Errorf("%w: %w", streams.ErrStop, schema.ErrDenied.Withf(
			"the broker does not let %q acknowledge events on %s; write its accounts again with `ehrshare nats-config`, and reload it", s.node.Identity.Name, msg.Reply()))
	}
	return nil
}
