package mi

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// eventsPerPull lets one pull take the broadcasts of a whole revocation.
const eventsPerPull = 128

// follow keeps the keys current. It acknowledges each grant and broadcast once the keys that it calls for are on disk.
func (in *Institution) follow(ctx context.Context) error {
	n := in.node
	// The folder may be from a backup, and what was acknowledged since then does not come again.
	keysVersion, err := in.updateKeys(ctx)
	if err != nil {
		return err
	}
	consumer, err := in.findConsumer(ctx)
	if err != nil {
		return err
	}
	return streams.Consume(ctx, consumer, eventsPerPull, func(ctx context.Context, msg jetstream.Msg) error {
		r := n.Receive(0, msg.Subject(), msg.Data())
		if broadcast, ok := r.Event.(schema.UPIBroadcast); ok && broadcast.Version <= keysVersion {
			return nil
		}
		if r.Problem != nil {
			n.Log.Error("rejected an event", "subject", msg.Subject(), "problem", r.Problem)
			return nil
		}
		reached, err := in.updateKeys(ctx)
		switch {
		case err == nil:
			keysVersion = reached
			return nil
		case ctx.Err() != nil:
			return err
		}
		// Returning to Retry logs the error, and tries again sooner than a redelivery would.
		return fmt.Errorf("%w: %w", streams.ErrStop, err)
	})
}

// findConsumer returns the durable consumer that the GM made at enrolment.
func (in *Institution) findConsumer(ctx context.Context) (jetstream.Consumer, error) {
	n := in.node
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	consumer, err := streams.FindConsumer(ctx, n.Public, n.Namespace.EventStream(), schema.Consumer(n.Identity.Name, 0))
	if err != nil {
		return nil, err
	}
	if consumer == nil {
		return nil, errors.New("the broker has no consumer for this institution; an operator can enrol it again to make one")
	}
	return consumer, nil
}
