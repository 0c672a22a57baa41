package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file starts second copies of the CA, the GM and the cloud. Other steps and faults go on
// meanwhile, so the model judges what either copy does to the ledger and to the records.

const (
	claimCopies = "a second copy of a service is refused, or stands by and takes over"

	// wakeMargin is how long requests have to reach a paused copy, and then how long it has to answer them alone.
	wakeMargin = 150 * time.Millisecond
	// standbyPoll is the pause between two looks for a standby.
	standbyPoll = 100 * time.Millisecond
)

// errCopy marks a copy's misconduct, as opposed to a step that could not be played.
var errCopy = errors.New("a copy misbehaved")

// secondCopy is true of a step that starts a second copy of a service.
func (s Step) secondCopy() bool { return s.Do == doCopy || s.Do == doTakeOver || s.Do == doPause }

// meanwhile lists the steps that are played while a standby is at work in the first copy's place.
func (s Step) meanwhile() []Step {
	if s.Do != doTakeOver && s.Do != doPause {
		return nil
	}
	rights := []schema.Right{spareRight}
	steps := []Step{{Do: doGrant, Rights: rights}, {Do: doRevoke, Rights: rights}}
	if s.Upload == 0 {
		return steps
	}
	return append(steps,
		Step{Do: doUpload, Who: holder(0), Upload: s.Upload, Records: 3},
		Step{Do: doErase, Who: holder(0), Mode: eraseNames, Upload: s.Upload, From: 1, Records: 1},
	)
}

func (s Step) describeCopy() string {
	folder := "a fresh copy of its folder"
	if s.Old {
		folder = "an old copy of its folder"
	}
	switch s.Do {
	case doTakeOver:
		return fmt.Sprintf("the %s goes down beside a standby with %s", s.Who, folder)
	case doPause:
		return fmt.Sprintf("the %s is paused beside a standby with %s", s.Who, folder)
	}
	return fmt.Sprintf("a second %s starts from %s", s.Who, folder)
}

// backUp copies a service's folder for each step that wants an old one.
func (p *player) backUp() error {
	for _, s := range slices.Concat(p.plan.Opening, p.plan.Steps) {
		if !s.Old {
			continue
		}
		snapshot, err := p.sim.Network.Snapshot(s.Who)
		if err != nil {
			return err
		}
		seat := p.seat(s.Who)
		seat.backups = append(seat.backups, snapshot)
	}
	return nil
}

// addCopy makes the member that a step starts. The caller has the service's seat.
func (p *player) addCopy(s Step) (member string, err error) {
	var snapshot string
	if seat := p.seat(s.Who); s.Old {
		snapshot = seat.backups[0]
		seat.backups = seat.backups[1:]
	} else {
		snapshot, err = p.sim.Network.Snapshot(s.Who)
	}
	return p.sim.Network.AddCopy(s.Who, snapshot, s.Do != doCopy), err
}

// playCopy plays a step with a second copy, and leaves the first at work alone.
func (p *player) playCopy(ctx context.Context, name string, s Step) (outcome string, err error) {
	seat := p.seat(s.Who)
	seat.restarting.Lock()
	defer seat.restarting.Unlock()
	second, err := p.addCopy(s)
	if err != nil {
		return "", err
	}
	if s.Do == doCopy {
		outcome, err = "it is refused", p.refuseCopy(ctx, s.Who, second)
	} else {
		outcome, err = p.replaceFirst(ctx, name, s, second)
	}
	p.sim.Network.Kill(second)
	note(p, &p.copySteps, s.Do)
	if errors.Is(err, errCopy) {
		note(p, &p.copies.Violations, fmt.Sprintf("%s: %v", name, err))
	}
	// After a takeover, the first copy's folder is an old one in its turn.
	return outcome, cmp.Or(err, p.sim.Network.Start(ctx, s.Who))
}

