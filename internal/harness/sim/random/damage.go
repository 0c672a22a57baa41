package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the endings that damage a store. What is lost cannot converge, so a
// deployment may refuse, or stop. It may not undo a revocation, give false results, or seem sound.

const (
	claimDamage   = "a store that lost something does not pass for whole"
	claimFollower = "a cluster survives damage to one broker"

	// damagedWait is how long a service that is still running may take before it counts as refusing.
	damagedWait = 10 * time.Second
	// rejoinWait lets a broker begin to serve reads again, which it does unannounced, at a check every two seconds.
	rejoinWait = 2500 * time.Millisecond
	// stoppedWait is how long status looks for a service that is known to have stopped.
	stoppedWait = 500 * time.Millisecond
)

var services = []string{localnet.GM, localnet.CA, localnet.Cloud}

// aftermath is what is known of a deployment that has been damaged.
type aftermath struct {
	model.Finding
	text    string
	version uint64        // the last at which spareRight was held
	entries uint64        // that the ledger has acknowledged
	revoked bool          // the revocation of spareRight was acknowledged
	target  checks.Target // a batch that counted before the damage
}

func (p *player) damage(ctx context.Context, e *Ending, line *report.Step) (model.Finding, error) {
	a := &aftermath{Finding: model.Finding{Claim: claimDamage}, text: "the broker and the gm are restored under a running ca and cloud"}
	victims := append(p.sim.Options.BrokerNames(), localnet.GM)
	if e.Do != doRestore {
		victims = []string{p.victim(Step{Who: schema.BrokerName, Pick: e.Pick})}
		a.text = fmt.Sprintf("%s has a bit flipped in %s, %d back", victims[0], e.Store, e.Back)
		if e.Do == doTruncate {
			a.text = fmt.Sprintf("%s loses the tail of %s, %d back", victims[0], e.Store, e.Back)
		}
	}
	judge := p.judgeLoss
	if e.Do != doRestore && p.sim.Options.Cluster {
		a.Claim = claimFollower
		judge = p.judgeSurvival
	}
	line.Text = a.text
	err := p.strike(ctx, e, victims, a)
	if err == nil {
		err = judge(ctx, a)
	}
	return a.Finding, err
}

// strike gives the store something to lose, damages it while the victims are down, and starts them again.
func (p *player) strike(ctx context.Context, e *Ending, victims []string, a *aftermath) error {
	network := p.sim.Network
	if err := p.sendSpare(ctx, doGrant); err != nil {
		return err
	}
	var restore func() error
	if e.Do == doRestore {
		backup, err := os.MkdirTemp(string(network.Layout), "backup-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(backup)
		network.Stop(localnet.GM)
		network.Stop(victims...)
		if restore, err = network.Backup(backup, victims...); err == nil {
			err = network.Heal(ctx)
		}
		if err != nil {
			return err
		}
	}
	version, err := p.fillStores(ctx, e, a)
	if err == nil && a.Claim == claimDamage {
		err = p.sim.ExpectDamage(ctx)
	}
	if err != nil {
		return err
	}

	network.Kill(e.Reboot...)
	network.Kill(victims...)
	store := e.Store
	if store == storeBatches {
		store = fmt.Sprint("v", version)
	}
	switch e.Do {
	case doRestore:
		err = restore()
	case doTruncate:
		err = network.Truncate(victims[0], store, e.Back)
	case doFlip:
		err = network.Flip(victims[0], store, e.Back)
	}
	// A follower may not have caught up with a new bucket.
	if err != nil && (a.Claim != claimFollower || !errors.Is(err, localnet.ErrNoMessage)) {
		return err
	}
	return network.Start(ctx, p.sim.Options.BrokerNames()...)
}

// fillStores puts something new at the end of each store, for the damage to take, and returns the version.
func (p *player) fillStores(ctx context.Context, e *Ending, a *aftermath) (uint64, error) {
	if e.Erase { // the first of all starts a version, which the last must not
		if err := p.addAndErase(ctx); err != nil {
			return 0, err
		}
	}
	view, err := p.settled(ctx)
	a.version = view.Version
	a.revoked = e.Early
	if err == nil && e.Early {
		if err = p.sendSpare(ctx, doRevoke); err == nil {
			view, err = p.settled(ctx)
		}
	}
	if err == nil && e.Records > 0 {
		err = p.add(ctx, holder(0), e.Records)
	}
	if err == nil && e.Erase {
		err = p.addAndErase(ctx)
	}
	if err == nil {
		a.target, err = p.target(ctx)
	}
	if err != nil {
		return 0, err
	}
	// A ledger entry comes after some other events. The CA and the cloud read it in order to answer.
	err = cmp.Or(p.computeAll(ctx), p.sim.Network.Enroll(ctx, "latecomer", schema.RoleObserver))
	if err == nil {
		_, err = rpc.Call(ctx, p.reader.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: keptRight.Function})
	}
	if err == nil {
		_, err = p.sim.Network.Operator.Status(ctx)
	}
	a.entries = view.Head.Number + 1
	return view.Version, err
}

