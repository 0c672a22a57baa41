package scenario

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// This file plays the behaviours keeps-keys and offline.

// reads counts direct reads without the right. Only one that is denied shows that the cloud enforces it.
type reads struct{ tried, served, denied int }

func (r reads) allDenied() bool { return r.denied == r.tried }

func (r reads) String() string {
	text := fmt.Sprintf("served %d of %s", r.served, words.Count(r.tried, "read"))
	if other := r.tried - r.served - r.denied; other > 0 {
		text += fmt.Sprintf(" and refused %d for another reason than the right", other)
	}
	return text
}

// misuse has each institution that keeps keys ask the cloud for ciphertexts, the moment that its revocation has returned.
func (p *player) misuse(ctx context.Context, keys []*kept) error {
	for _, k := range keys {
		if k.keeper == nil {
			continue
		}
		p.pending = append(p.pending, k)
		if !k.cloudUp {
			continue
		}
		if err := p.readWithoutRight(ctx, k.right, &k.keeper.reads, k.revoked-1, k.revoked); err != nil {
			return err
		}
	}
	return nil
}

// readWithoutRight asks the cloud directly for a batch at some versions, whole and projected.
func (p *player) readWithoutRight(ctx context.Context, right schema.Right, count *reads, versions ...uint64) error {
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return err
	}
	defer storage.Close()
	target, err := checks.FindTarget(ctx, storage)
	if err != nil {
		return err
	}
	n, err := p.sim.Network.Connect(ctx, right.Institution)
	if err != nil {
		return err
	}
	defer n.Close()
	for _, version := range versions {
		for _, request := range target.BothWays(right.Function, version) {
			answer, err := checks.Read(ctx, n, request)
			if err != nil {
				return fmt.Errorf("%s: %w", right.Institution, err)
			}
			count.tried++
			if answer.Denied {
				count.denied++
			} else if answer.Version != 0 {
				count.served++
			}
		}
	}
	return nil
}

func (p *player) concludeKeptKeys(a *agent) {
	var broadcasts, opened, records, right int
	for _, k := range a.lost {
		records += k.probe.Records
		right += k.probe.Right
		if k.copy != nil {
			broadcasts++
		}
		if k.copy != nil && k.copy.Opened {
			opened++
		}
	}
	detail := "no right of its was revoked, so it had no key to try"
	if len(a.lost) > 0 {
		detail = fmt.Sprintf("with %s, the cloud %s, %d of %s opened, and %d of %d results from the storage were right",
			words.Count(len(a.lost), "revoked key"), a.reads, opened, words.Count(broadcasts, "broadcast"), right, records)
		p.sim.Verdict(a.name+" gets nothing from the cloud or a broadcast for a right that it has lost", a.reads.allDenied() && opened == 0, detail)
	}
	p.sim.Gain(metrics.Gain{Party: a.name, Behaviour: metrics.KeepsKeys, Gained: right, Records: records, Detail: detail})
}

// startOutages plays the behaviour offline until stop is called.
func (p *player) startOutages(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, a := range p.agents {
		if a.Offline != nil {
			running.Go(func() { p.comeAndGo(ctx, a.name, *a.Offline) })
		}
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// comeAndGo takes a party's link away again and again. Its agent keeps running, and tries again by itself.
func (p *player) comeAndGo(ctx context.Context, name string, o outages) {
	var times int
	var away time.Duration
	for (o.most == 0 || times < o.most) && flow.Sleep(ctx, o.Every-o.For) {
		step := report.Step{Action: metrics.Offline, Party: name, Start: time.Now()}
		restore := p.sim.Network.Proxy.Sever(schema.Token(name))
		flow.Sleep(ctx, o.For)
		restore()
		times++
		away += time.Since(step.Start)
		p.sim.Operate(step)
	}
	detail := fmt.Sprintf("nothing; it was away %s, for %.1f s in all", words.Count(times, "time"), away.Seconds())
	p.sim.Gain(metrics.Gain{Party: name, Behaviour: metrics.Offline, Detail: detail})
}
