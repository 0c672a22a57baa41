package party

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Fatal reports whether an agent must stop, because trying again cannot help.
func Fatal(err error) bool {
	_, stop := errors.AsType[hopeless](err)
	return stop || errors.Is(err, ErrDamaged) || errors.Is(err, ledger.ErrForeign) || errors.Is(err, ledger.ErrBroken)
}

// hopeless marks an error as Fatal, and leaves its kind and its words alone.
type hopeless struct{ error }

func (h hopeless) Unwrap() error { return h.error }

// started marks the context of a service that is at work.
type started struct{}

// Retry repeats step until it succeeds, fails fatally or ctx ends. A limit of the
// broker stops a service that is starting. One that is at work goes on with what it
// can still do, until the limit is raised.
func (n *Node) Retry(ctx context.Context, what string, step func(context.Context) error) error {
	ctx = n.RPC.OnLink(ctx)
	var pause flow.Backoff
	for last := ""; ; {
		err := step(ctx)
		if err == nil || Fatal(err) {
			return err
		}
		if n.Conn.IsClosed() || errors.Is(err, flow.ErrBrokerLimit) && ctx.Value(started{}) == nil {
			return fmt.Errorf("cannot %s: %w", what, err)
		}
		if ctx.Err() == nil && err.Error() != last {
			last = err.Error()
			n.Log.Warn("cannot "+what+" yet; still trying", "error", err)
		}
		if !pause.Wait(ctx) {
			return ctx.Err()
		}
	}
}

// WhileStale repeats step while it fails with schema.ErrStale, as it does when a
// revocation overtakes it. It gives up if that goes on with no new version to explain it.
func (n *Node) WhileStale(ctx context.Context, step func() error) error {
	var pause flow.Backoff
	var version uint64
	var since time.Time
	for {
		err := step()
		if !errors.Is(err, schema.ErrStale) {
			return err
		}
		if now := n.KnownLedger().Version; since.IsZero() || now != version {
			version, since = now, time.Now()
		} else if time.Since(since) > n.Timeout {
			return schema.ErrFailed.Withf("%v, again and again, though the ledger stays at version %d; check `ehrshare status`, and that all services were restored from one backup", err, version)
		}
		if !pause.Wait(ctx) {
			return ctx.Err()
		}
	}
}

// Reconcile runs step at once, whenever wake is notified or an event is stored on one
// of the subjects, and every second in case word of one was lost. step works out
// from stored state what is left to do, so no event has to be seen exactly once.
func (n *Node) Reconcile(ctx context.Context, what string, wake flow.Signal, subjects []string, step func(context.Context) error) error {
	for _, subject := range subjects {
		stop, err := streams.Listen(n.Conn, n.Live(subject), wake)
		if err != nil {
			return err
		}
		defer stop()
	}
	for {
		if err := n.Retry(ctx, what, step); err != nil {
			return err
		}
		if !wake.Wait(ctx) {
			return ctx.Err()
		}
	}
}

// NewServer returns the service of the CA, the GM, the cloud or a worker, with no operations yet.
func (n *Node) NewServer() *rpc.Server {
	return &rpc.Server{
		Conn: n.Conn, Namespace: n.Namespace, Self: n.Identity.Transport(), Log: n.Log, Timeout: n.Timeout, Lookup: n.caller,
		Denied: func(ctx context.Context, event schema.RequestDenied) { n.report(ctx, event, rand.Text()) },
	}
}

func (n *Node) report(ctx context.Context, event schema.Event, occasion string) {
	if err := n.Publish(ctx, event, occasion); err != nil && ctx.Err() == nil {
		n.Log.Warn("cannot publish an event", "kind", event.Kind(), "error", err)
	}
}

// Run runs a service and its background loops until ctx ends or one of them fails.
func (n *Node) Run(ctx context.Context, server *rpc.Server, loops ...func(context.Context) error) error {
	group, inner := errgroup.WithContext(context.WithValue(n.RPC.OnLink(ctx), started{}, true))
	group.Go(func() error { return server.Serve(inner, n.Ready) })
	for _, loop := range loops {
		group.Go(func() error { return loop(inner) })
	}
	for inner.Err() == nil {
		select {
		case event := <-n.rejections:
			n.report(inner, event, "")
		case <-inner.Done():
		}
	}
	return group.Wait()
}

// reportLast publishes the rejections that still wait: what stopped the agent may be the very thing to report.
func (n *Node) reportLast() {
	ctx, cancel := context.WithTimeout(context.Background(), streams.AckWait)
	defer cancel()
	for len(n.rejections) > 0 && n.Conn.IsConnected() {
		n.report(ctx, <-n.rejections, "")
	}
}

// Stopped is an agent's result: being told to stop is not a failure.
func Stopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && !Fatal(err) {
		return nil
	}
	return err
}
