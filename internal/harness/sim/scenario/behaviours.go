package scenario

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file plays the behaviours keeps-keys and offline.

// attempts counts what an institution has tried with one revoked key, and what came of it.
type attempts struct {
	reads, served      int
	broadcasts, opened int
	records, right     int
}

// misuse has each institution that keeps keys ask the cloud for ciphertexts, the moment that its revocation has returned.
func (p *player) misuse(ctx context.Context, keys []*kept) error {
	for _, k := range keys {
		if !k.misused {
			continue
		}
		p.pending = append(p.pending, k)
		if k.cloudUp {
			if err := k.askCloud(ctx, p); err != nil {
				return fmt.Errorf("%s's request straight to the cloud was neither served nor refused: %w", k.right.Institution, err)
			}
		}
	}
	return nil
}

// askCloud goes past the institution's own checks. It tries the old version and the new, whole and projected.
func (k *kept) askCloud(ctx context.Context, p *player) error {
	n, err := p.sim.Network.Connect(ctx, k.right.Institution)
	if err != nil {
		return err
	}
	defer n.Close()
	for _, request := range []schema.ReadRequest{
		{Version: k.revoked - 1}, {Version: k.revoked - 1, Project: true}, {Version: k.revoked}, {Version: k.revoked, Project: true},
	} {
		request.Function, request.Batch = k.right.Function, 1
		_, err := rpc.Call(ctx, n.RPC, schema.OpRead, request)
		switch k.tried.reads++; {
		case err == nil:
			k.tried.served++
		case !sim.Refused(err):
			return err
		}
	}
	return nil
}

// followBroadcasts takes the key as far as it goes, which must be short of its revocation.
func (k *kept) followBroadcasts(ctx context.Context, p *player) error {
	n, err := p.sim.Network.Connect(ctx, deploy.Operator)
	if err != nil {
		return err
	}
	defer n.Close()
	view, err := n.Sync(ctx)
	key := k.key
	for err == nil && key.Version() < k.revoked {
		key, err = key.Follow(ctx, n, view, k.right.Function)
	}
	switch k.tried.broadcasts = 1; {
	case err == nil:
		k.tried.opened = 1
	case !keptkey.ShutOut(err):
		return err
	}
	return nil
}

func (p *player) concludeKeptKeys(a *agent) {
	var all attempts
	for _, k := range a.lost {
		t := k.tried
		all = attempts{all.reads + t.reads, all.served + t.served, all.broadcasts + t.broadcasts, all.opened + t.opened, all.records + t.records, all.right + t.right}
	}
	detail := "no right of its was revoked, so it had no key to try"
	if len(a.lost) > 0 {
		detail = fmt.Sprintf("with %s, the cloud served %d of %s, %d of %s opened, and %d of %d results from the storage were right",
			words.Count(len(a.lost), "revoked key"), all.served, words.Count(all.reads, "read"), all.opened, words.Count(all.broadcasts, "broadcast"), all.right, all.records)
		p.sim.Verdict(a.name+" gets nothing from the cloud or a broadcast for a right that it has lost", all.served+all.opened == 0, detail)
	}
	p.sim.Gain(metrics.Gain{Party: a.name, Behaviour: metrics.KeepsKeys, Gained: all.right, Records: all.records, Detail: detail})
}

// comeAndGo takes the links of the parties that go offline away again and again. Their agents keep running, and try again by themselves.
func (p *player) comeAndGo(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, a := range p.agents {
		if o := a.Offline; o != nil {
			running.Go(func() {
				var times int
				var away time.Duration
				for ; flow.Sleep(ctx, o.Every-o.For); times++ {
					step := report.Step{Action: metrics.Offline, Party: a.name, Start: time.Now()}
					restore := p.sim.Network.Proxy.Sever(schema.Token(a.name))
					flow.Sleep(ctx, o.For)
					restore()
					away += time.Since(step.Start)
					p.sim.Operate(step)
				}
				p.sim.Gain(metrics.Gain{Party: a.name, Behaviour: metrics.Offline, Detail: fmt.Sprintf("nothing; it was away %s, for %.1f s in all", words.Count(times, "time"), away.Seconds())})
			})
		}
	}
	return func() {
		cancel()
		running.Wait()
	}
}
