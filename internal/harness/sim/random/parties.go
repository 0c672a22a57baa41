package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file removes and rekeys parties, and tries their old folders.

const claimOldFolders = "the old keys of a removed or rekeyed party are refused"

type oldFolder struct {
	checks.OldFolder
	step string
	open error        // what became of a request on the connection that was open
	end  <-chan error // of a worker that was left running
}

// occupy keeps a party's folder from changing under a step that uses it. So a removal or a rekey
// overlaps no step that names its party, but for grants and faults of the network.
func (p *player) occupy(s Step) (release func()) {
	if s.Do == doRemove || s.Do == doRekey {
		p.seat(s.Who).folder.Lock()
		return p.seat(s.Who).folder.Unlock
	}
	var parties []string
	if s.Do != doGrant && (!s.fault() || s.Do == doRestart) {
		parties = append(parties, s.Who)
		for _, right := range s.Rights {
			parties = append(parties, right.Institution)
		}
	}
	slices.Sort(parties) // one order for all, so that no two steps wait for each other
	parties = slices.Compact(parties)
	for _, name := range parties {
		p.seat(name).folder.RLock()
	}
	return func() {
		for _, name := range parties {
			p.seat(name).folder.RUnlock()
		}
	}
}

// actor is the party without which a step cannot be played, if there is one.
func (s Step) actor() string {
	switch {
	case s.Do == doCompute:
		return s.Rights[0].Institution
	case s.Do == doErase && !s.Operator, slices.Contains([]string{doUpload, doRestart, doRemove, doRekey}, s.Do):
		return s.Who
	}
	return ""
}

func (p *player) shutOut(ctx context.Context, name string, s Step) (err error) {
	seat := p.seat(s.Who)
	if seat.role == schema.RoleInstitution {
		err = p.keepKeys(s)
	}
	old := oldFolder{step: name}
	if err == nil {
		old.OldFolder, err = checks.KeepFolder(ctx, p.sim.Network, s.Who)
	}
	if err != nil {
		return err
	}
	defer old.Close()
	seat.hangUp()
	operation := model.Removal(s.Who)
	if s.Do == doRekey {
		operation = model.Rekeying(s.Who, seat.rekeys+1)
	}
	endKeys := func() error { return p.endKeys(ctx, name, operation, s) }
	if seat.role == schema.RoleWorker {
		old.end = p.sim.Network.ExpectEnd(seat.member)
	}
	if seat.role == schema.RoleOperator {
		err = p.raceOwnEnd(ctx, s, old, operation, endKeys)
	} else {
		err = endKeys()
	}
	if err != nil {
		return err
	}
	old.open = old.Ask(ctx)
	note(p, &p.old, old)
	if seat.role == schema.RoleWorker && s.Do == doRekey {
		return p.startWorker(ctx, s.Who)
	}
	return nil
}

// endKeys makes the removal or the rekey itself.
func (p *player) endKeys(ctx context.Context, name, operation string, s Step) (err error) {
	seat := p.seat(s.Who)
	c := model.Change{Request: model.Request{Role: seat.role}, Operation: operation, Outcome: model.Done}
	c.Span, err = p.timed(ctx, name, "", 0, func(ctx context.Context) error {
		if s.Do == doRemove {
			seat.removed = true
			c.Remove = s.Who
			return p.sim.Network.Remove(ctx, s.Who)
		}
		seat.rekeys++
		c.Rekey = s.Who
		_, err := p.sim.Network.Rekey(ctx, s.Who)
		return err
	})
	if err != nil {
		c.Outcome = model.Unknown
		c.End = model.Never
	}
	note(p, &p.history.Changes, c)
	return err
}

// checkOldFolders waits until the faults have ended to dial, as a broker that is down refuses nobody.
func (p *player) checkOldFolders(ctx context.Context) (model.Finding, error) {
	f := model.Finding{Claim: claimOldFolders, Evidence: words.Count(len(p.old), "old folder") + " tried, on an open connection and on a new one"}
	for _, old := range p.old {
		if err := cmp.Or(old.open, old.Dial(ctx)); errors.Is(err, checks.ErrAdmitted) {
			f.Violate("%s: %v", old.step, err)
		} else if err != nil {
			return f, fmt.Errorf("try the old folder of %s: %w", old.step, err)
		}
		select {
		case err := <-old.end:
			if !errors.Is(err, schema.ErrUnauthenticated) {
				f.Violate("%s: the worker stopped, but not because its keys had ended: %v", old.step, err)
			}
		default: // it is no worker, or is still trying to connect
		}
	}
	return f, nil
}
