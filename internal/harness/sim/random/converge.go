package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	claimBroadcasts = "a revoked institution cannot open the broadcast"
	claimOldKeys    = "each revoked key does no better than chance on all that is stored"
	claimNoise      = "noise has its stated width, and is the same for every reader and version"
	claimEvents     = "each batch and each step of a revocation has its event"
)

// keptKey is a key that was copied just before an attempt to revoke it.
type keptKey struct {
	right schema.Right
	*keptkey.Key
	revoked bool // and Key is at the last version that it could reach
	trial   *oracle.Trial
}

// keepKeys copies what the institutions have at this moment, which may be nothing, or behind.
func (p *player) keepKeys(s Step) error {
	rights := slices.Clone(s.Rights)
	for i := 0; s.Who != "" && i < p.plan.Functions; i++ {
		rights = append(rights, schema.Right{Institution: s.Who, Function: function(i)})
	}
	for _, right := range rights {
		key, err := keptkey.CopyKey(p.sim.Network.Layout.Party(right.Institution), right.Function)
		if err == nil {
			note(p, &p.kept, &keptKey{right: right, Key: key})
		} else if !errors.Is(err, schema.ErrNotFound) {
			return fmt.Errorf("copy the key for the check: %w", err)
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
			tried[t.Right], closing = true, append(closing, Step{Do: doCompute, Rights: []schema.Right{t.Right}})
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
	broadcasts, err := p.openBroadcasts(ctx, view)
	if err != nil {
		return err
	}
	oldKeys, announced, err := p.readStorage(ctx, view)
	if err != nil {
		return err
	}
	all, err := p.sim.Events(ctx)
	if err != nil {
		return err
	}
	for _, f := range append(model.Check(p.history), broadcasts, oldKeys, checkEvents(all, view.Version, announced)) {
		p.sim.Conclude(f)
	}
	for _, further := range []struct {
		due   bool
		check func(context.Context) (model.Finding, error)
	}{{p.history.Revised(), p.checkPurged}, {len(p.old) > 0, p.checkOldFolders}} {
		if !further.due {
			continue
		}
		f, err := further.check(ctx)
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

// openBroadcasts takes each kept key through the broadcasts as far as it goes,
// which must be up to its revocation and no further.
func (p *player) openBroadcasts(ctx context.Context, view ledger.View) (model.Finding, error) {
	f := model.Finding{Claim: claimBroadcasts}
	for version := uint64(2); version <= view.Version; version++ {
		entry := view.VersionInfo(version).Entry
		bumped, _ := view.Entry(entry).Event.(schema.VersionBumped)
		rekeyed, _ := view.Entry(entry - 1).Event.(schema.PartyRekeyed) // which ends the old folder's keys
		moved := map[schema.Right]bool{}
		for _, k := range p.kept {
			if k.Version() != version-1 || moved[k.right] { // the second of two copies stays behind
				continue
			}
			moved[k.right] = true
			next, err := k.Follow(ctx, p.reader, view, k.right.Function)
			closed := keptkey.ShutOut(err)
			switch k.revoked = slices.Contains(bumped.Revoked, k.right) || rekeyed.Party.Name == k.right.Institution; {
			case err != nil && !closed:
				return f, fmt.Errorf("try the broadcast of version %d: %w", version, err)
			case k.revoked && !closed:
				f.Violate("%s moved its key for %s to version %d, which revoked it", k.right.Institution, k.right.Function, version)
			case !k.revoked && closed:
				f.Violate("the broadcast of version %d leaves out %s, which still held %s", version, k.right.Institution, k.right.Function)
			case !k.revoked:
				k.Key = next
			}
		}
	}
	p.kept = slices.DeleteFunc(p.kept, func(k *keptKey) bool { return !k.revoked })
	f.Evidence = words.Count(len(p.kept), "kept key") + " tried"
	return f, nil
}

// counts are of what the catalog has, each of which is owed an event.
type counts struct{ batches, revisions int }

// readStorage notes which records are stored, and tries every revoked key on each batch.
func (p *player) readStorage(ctx context.Context, view ledger.View) (f model.Finding, announced counts, err error) {
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return f, announced, err
	}
	defer storage.Close()
	for batch, err := range storage.Batches(ctx) {
		if err != nil {
			return f, announced, err
		}
		for slot, id := range batch.IDs {
			if !batch.Pending && !batch.Erased.Has(slot) {
				p.history.Stored.Add(p.locate(id, slot))
			}
		}
		for _, k := range p.kept {
			if err := p.try(view, k, batch); err != nil {
				return f, announced, err
			}
		}
	}
	f.Claim = claimOldKeys
	var right, records int
	for _, k := range p.kept {
		if k.trial == nil {
			continue
		}
		if held, detail := k.trial.Verdict(); !held {
			f.Violate("%s's key for %s of version %d: %s", k.right.Institution, k.right.Function, k.Version(), detail)
		}
		result := k.trial.Probe()
		right, records = right+result.Right, records+result.Records
		p.sim.Probe(result)
	}
	f.Evidence = fmt.Sprintf("%s got %d of %d records right", words.Count(len(p.kept), "key"), right, records)
	err = storage.Catalog.Read(ctx, func(c *cloudstore.Catalog) { announced = counts{batches: len(c.Batches), revisions: c.Revision()} })
	return f, announced, err
}

func (p *player) try(view ledger.View, k *keptKey, batch keptkey.Stored) (err error) {
	weights := p.world.weights(k.right.Function)
	var truth []*big.Rat
	for slot, id := range batch.IDs {
		if upload, row := p.locate(id, slot); !batch.Erased.Has(slot) {
			truth = append(truth, new(big.Rat).SetInt64(p.world.truth(weights, upload, row)))
		}
	}
	if k.trial != nil {
		return k.trial.Try(batch, truth)
	}
	f, _ := view.Function(k.right.Function)
	if k.trial, err = oracle.NewTrial(k.right.Institution, f, k.Key, p.deployment.Scheme.Limits()); err != nil {
		return err
	}
	for _, t := range ledger.Held(view.Tenures()) {
		if t.Function != f.Name {
			continue
		}
		// A key that cannot be had has already failed the closing computation.
		if valid, missing := keptkey.CopyKey(p.sim.Network.Layout.Party(t.Institution), f.Name); missing == nil && valid.Version() == batch.Version {
			err = k.trial.Control(t.Institution+"'s key", valid, batch, truth)
			break
		}
	}
	return cmp.Or(err, k.trial.Try(batch, truth))
}

// checkEvents looks for what an auditor would miss, and for anything rejected.
func checkEvents(all []events.Event, version uint64, stock counts) model.Finding {
	f := model.Finding{Claim: claimEvents, Evidence: words.Count(len(all), "event")}
	var owed []string
	told := map[string]bool{}
	const stored, key, broadcast = "batch-stored for batch %d", "update-key-issued for version %d", "upi-broadcast for %s at version %d"
	const changed = "records-changed for revision %d"
	for revision := range stock.revisions {
		owed = append(owed, fmt.Sprintf(changed, revision+1))
	}
	for batch := range stock.batches {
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
