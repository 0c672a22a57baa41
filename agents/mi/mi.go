// Package mi is a medical institution. It keeps its function keys current from
// the GM's broadcasts, and computes its functions on the records in the cloud.
package mi

import (
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Institution is a running institution. It is safe for concurrent use.
type Institution struct {
	node    *party.Node
	keyring party.Keyring
	stop    context.CancelFunc
	stopped chan struct{}
	err     error // set before stopped is closed

	// fetching is held while the GM or the CA is asked for a key. It is taken before mu.
	fetching flow.Mutex
	mu       flow.Mutex                   // guards the keys
	userKey  scheme.UserKey               // set once, under both locks, before any function key is used
	keys     map[string]party.FunctionKey // by function; the same as on disk
}

// Start connects the institution, which then follows the broadcasts until ctx
// ends or Close is called.
func Start(ctx context.Context, cfg agents.Config) (*Institution, error) {
	n, err := party.Open(ctx, cfg, schema.RoleInstitution)
	if err != nil {
		return nil, err
	}
	in := &Institution{
		node:     n,
		keyring:  party.Keyring{Folder: n.Folder, Suite: n.Suite},
		stopped:  make(chan struct{}),
		fetching: flow.NewMutex(),
		mu:       flow.NewMutex(),
	}
	if err := in.loadKeys(); err != nil {
		n.Close()
		return nil, err
	}
	ctx, in.stop = context.WithCancel(ctx)
	go func() {
		defer close(in.stopped)
		defer n.Close()
		err := n.Retry(ctx, "follow the broadcasts", in.follow)
		in.err = party.Stopped(ctx, err)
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

// explain returns the reason that the institution has stopped, if it has, in place of an error that follows from that.
func (in *Institution) explain(err error) error {
	if !in.node.Conn.IsClosed() {
		return err
	}
	if cause := in.Wait(); cause != nil {
		return cause
	}
	return fmt.Errorf("the institution has stopped; start it again: %w", err)
}
