package random

import (
	"cmp"
	"context"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	claimOldKeys = "each revoked key does no better than chance on all that is stored"
	claimNoise   = "noise has its stated width, and is the same for every reader and version"
	claimEvents  = "each batch and each step of a revocation has its event"
)

// keepKeys copies what the institutions have at this moment, which may be nothing, or behind.
func (p *player) keepKeys(s Step) error {
	rights := slices.Clone(s.Rights)
	for i := 0; s.Who != "" && i < p.plan.Functions; i++ {
		rights = append(rights, schema.Right{Institution: s.Who, Function: function(i)})
	}
	for _, right := range rights {
		key, err := checks.KeepKey(p.sim.Network, right.Institution, p.deployment.Functions[ordinal(right.Function)-1])
		if err != nil {
			return err
		}
		if key != nil {
			note(p, &p.kept, key)
		}
	}
	return nil
}

// converge demands, once every fault has ended, that all is as if there had been none.
func (p *player) converge(ctx context.Context) error {
	err := p.sim.Network.Heal(ctx)
	for _, name := range append(names(p.plan.Holders, holder), names(p.plan.Institutions, institution)...) {
		if err == nil {
			err = p.join(ctx, name)
		}
	}
	if err != nil {
		return err
	}
	if e := p.plan.Ending; e != nil && e.Do == doFull {
		f := p.fill(ctx, e)
		p.sim.Conclude(f)
		if len(f.Violations) > 0 {
			return nil // what is stored is no longer known
		}
	}
	// Nothing is read until the cloud has finished by itself, as a read would help it along.
	start := time.Now()
	view, err := p.settled(ctx)
	if err != nil {
		return err
	}
	p.sim.Step(report.Step{Action: "wait", Start: start, Text: "the cloud re-encrypts", Outcome: fmt.Sprintf("every record is at version %d", view.Version)})
	if err := p.purge(ctx); err != nil {
		return err
	}
	var closing []Step
	tried := map[schema.Right]bool{}
	for _, t := range view.Tenures() {
		if !tried[t.Right] {
			tried[t.Right] = true
			closing = append(closing, Step{Do: doCompute, Rights: []schema.Right{t.Right}})
		}
	}
	p.phase(ctx, "closing", closing, false)

	// A change that got no answer may have landed even now.
	if err := p.purge(ctx); err != nil {
		return err
	}
	if view, err = p.settled(ctx); err != nil {
		return err
	}
	for number := range view.Head.Number {
		p.history.Ledger = append(p.history.Ledger, view.Entry(number+1).Event)
	}
	return p.judge(ctx, view)
}

// judge makes the final checks, on a deployment that has come to rest.
func (p *player) judge(ctx context.Context, view ledger.View) error {
	revoked, broadcasts, err := checks.FollowBroadcasts(ctx, p.reader, view, p.kept...)
	if err != nil {
		return err
	}
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return err
	}
	defer storage.Close()
	oldKeys, err := p.readStorage(ctx, storage, view, revoked)
	if err != nil {
		return err
	}
	batches, revisions, err := storage.Counts(ctx)
	if err != nil {
		return err
	}
	all, err := p.sim.Events(ctx)
	if err != nil {
		return err
	}
	for _, f := range append(model.Check(p.history), broadcasts, oldKeys, checkEvents(all, view.Version, batches, revisions)) {
		p.sim.Conclude(f)
	}
	if p.history.Revised() {
		f, err := p.checkPurged(ctx, storage)
		if err != nil {
			return err
		}
		p.sim.Conclude(f)
	}
	if len(p.old) > 0 {
		f, err := p.checkOldFolders(ctx)
		if err != nil {
			return err
		}
		p.sim.Conclude(f)
	}
	if p.plan.Precision > 0 {
		p.sim.Conclude(p.checkNoise())
	}
	return p.sim.CheckStorage(ctx, view.Version)
}

