package party

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Fatal reports whether an agent must stop, because trying again cannot help.
func Fatal(err error) bool {
	_, marked := errors.AsType[fatalError](err)
	return marked || errors.Is(err, ErrDamaged) || errors.Is(err, ledger.ErrForeign) || errors.Is(err, ledger.ErrBroken)
}

// fatalError marks an error as Fatal, and leaves its kind and its words alone.
type fatalError struct{ error }

func (f fatalError) Unwrap() error { return f.error }

// Stopped turns the error that ended an agent into its result. Being told to stop is not a failure.
func Stopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && !Fatal(err) {
		return nil
	}
	return err
}

// runningKey marks the context of a service that has started. Run sets it.
type runningKey struct{}

// Retry repeats step until it succeeds, fails fatally or ctx ends. what says what step does, for the log.
//
// A limit of the broker stops a service that is still starting. A running one
// keeps trying, and so does its other work until the limit is raised.
func (n *Node) Retry(ctx context.Context, what string, step func(context.Context) error) error {
	ctx = n.RPC.OnLink(ctx)
	starting := ctx.Value(runningKey{}) == nil
	var pause flow.Backoff
	var lastLogged string
	for {
		err := n.Explain(step(ctx))
		if err == nil || Fatal(err) {
			return err
		}
		if n.Conn.IsClosed() || starting && errors.Is(err, flow.ErrBrokerLimit) {
			return fmt.Errorf("cannot %s: %w", what, err)
		}
		if ctx.Err() == nil && err.Error() != lastLogged {
			lastLogged = err.Error()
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
	var staleSince time.Time // when step first failed at this version
	for {
		err := step()
		if !errors.Is(err, schema.ErrStale) {
			return err
		}
		current := n.KnownLedger().Version
		if staleSince.IsZero() || current != version {
			version = current
			staleSince = time.Now()
		} else if time.Since(staleSince) > n.Timeout {
			return schema.ErrFailed.Withf("%v, again and again, though the ledger stays at version %d; check `ehrshare status`, and that all services were restored from one backup", err, version)
		}
		if !pause.Wait(ctx) {
			return ctx.Err()
		}
	}
}

// Reconcile keeps a service's background work done. step works out from stored state
// what is left to do, so no event has to be seen exactly once. It runs at once, then
// whenever wake is notified or an event is stored on one of the subjects, and every
// second in case a notification was lost.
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
