// Package mi is a medical institution. It keeps its function keys current from
// the GM's broadcasts, and computes its functions on the records in the cloud.
package mi

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// eventsPerPull lets one pull take the broadcasts of a whole revocation.
const eventsPerPull = 128

// Institution is a running institution. It is safe for concurrent use.
type Institution struct {
	node    *party.Node
	keyring party.Keyring
	stop    context.CancelFunc
	stopped chan struct{}
	err     error // set before stopped is closed

	fetching flow.Mutex // one request for a key at a time
	mu       flow.Mutex // guards the keys
	usk      scheme.UserKey
	keys     map[string]party.FunctionKey
}

// Start connects the institution, which then follows the broadcasts until ctx
// ends or Close is called.
func Start(ctx context.Context, cfg agents.Config) (*Institution, error) {
	n, err := party.Open(ctx, cfg, schema.RoleInstitution)
	if err != nil {
		return nil, err
	}
	in := &Institution{node: n, keyring: party.Keyring{Folder: n.Folder, Suite: n.Suite}, fetching: flow.NewMutex(), mu: flow.NewMutex(), stopped: make(chan struct{})}
	if in.usk, err = in.keyring.UserKey(); err == nil {
		in.keys, err = in.keyring.Keys()
	}
	if err != nil {
		n.Close()
		return nil, err
	}
	ctx, in.stop = context.WithCancel(ctx)
	go func() {
		defer close(in.stopped)
		defer n.Close()
		in.err = party.Stopped(ctx, n.Retry(ctx, "follow the broadcasts", in.follow))
	}()
	n.Ready()
	return in, nil
}

// Wait returns once the institution has stopped. The error is nil unless it
// stopped by itself, as on a ledger that it cannot trust.
func (in *Institution) Wait() error {
	<-in.stopped
	return in.err
}

// Close stops the institution and waits for it.
func (in *Institution) Close() error {
	in.stop()
	return in.Wait()
}

// follow acknowledges each grant and broadcast once the keys that it calls for are on disk.
func (in *Institution) follow(ctx context.Context) error {
	n := in.node
	// Events that were acknowledged for a folder since restored do not come again.
	level, err := in.updateKeys(ctx)
	if err != nil {
		return err
	}
	bind, cancel := n.WithTimeout(ctx)
	consumer, err := streams.FindConsumer(bind, n.Public, n.Namespace.EventStream(), schema.Consumer(n.Identity.Name, 0))
	cancel()
	if err != nil {
		return err
	}
	if consumer == nil {
		return errors.New("the broker has no consumer for this institution; an operator can enrol it again to make one")
	}
	return streams.Consume(ctx, consumer, eventsPerPull, func(ctx context.Context, msg jetstream.Msg) error {
		r := n.Receive(0, msg.Subject(), msg.Data())
		if broadcast, ok := r.Event.(schema.UPIBroadcast); ok && broadcast.Version <= level {
			return nil
		}
		if r.Problem != nil {
			n.Log.Error("rejected an event", "subject", msg.Subject(), "problem", r.Problem)
			return nil
		}
		reached, err := in.updateKeys(ctx)
		switch {
		case err == nil:
			level = reached
		case ctx.Err() == nil:
			// Returning to Retry logs the error, and tries again sooner than a redelivery would.
			err = fmt.Errorf("%w: %w", streams.ErrStop, err)
		}
		return err
	})
}