func (p *player) refuseCopy(ctx context.Context, service, second string) error {
	awaitEvent, err := p.expectEvent(ctx, service, schema.KindCopyRefused)
	if err != nil {
		return err
	}
	end := p.sim.Network.ExpectEnd(second)
	// It may be at work for a moment, if a fault keeps the first from answering. Either way, end says how it ended.
	_ = p.sim.Network.Start(ctx, second)
	if err := p.awaitConflict(ctx, "the second "+service, end); err != nil {
		return err
	}
	return awaitEvent(ctx)
}

// replaceFirst has a standby take over from a first copy that is killed or paused.
func (p *player) replaceFirst(ctx context.Context, name string, s Step, standby string) (outcome string, err error) {
	network := p.sim.Network
	if err := network.Start(ctx, standby); err != nil {
		return "", err
	}
	if err := p.awaitStandby(ctx, s.Who); err != nil {
		return "", err
	}
	awaitEvent, err := p.expectEvent(ctx, s.Who, schema.KindCopyTookOver)
	if err != nil {
		return "", err
	}
	struck := time.Now()
	wake := func() {}
	if s.Do == doPause {
		wake = network.Pause(s.Who)
		defer wake()
	} else {
		network.Kill(s.Who)
	}
	if err := awaitEvent(ctx); err != nil {
		return "", err
	}
	outcome = fmt.Sprintf("the standby took over after %.1f s", time.Since(struck).Seconds())
	for i, step := range s.meanwhile() {
		p.sim.Step(p.perform(ctx, fmt.Sprintf("%s.%d", name, i+1), step))
	}
	if s.Do != doPause {
		return outcome, nil
	}

	end := network.ExpectEnd(s.Who)
	if err := p.askOnWaking(ctx, name+", on waking", s, standby, wake); err != nil {
		return "", err
	}
	if err := p.awaitConflict(ctx, "the "+s.Who+" that woke", end); err != nil {
		return "", err
	}
	network.Stop(s.Who) // waits until it is gone
	return outcome + ", and the first gave way when it woke", nil
}

// askOnWaking wakes a paused copy with requests waiting for it. The standby is
// paused for that moment, or its answers would hide those of the copy that has slept.
func (p *player) askOnWaking(ctx context.Context, name string, s Step, standby string, wake func()) error {
	defer p.occupy(Step{Do: doCompute, Rights: []schema.Right{spareRight}})()
	requests, err := p.staleRequests(ctx, name, s)
	if err != nil {
		return err
	}
	wakeStandby := p.sim.Network.Pause(standby)
	var asking errgroup.Group
	for _, request := range requests {
		asking.Go(request)
	}
	flow.Sleep(ctx, wakeMargin)
	wake()
	flow.Sleep(ctx, wakeMargin)
	wakeStandby()
	return asking.Wait()
}

// staleRequests are those that a service would get wrong if it went by what it knew before its pause.
// They race with its giving way, so there are several of each.
func (p *player) staleRequests(ctx context.Context, name string, s Step) (requests []func() error, err error) {
	const times = 4
	view, err := p.reader.Sync(ctx)
	if err != nil {
		return nil, err
	}
	switch s.Who {
	case localnet.GM:
		requests = append(requests, func() error {
			_, _, err := p.send(ctx, fmt.Sprint(name, " ", p.clock.Add(1)), Step{Do: doRotate})
			return err
		})
	case localnet.CA:
		requests = append(requests, func() error { return p.tryKey(ctx, name, spareRight) })
	default:
		// Nothing can be asked of the cloud once both copies are paused, so these are worked out first.
		target, err := p.target(ctx)
		if err != nil {
			return nil, err
		}
		for _, right := range []schema.Right{spareRight, keptRight} {
			for _, version := range []uint64{view.Version - 1, view.Version} {
				requests = append(requests, func() error { return p.tryTarget(ctx, name, right, target, version) })
			}
		}
		batch, err := p.firstBatch(ctx, holder(0), s.Upload)
		if err != nil {
			return nil, err
		}
		for _, revision := range []int{target.Revision, max(0, target.Revision-1)} {
			requests = append(requests, func() error { return p.readRecords(ctx, name, batch, revision) })
		}
	}
	return slices.Repeat(requests, times), nil
}

