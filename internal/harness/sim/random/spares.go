package random

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the spare workers and operators. A history can do without them, so they can be removed while they are at work.

var (
	spareWorkers   = []string{"spare-worker-1", "spare-worker-2"}
	spareOperators = []string{"spare-operator-1", "spare-operator-2"}
	spares         = slices.Concat(spareWorkers, spareOperators)
)

// joinSpares enrols those that the plan names, so that a worker has had jobs by the time that its keys end.
func (p *player) joinSpares(ctx context.Context) error {
	for _, s := range p.plan.Steps {
		if !slices.Contains(spares, s.Who) {
			continue
		}
		if err := p.join(ctx, s.Who); err != nil {
			return err
		}
	}
	return nil
}

// startWorker runs a spare worker from a copy of its folder, as a thief would. So nothing stops it when its keys end.
func (p *player) startWorker(ctx context.Context, name string) error {
	snapshot, err := p.sim.Network.Snapshot(name)
	if err != nil {
		return err
	}
	member := p.sim.Network.AddCopy(name, snapshot, false)
	p.seat(name).member = member
	return p.sim.Network.Start(ctx, member)
}

// raceOwnEnd runs endKeys while the operator whose keys it ends asks for a rotation. The operator asks
// for another once endKeys has returned. The model judges from the ledger whether either came too late.
func (p *player) raceOwnEnd(ctx context.Context, s Step, old oldFolder, end string, endKeys func() error) error {
	rotate := func(when string) error {
		c := model.Change{Operation: old.step + ", " + when, KeysEnd: end}
		var err error
		c.Span, err = p.timed(ctx, c.Operation, "", 0, func(ctx context.Context) error {
			return old.WhileConnected(ctx, func(ctx context.Context, client *rpc.Client) error {
				_, err := rpc.Call(ctx, client, schema.OpRotate, schema.RotateRequest{Change: schema.Change{Operation: c.Operation}})
				return err
			})
		})
		if err == nil {
			c.Outcome = model.Done
		} else {
			c.End = model.Never // even a refusal may be that of a second attempt, whose first has landed
		}
		note(p, &p.history.Changes, c)
		if err != nil && !errors.Is(err, checks.ErrDropped) && !errors.Is(err, schema.ErrUnauthenticated) {
			return fmt.Errorf("%s's own rotation: %w", s.Who, err)
		}
		return nil
	}
	var both errgroup.Group
	both.Go(func() error {
		flow.Sleep(ctx, millis(s.For))
		return rotate("a rotation that races it")
	})
	both.Go(func() error {
		if err := endKeys(); err != nil {
			return err
		}
		return rotate("a rotation after it")
	})
	return both.Wait()
}