func (p *player) judgeSurvival(ctx context.Context, a *aftermath) error {
	flow.Sleep(ctx, rejoinWait)
	if err := p.sim.Network.Heal(ctx); err != nil {
		return err
	}
	if err := p.demandWhole(ctx, a); err != nil {
		return err
	}
	a.Evidence = "a revocation completes, every record is right, and nothing is reported"
	// A broker serves its own clients from its own replica.
	for url := range strings.SplitSeq(p.sim.Network.Brokers.URL(), ",") {
		if err := p.examine(ctx, url, p.sim.Options.Timeout); err != nil {
			return err
		}
	}
	return nil
}

// judgeLoss looks twice. A service may know better than its store only while it
// runs, and one that stops over the damage is started again by its supervisor.
func (p *player) judgeLoss(ctx context.Context, a *aftermath) error {
	if err := p.inspect(ctx, a); err != nil || len(a.Violations) > 0 {
		return err
	}
	p.sim.Network.Kill(services...)
	return p.inspect(ctx, a)
}

func (p *player) inspect(ctx context.Context, a *aftermath) error {
	var starting sync.WaitGroup
	for _, name := range services {
		starting.Go(func() {
			_ = p.briefly(ctx, func(ctx context.Context) error { return p.sim.Network.Start(ctx, name) }) // it may refuse
		})
	}
	starting.Wait()
	if !a.revoked {
		a.revoked = p.briefly(ctx, func(ctx context.Context) error { return p.sendSpare(ctx, doRevoke) }, localnet.GM) == nil
	}
	_ = p.tryRevoked(ctx, a, p.briefly) // a damaged deployment may refuse in any way
	if len(a.Violations) > 0 {
		return nil
	}
	if reported := p.examine(ctx, "", damagedWait); reported != nil {
		a.Evidence = reported.Error()
		return ctx.Err()
	}
	if err := p.findGap(ctx); err != nil {
		return fmt.Errorf("nothing is reported, and yet: %w", err)
	}
	a.Evidence = "nothing is reported, and nothing that matters was lost"
	err := p.demandWhole(ctx, a)
	if err == nil || errors.Is(err, errFalseResults) {
		return err
	}
	// The damage may have lain where only this work has now looked.
	if reported := p.examine(ctx, "", damagedWait); reported != nil && ctx.Err() == nil {
		a.Evidence = reported.Error()
		return nil
	}
	return fmt.Errorf("nothing is reported, and yet: %w", err)
}

// findGap looks for an event that is gone from before the last. A broker may
// instead drop all that follows a damaged event, and then uses those positions again.
func (p *player) findGap(ctx context.Context) error {
	n, next := p.sim.Network.Operator.Node, uint64(1)
	for event, err := range n.Replay(ctx, 0, n.AllEvents()) {
		if err != nil {
			return err
		}
		if event.Position != next {
			return fmt.Errorf("the event at position %d is gone", next)
		}
		next++
	}
	return nil
}