func (p *player) checkNoise() model.Finding {
	f := model.Finding{Claim: claimNoise}
	for _, name := range names(p.plan.Functions, function) {
		if noise := p.noises[name]; noise != nil {
			held, detail := noise.Verdict()
			if !held {
				f.Violate("%s: %s", name, detail)
			}
			f.Evidence = cmp.Or(f.Evidence, name+" has "+detail)
		}
	}
	return f
}

// settled returns the ledger once re-encryption to its version is complete.
func (p *player) settled(ctx context.Context) (ledger.View, error) {
	view, err := p.sim.Network.Operator.Node.Sync(ctx)
	if err != nil {
		return view, err
	}
	return view, p.sim.Reencrypted(ctx, view.Version)
}

// readStorage notes which records are stored, and tries every revoked key on each batch.
func (p *player) readStorage(ctx context.Context, storage *keptkey.Storage, view ledger.View, keys []*checks.KeptKey) (model.Finding, error) {
	f := model.Finding{Claim: claimOldKeys}
	var trials []*checks.KeyTrial
	for _, k := range keys {
		trials = append(trials, k.NewTrial(view))
	}
	for batch, err := range storage.Batches(ctx) {
		if err != nil {
			return f, err
		}
		for slot, id := range batch.IDs {
			if !batch.Pending && !batch.Erased.Has(slot) {
				p.history.Stored.Add(p.locate(id, slot))
			}
		}
		for i, k := range keys {
			if err := trials[i].Try(batch, p.trueResults(k.Function, batch)); err != nil {
				return f, err
			}
		}
	}
	var right, records int
	for i, k := range keys {
		if held, detail := trials[i].Verdict(); !held {
			f.Violate("%s's key for %s of version %d: %s", k.Institution, k.Function, k.Version(), detail)
		}
		if probe := trials[i].Probe(); probe.Records > 0 {
			right += probe.Right
			records += probe.Records
			p.sim.Probe(probe)
		}
	}
	f.Evidence = fmt.Sprintf("%s got %d of %d records right", words.Count(len(keys), "key"), right, records)
	return f, nil
}

// trueResults are those of the records that are left in a batch.
func (p *player) trueResults(function string, batch keptkey.Stored) (truth []*big.Rat) {
	weights := p.world.weights(function)
	for slot, id := range batch.IDs {
		if !batch.Erased.Has(slot) {
			upload, row := p.locate(id, slot)
			truth = append(truth, new(big.Rat).SetInt64(p.world.truth(weights, upload, row)))
		}
	}
	return truth
}

// checkEvents looks for what an auditor would miss, and for anything rejected.
func checkEvents(all []events.Event, version uint64, batches, revisions int) model.Finding {
	f := model.Finding{Claim: claimEvents, Evidence: words.Count(len(all), "event")}
	var owed []string
	told := map[string]bool{}
	const stored, key, broadcast = "batch-stored for batch %d", "update-key-issued for version %d", "upi-broadcast for %s at version %d"
	const changed = "records-changed for revision %d"
	for revision := range revisions {
		owed = append(owed, fmt.Sprintf(changed, revision+1))
	}
	for batch := range batches {
		owed = append(owed, fmt.Sprintf(stored, batch+1))
	}
	for _, e := range all {
		switch event := e.Payload.(type) {
		case schema.VersionBumped:
			for _, b := range event.Broadcasts {
				if event.Version <= version {
					owed = append(owed, fmt.Sprintf(broadcast, b.Function, event.Version), fmt.Sprintf(key, event.Version))
				}
			}
		case schema.BatchStored:
			told[fmt.Sprintf(stored, event.Batch)] = true
		case schema.RecordsChanged:
			told[fmt.Sprintf(changed, event.Revision)] = true
		case schema.UpdateKeyIssued:
			told[fmt.Sprintf(key, event.Version)] = true
		case schema.UPIBroadcast:
			told[fmt.Sprintf(broadcast, event.Function, event.Version)] = true
		case schema.EventRejected:
			f.Violate("the %s rejected the event at position %d: %s", e.Sender, event.Position, event.Problem)
		}
	}
	for _, event := range owed {
		if !told[event] {
			told[event] = true
			f.Violate("there is no %s", event)
		}
	}
	return f
}
