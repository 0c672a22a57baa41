package party

import (
	"context"
	"crypto/rand"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// NewServer returns the service of the CA, the GM, the cloud or a worker, with no operations yet.
func (n *Node) NewServer() *rpc.Server {
	return &rpc.Server{
		Conn:      n.Conn,
		Namespace: n.Namespace,
		Self:      n.Identity.Transport(),
		Log:       n.Log,
		Timeout:   n.Timeout,
		Lookup:    n.lookUpCaller,
		Denied:    func(ctx context.Context, event schema.RequestDenied) { n.publishOrLog(ctx, event, rand.Text()) },
	}
}

// Run runs a service and its background loops until ctx ends or one of them fails.
// Meanwhile it publishes an event for each ledger message that the service rejects.
func (n *Node) Run(ctx context.Context, server *rpc.Server, loops ...func(context.Context) error) error {
	ctx = context.WithValue(n.RPC.OnLink(ctx), runningKey{}, true)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Serve(ctx, n.Ready) })
	for _, loop := range loops {
		group.Go(func() error { return loop(ctx) })
	}
	for ctx.Err() == nil {
		select {
		case event := <-n.rejections:
			n.publishOrLog(ctx, event, "")
		case <-ctx.Done():
		}
	}
	return n.Explain(group.Wait())
}

// maxRejections bounds the rejections that wait to be published. More are only logged.
const maxRejections = 16

// queueRejection logs a ledger message that does not count, and leaves it for Run to publish.
func (n *Node) queueRejection(event schema.EventRejected) {
	n.Log.Error("rejected a ledger message", "position", event.Position, "problem", event.Problem)
	select {
	case n.rejections <- event:
	default:
	}
}

// flushRejections publishes those that still wait when the node closes. One of them may be why it does.
func (n *Node) flushRejections() {
	ctx, cancel := context.WithTimeout(context.Background(), streams.AckWait)
	defer cancel()
	for len(n.rejections) > 0 && n.Conn.IsConnected() {
		n.publishOrLog(ctx, <-n.rejections, "")
	}
}

func (n *Node) publishOrLog(ctx context.Context, event schema.Event, occasion string) {
	if err := n.Publish(ctx, event, occasion); err != nil && ctx.Err() == nil {
		n.Log.Warn("cannot publish an event", "kind", event.Kind(), "error", err)
	}
}
