package random

import (
	"cmp"
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// This file asks the cloud directly, past the checks that an institution or a holder makes for itself.

// direct connects as a party that has joined, past the proxy. The connection lasts until hangUp.
func (p *player) direct(ctx context.Context, name string) (n *party.Node, err error) {
	s := p.seat(name)
	s.dialling.Lock()
	defer s.dialling.Unlock()
	if s.node == nil {
		s.node, err = p.sim.Network.Connect(ctx, name)
	}
	return s.node, err
}

func (p *player) hangUp() {
	for _, s := range p.seats {
		s.hangUp()
	}
}

func (s *seat) hangUp() {
	s.dialling.Lock()
	defer s.dialling.Unlock()
	if s.node != nil {
		s.node.Close()
		s.node = nil
	}
}

// target is the first batch that counts. It asks the cloud and not its storage, as a request outlasts the faults.
func (p *player) target(ctx context.Context) (checks.Target, error) {
	if !p.revising.Load() {
		return checks.Target{Batch: 1}, nil
	}
	selection, err := p.selection(ctx)
	for number := range bitset.Set(selection.Read).All() {
		return checks.Target{Batch: number, Revision: selection.Revision}, nil
	}
	return checks.Target{Batch: 1, Revision: selection.Revision}, err
}

// ask makes a direct request, and fills in when it ran and how it was answered.
func (p *player) ask(ctx context.Context, name string, a model.Access, request func(context.Context) (checks.Answer, error)) (_ model.Access, err error) {
	a.Span, err = p.timed(ctx, name, "", 0, func(ctx context.Context) error {
		answer, err := request(ctx)
		a.Version = answer.Version
		a.Denied = answer.Denied
		return err
	})
	return a, err
}

// readBothWays asks for a batch at a version, whole and projected at once.
func (p *player) readBothWays(ctx context.Context, name string, right schema.Right, target checks.Target, version uint64) ([]model.Access, error) {
	n, err := p.direct(ctx, right.Institution)
	if err != nil {
		return nil, err
	}
	accesses := make([]model.Access, 2)
	var both errgroup.Group
	for i, request := range target.BothWays(right.Function, version) {
		both.Go(func() (err error) {
			accesses[i], err = p.ask(ctx, name, model.Access{What: "served", Right: right, Whole: !request.Project}, func(ctx context.Context) (checks.Answer, error) {
				return checks.Read(ctx, n, request)
			})
			return err
		})
	}
	if err := both.Wait(); err != nil {
		return nil, err
	}
	return accesses, nil
}

func (p *player) tryReading(ctx context.Context, name string, right schema.Right, version uint64) error {
	target, err := p.target(ctx)
	if err != nil {
		return err
	}
	return p.tryTarget(ctx, name, right, target, version)
}

func (p *player) tryTarget(ctx context.Context, name string, right schema.Right, target checks.Target, version uint64) error {
	accesses, err := p.readBothWays(ctx, name, right, target, version)
	note(p, &p.history.Accesses, accesses...)
	return err
}

// tryWithoutRight reads at the current version, so that only the right is left to refuse it.
func (p *player) tryWithoutRight(ctx context.Context, name string, right schema.Right) error {
	view, err := p.reader.Sync(ctx)
	if err != nil {
		return err
	}
	return p.tryReading(ctx, name, right, view.Version)
}

// tryAfterRevocation tries the cloud the moment that a revocation has returned.
func (p *player) tryAfterRevocation(ctx context.Context, name string, entry uint64) (outcome string, err error) {
	view, err := p.reader.Sync(ctx)
	if err != nil {
		return "", err
	}
	bumped, ok := view.Entry(entry).Event.(schema.VersionBumped)
	if !ok || len(bumped.Revoked) == 0 {
		return "", fmt.Errorf("the revocation was answered with entry %d, which revokes nothing", entry)
	}
	if err := p.tryReading(ctx, name, keptRight, bumped.Version-1); err != nil {
		return "", err
	}
	draft, err := p.ask(ctx, name, model.Access{What: "accepted"}, func(ctx context.Context) (checks.Answer, error) {
		_, _, err := p.writer.SendDraft(ctx, bumped.Version-1, []byte("a draft that is never committed"))
		return checks.AnswerTo(bumped.Version-1, err)
	})
	note(p, &p.history.Accesses, draft)
	return fmt.Sprint("version ", bumped.Version), cmp.Or(err,
		p.tryReading(ctx, name, bumped.Revoked[0], bumped.Version),
		p.tryReading(ctx, name, keptRight, bumped.Version))
}

// overtake has a revocation return while reads are inside the cloud. The cloud
// announces a right's first read at a version after fetching the data and before
// its last look at the ledger, and the proxy holds it at that announcement.
func (p *player) overtake(ctx context.Context, name string, s Step) (outcome string, err error) {
	view, err := p.reader.Sync(ctx)
	if err != nil {
		return "", err
	}
	for _, right := range s.Rights { // so that there is a key to keep
		if err := p.sim.FetchKeys(ctx, right.Institution); err != nil {
			return "", err
		}
	}
	target, err := p.target(ctx)
	if err != nil {
		return "", err
	}
	proxy := p.sim.Network.Proxy
	held := proxy.Hold("."+string(schema.KindCiphertextsServed), 0)
	defer proxy.Release()
	var accesses []model.Access
	var readErr error
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		accesses, readErr = p.readBothWays(ctx, name, keptRight, target, view.Version)
	}()
	select {
	case <-held:
		outcome = "the reads were held in the cloud"
	case <-answered:
		outcome = "the reads were answered first"
	}
	_, _, err = p.send(ctx, name, s)
	released := p.clock.Add(1)
	proxy.Release()
	<-answered
	for _, a := range accesses {
		if a.End > released {
			a.Start = released
		}
		note(p, &p.history.Accesses, a)
	}
	return outcome, cmp.Or(err, readErr)
}
