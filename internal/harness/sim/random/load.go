package random

import (
	"context"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the endings that must leave a deployment working.

const (
	claimCrawl = "a transfer over a slow link completes, and sends at most 1.2 times its size"
	claimBurst = "old versions keep being deleted while revocations keep coming"

	// slowDelay is each way.
	slowDelay = 100 * time.Millisecond
	// crawlRecords fill one batch.
	crawlRecords = 8192

	// With so many batches, and the workers this far from the broker, re-encrypting
	// them takes longer than a revocation, as it does on a large table.
	burstBatches = 40
	burstDelay   = 20 * time.Millisecond
	// burstLength, and one more for every two batches, is how many revocations may pass with no version deleted.
	burstLength = 10
	// burstLead is how many revocations are kept ahead of the CA, so that its keys come with no gap.
	burstLead = 2
)

func slowLink(rate int64) faultproxy.Speed {
	return faultproxy.Speed{Up: 1000 * rate, Down: 1000 * rate, Delay: slowDelay}
}

func (p *player) crawl(ctx context.Context, e *Ending, line *report.Step) (f model.Finding, err error) {
	f.Claim = claimCrawl
	line.Text = fmt.Sprintf("%s uploads at %d kbit/s", e.Who, e.Rate)
	transfer := func() error { return p.add(ctx, e.Who, crawlRecords) }
	if e.Who == localnet.CA {
		line.Text = fmt.Sprintf("the ca sends an update key at %d kbit/s", e.Rate)
		transfer = func() error {
			if err := p.bump(ctx); err != nil {
				return err
			}
			_, err := p.settled(ctx)
			return err
		}
	} else if err := p.add(ctx, e.Who, 1); err != nil { // so that it has the version's public key
		return f, err
	}
	before, err := p.transferred(ctx)
	if err != nil {
		return f, err
	}
	proxy, party := p.sim.Network.Proxy, schema.Token(e.Who)
	sent := -proxy.Traffic(party).Sent
	restore := proxy.Slow(party, slowLink(e.Rate))
	err = transfer()
	restore()
	if err == nil {
		err = p.working(ctx) // by when any copy that was still queued has been counted
	}
	if err != nil {
		return f, err
	}
	sent += proxy.Traffic(party).Sent
	after, err := p.transferred(ctx)
	f.Evidence = fmt.Sprintf("%d bytes sent for %d", sent, after-before)
	if err == nil && 10*sent > 12*(after-before) {
		f.Violate("%s: %s", line.Text, f.Evidence)
	}
	return f, err
}

// transferred adds up the batches and the update keys that have been announced.
func (p *player) transferred(ctx context.Context) (bytes int64, err error) {
	all, err := p.sim.Events(ctx)
	for _, e := range all {
		switch event := e.Payload.(type) {
		case schema.BatchStored:
			bytes += event.Bytes
		case schema.UpdateKeyIssued:
			bytes += event.Bytes
		}
	}
	return bytes, err
}

// burst revokes again each time that an update key has arrived, until the version
// that it began at is deleted. It counts revocations and not seconds, so a busy machine does not fail it.
func (p *player) burst(ctx context.Context, _ *Ending, line *report.Step) (f model.Finding, err error) {
	f.Claim = claimBurst
	line.Text = "revocations come as fast as their update keys"
	status, err := p.sim.Network.Operator.Status(ctx)
	for ; err == nil && status.Batches < burstBatches; status.Batches++ {
		err = p.add(ctx, holder(0), 1)
	}
	if err != nil {
		return f, err
	}
	revocations, deleted, err := p.revokeUntilDeleted(ctx, status.Version, burstLength+status.Batches/2)
	if err != nil {
		return f, err
	}
	f.Evidence = fmt.Sprintf("version %d was gone after %s", status.Version, words.Count(revocations, "revocation"))
	if !deleted {
		f.Evidence = fmt.Sprintf("version %d was still stored after %s", status.Version, words.Count(revocations, "revocation"))
		f.Violate("%s", f.Evidence)
	}
	return f, p.working(ctx)
}

func (p *player) revokeUntilDeleted(ctx context.Context, version uint64, most int) (revocations int, deleted bool, err error) {
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return 0, false, err
	}
	defer storage.Close()
	subscription, err := p.sim.Subscribe(ctx, schema.KindUpdateKeyIssued)
	if err != nil {
		return 0, false, err
	}
	defer subscription.Close()
	for _, name := range append(p.sim.Options.WorkerNames(), localnet.Cloud) {
		defer p.sim.Network.Proxy.Slow(name, faultproxy.Speed{Delay: burstDelay})()
	}
	if err := p.bump(ctx); err != nil {
		return 0, false, err
	}
	revocations = 1
	for event, err := range subscription.All(ctx) {
		if err != nil {
			return revocations, false, err
		}
		issued, _ := event.Payload.(schema.UpdateKeyIssued)
		if issued.Version <= version {
			continue
		}
		if kept, err := storage.HasBucket(ctx, version); err != nil || !kept || issued.Version == version+uint64(most) {
			return revocations, !kept, err
		}
		for ; revocations < min(most, int(issued.Version-version)+burstLead); revocations++ {
			if err := p.bump(ctx); err != nil {
				return revocations, false, err
			}
		}
	}
	return revocations, false, ctx.Err()
}
