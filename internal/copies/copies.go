// Package copies keeps one copy of the CA, the GM or the cloud at work, when several
// are started from copies of one folder. Another is refused, or waits as a standby.
//
// Each second, every copy asks on its role's subject who is at work, and the one that is answers.
// Nothing is stored for this, so a restart does not wait for a lease, and a full broker changes nothing.
//
// Two copies can be at work for a moment: when they start together, when the network
// is split, or when one wakes from a pause. That is safe without this package. The ledger,
// the catalog and the pointers are written by compare-and-set, and are read again before
// a key or a ciphertext leaves. This package ends the overlap, in which the two would undo each other's jobs.
package copies

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go/micro"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// A waiting standby answers NATS micro's ping as the service StandbyService. Its metadata has its role under StandbyKey.
const (
	StandbyService = "ehrshare-standby"
	StandbyKey     = "standby"
)

// errRival says that another copy is at work.
var errRival = errors.New("another copy is at work")

// Service is the CA, the GM or the cloud.
type Service struct {
	Role schema.Role
	// Serve does the service's work until ctx ends.
	Serve func(context.Context, *party.Node) error
	// CheckStandby, if set, refuses a folder from which a standby could not take over.
	CheckStandby func(*party.Node) error
}

// Run runs a service from its folder while no other copy of it is at work. It returns nil once ctx ends.
func Run(ctx context.Context, cfg agents.Config, s Service) error {
	if cfg.Ready != nil {
		cfg.Ready = sync.OnceFunc(cfg.Ready) // a standby is ready when it begins to wait
	}
	for {
		err := runOnce(ctx, cfg, s)
		if !errors.Is(err, errRival) {
			return party.Stopped(ctx, err)
		}
		// Only a standby that has given way comes here. It waits again, with nothing left of its turn.
	}
}

func runOnce(ctx context.Context, cfg agents.Config, s Service) error {
	n, err := party.Open(ctx, cfg, s.Role)
	if err != nil {
		return err
	}
	defer n.Close()
	err = takeTurn(ctx, cfg, s, n)
	if !errors.Is(err, errRival) || cfg.Standby {
		return err
	}
	announce(ctx, n, schema.CopyRefused{Role: s.Role})
	return schema.ErrConflict.Withf("another copy of the %s is at work; stop that one first, or have this one wait with `ehrshare serve --standby`", s.Role)
}

// takeTurn waits until no other copy is at work, and then serves until one outranks it.
func takeTurn(ctx context.Context, cfg agents.Config, s Service, n *party.Node) error {
	line, err := openLine(n)
	if err != nil {
		return err
	}
	own := claim{Copy: rand.Text(), Started: time.Now().UnixMilli()}
	tookOver, err := awaitTurn(ctx, cfg, s, line)
	if errors.Is(err, errForbidden) {
		return serveUnwatched(ctx, cfg, s, n)
	}
	if err != nil {
		return err
	}
	if tookOver {
		own.TookOver = time.Now().UnixMilli()
	}

	turn, endTurn := context.WithCancelCause(ctx)
	var background sync.WaitGroup
	defer background.Wait()
	defer endTurn(nil)
	watch, err := line.hold(own, func() { endTurn(errRival) })
	if err != nil {
		return err
	}
	background.Go(func() { watch(turn) })
	if tookOver {
		n.Log.Warn("taking over from a copy that no longer answers")
		background.Go(func() { announce(turn, n, schema.CopyTookOver{Role: s.Role}) })
	}
	err = s.Serve(turn, n)
	if errors.Is(context.Cause(turn), errRival) {
		n.Log.Warn("giving way to another copy")
		return errRival
	}
	return err
}

// awaitTurn returns once no other copy is at work, and reports whether one has been. Only a standby waits for one that answers.
func awaitTurn(ctx context.Context, cfg agents.Config, s Service, line *line) (tookOver bool, err error) {
	var w wait
	standing := false
	for {
		asked := time.Now()
		heard, err := line.ask(ctx)
		if err != nil {
			return false, err
		}
		if heard == rival && !cfg.Standby {
			return false, errRival
		}
		if heard == rival && !standing {
			stop, err := standBy(cfg, s, line.node)
			if err != nil {
				return false, err
			}
			defer stop()
			standing = true
		}
		if w.over(heard) {
			return w.tookOver(), nil
		}
		if !flow.Sleep(ctx, askEvery-time.Since(asked)) {
			return false, ctx.Err()
		}
	}
}

// standBy makes a waiting copy known to `ehrshare status`, until stop is called.
func standBy(cfg agents.Config, s Service, n *party.Node) (stop func(), err error) {
	if s.CheckStandby != nil {
		if err := s.CheckStandby(n); err != nil {
			return nil, err
		}
	}
	service, err := micro.AddService(n.Conn, micro.Config{
		Name:     StandbyService,
		Version:  "1.0.0",
		Metadata: map[string]string{"deployment": n.Deployment.Name, StandbyKey: string(s.Role)},
	})
	if err != nil {
		return nil, fmt.Errorf("stand by for the %s: %w", s.Role, err)
	}
	_ = n.Conn.Flush() // so that whoever hears of Ready finds it; after a cut, it subscribes again by itself
	n.Log.Info("standing by", "role", s.Role)
	if cfg.Ready != nil {
		cfg.Ready()
	}
	return func() { _ = service.Stop() }, nil
}

func announce(ctx context.Context, n *party.Node, event schema.Event) {
	if err := n.Publish(ctx, event, rand.Text()); err != nil && ctx.Err() == nil {
		n.Log.Warn("cannot publish an event", "kind", event.Kind(), "error", err)
	}
}