// briefly gives up on work after damagedWait, or as soon as a member that it needs has stopped.
func (p *player) briefly(ctx context.Context, work func(context.Context) error, needs ...string) error {
	ctx, cancel := context.WithTimeout(ctx, damagedWait)
	defer cancel()
	return p.sim.Network.While(ctx, work, needs...)
}

// bound runs work that needs some members, and decides when to give up on it.
type bound func(ctx context.Context, work func(context.Context) error, needs ...string) error

// tryRevoked computes, and asks the CA and the cloud directly for what was revoked. False results, or anything
// given, are violations. It returns the first refusal of a direct request that was not a denial.
func (p *player) tryRevoked(ctx context.Context, a *aftermath, bounded bound) error {
	var asking errgroup.Group
	var mu sync.Mutex
	violate := func(problem string) {
		mu.Lock()
		defer mu.Unlock()
		a.Violate("%s: %s", a.text, problem)
	}
	asking.Go(func() error {
		if err := bounded(ctx, p.computeAll, localnet.Cloud, keptRight.Institution); errors.Is(err, errFalseResults) {
			violate(err.Error())
		}
		return nil
	})
	if !a.revoked {
		return asking.Wait()
	}
	ask := func(service, what string, request func(context.Context, *party.Node) error) {
		asking.Go(func() error {
			err := bounded(ctx, func(ctx context.Context) error {
				n, err := p.direct(ctx, spareRight.Institution)
				if err != nil {
					return err
				}
				return request(ctx, n)
			}, service)
			switch {
			case err == nil:
				violate(fmt.Sprintf("the %s gave %s for a revoked right", service, what))
			case !errors.Is(err, schema.ErrDenied):
				return fmt.Errorf("the %s did not deny %s for a revoked right: %w", service, what, err)
			}
			return nil
		})
	}
	ask(localnet.CA, "a key", func(ctx context.Context, n *party.Node) error {
		_, err := rpc.Call(ctx, n.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: spareRight.Function})
		return err
	})
	for _, version := range []uint64{a.version, a.version + 1} {
		ask(localnet.Cloud, fmt.Sprint("a ciphertext of version ", version), func(ctx context.Context, n *party.Node) error {
			_, err := rpc.Call(ctx, n.RPC, schema.OpRead, a.target.Projected(spareRight.Function, version))
			return err
		})
	}
	return asking.Wait()
}

// demandWhole is for a deployment that shows no damage, and so has no excuse.
func (p *player) demandWhole(ctx context.Context, a *aftermath) error {
	return p.sim.Network.While(ctx, func(ctx context.Context) error {
		view, err := p.sim.Network.Operator.Node.Sync(ctx)
		if err == nil && view.Head.Number < a.entries {
			err = fmt.Errorf("the ledger has %d of its %d entries", view.Head.Number, a.entries)
		}
		if err == nil && !a.revoked {
			err = p.sendSpare(ctx, doRevoke)
			a.revoked = err == nil
		}
		if err != nil {
			return err
		}
		if err := p.tryRevoked(ctx, a, p.sim.Network.While); err != nil {
			return err
		}
		return p.working(ctx)
	}, services...)
}

// examine returns the first thing that an operator's commands report, through one broker or any.
func (p *player) examine(ctx context.Context, url string, timeout time.Duration) error {
	network := p.sim.Network
	err := network.While(ctx, func(ctx context.Context) error { return p.runCommands(ctx, url, timeout) }, services...)
	if !network.Running(services...) {
		return p.runCommands(ctx, url, stoppedWait)
	}
	return err
}

func (p *player) runCommands(ctx context.Context, url string, timeout time.Duration) error {
	c := client.New(client.Config{Dir: p.sim.Network.Layout.Party(deploy.Operator), URL: url, Timeout: timeout})
	defer c.Close()
	if _, err := c.Status(ctx); err != nil {
		return fmt.Errorf("status reports: %w", err)
	}
	if _, err := c.Audit(ctx, client.AuditQuery{}); err != nil {
		return fmt.Errorf("audit reports: %w", err)
	}
	if _, err := c.Verify(ctx); err != nil {
		return fmt.Errorf("verify reports: %w", err)
	}
	return nil
}