// firstBatch is the one that an upload begins with, or batch 1 if the upload is not stored.
func (p *player) firstBatch(ctx context.Context, holder string, upload int) (int, error) {
	uploads, err := p.sim.Network.Operator.Uploads(ctx, holder)
	for _, u := range uploads {
		if u.Upload == p.number(upload) {
			return u.Batch, nil
		}
	}
	return 1, err
}

// tryKey asks the CA directly for a function key. The model judges that as it does a read.
func (p *player) tryKey(ctx context.Context, name string, right schema.Right) error {
	n, err := p.direct(ctx, right.Institution)
	if err != nil {
		return err
	}
	access, err := p.ask(ctx, name+", a key from the ca", model.Access{Right: right}, func(ctx context.Context) (checks.Answer, error) {
		_, err := rpc.Call(ctx, n.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: right.Function})
		return checks.AnswerTo(0, err)
	})
	if err == nil {
		note(p, &p.history.Accesses, access)
	}
	return err
}

// demand waits for something that a copy must do, and blames the copy if the time-out passes first.
func (p *player) demand(ctx context.Context, failure string, wait func(context.Context) error) error {
	bounded, cancel := context.WithTimeout(ctx, p.sim.Options.Timeout)
	defer cancel()
	err := wait(bounded)
	if err != nil && bounded.Err() != nil && ctx.Err() == nil {
		return fmt.Errorf("%w: %s after %s", errCopy, failure, p.sim.Options.Timeout)
	}
	return err
}

func (p *player) awaitConflict(ctx context.Context, who string, end <-chan error) error {
	return p.demand(ctx, who+" was still running", func(ctx context.Context) error {
		select {
		case err := <-end:
			if errors.Is(err, schema.ErrConflict) {
				return nil
			}
			return fmt.Errorf("%w: %s ended with another error than a conflict: %w", errCopy, who, err)
		case <-ctx.Done():
			return ctx.Err()
		}
	})
}

// awaitStandby returns once the operator's status lists a standby for a service.
func (p *player) awaitStandby(ctx context.Context, service string) error {
	operator := p.sim.Network.Operator
	standsBy := func(s ops.Service) bool { return s.Name == service && s.Standbys > 0 }
	return p.demand(ctx, "status showed no standby", func(ctx context.Context) error {
		for {
			health, _ := operator.Health(ctx, operator.Node.KnownLedger()) // other faults may have something to report
			if health != nil && slices.ContainsFunc(health.Services, standsBy) {
				return nil
			}
			if !flow.Sleep(ctx, standbyPoll) {
				return ctx.Err()
			}
		}
	})
}

// expectEvent returns a wait for a service's next event of a kind.
func (p *player) expectEvent(ctx context.Context, service string, kind schema.Kind) (await func(context.Context) error, err error) {
	subject := p.reader.Namespace.Events(service, kind, "*")
	last, err := p.reader.Events.End(ctx, subject)
	return func(ctx context.Context) error {
		return p.demand(ctx, fmt.Sprintf("there was no %s event", kind), func(ctx context.Context) error {
			for _, err := range p.reader.Follow(ctx, last, subject) {
				return err
			}
			return ctx.Err()
		})
	}, err
}

// concludeCopies gives the verdict on the second copies, if any were started.
func (p *player) concludeCopies() {
	if len(p.copySteps) == 0 {
		return
	}
	count := map[string]int{}
	for _, do := range p.copySteps {
		count[do]++
	}
	p.copies.Claim = claimCopies
	p.copies.Evidence = fmt.Sprintf("%d refused; %s after a death, and %d during a pause", count[doCopy], words.Count(count[doTakeOver], "takeover"), count[doPause])
	p.sim.Conclude(p.copies)
}
