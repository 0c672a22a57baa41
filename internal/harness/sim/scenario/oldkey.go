package scenario

import (
	"context"
	"fmt"
	"iter"
	"math/big"
	"time"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/schema"
)

// kept is a key that a step ends. The rehearsal says whether to keep a copy of it, and how.
type kept struct {
	right     schema.Right
	wanted    bool   // something will try it
	refresh   bool   // the institution can bring it up to date first
	unfetched bool   // the institution may never have had it
	hurried   bool   // a workload revokes it, which leaves no time to show that it works
	keeper    *agent // the institution, if it has the behaviour keeps-keys
	cloudUp   bool   // when it is revoked

	revoked uint64          // the version that the revocation began
	copy    *checks.KeptKey // nil if there was no key
	probe   report.Probe    // of its last trial
}

// keep copies the key just before its revocation, and shows that the copy works.
func (k *kept) keep(ctx context.Context, p *player) (err error) {
	if k.refresh {
		if err := p.sim.FetchKeys(ctx, k.right.Institution); err != nil {
			return err
		}
	}
	f := p.defined[k.right.Function]
	k.copy, err = checks.KeepKey(p.sim.Network, k.right.Institution, f.Function)
	switch {
	case err != nil:
		return err
	case k.copy == nil && !k.unfetched:
		return fmt.Errorf("%q has no key for %q to copy for the check", k.right.Institution, f.Name)
	case k.copy == nil || k.hurried:
		return nil
	}
	return p.eachBatch(ctx, f, func(batch keptkey.Stored, truth []*big.Rat) (more bool, err error) {
		if batch.Version != k.copy.Version() {
			return true, nil
		}
		return false, k.copy.Control(batch, truth)
	})
}

func (p *player) keepKeys(ctx context.Context, keys []*kept) error {
	for _, k := range keys {
		if !k.wanted {
			continue
		}
		if err := k.keep(ctx, p); err != nil {
			return err
		}
	}
	return nil
}

// eachBatch visits the stored batches, one at a time, with the true results of the records that are left.
// For a function with a precision those are by the rounded weights, with no noise.
func (p *player) eachBatch(ctx context.Context, f function, visit func(keptkey.Stored, []*big.Rat) (more bool, err error)) error {
	return p.sim.Work(ctx, "trying the key", func(ctx context.Context, progress func(done, total int)) error {
		storage, err := p.sim.Storage(ctx)
		if err != nil {
			return err
		}
		defer storage.Close()
		live := p.records.Left()
		next, stop := iter.Pull2(p.answers(f, live))
		defer stop()
		done := 0
		for batch, err := range storage.Batches(ctx) {
			if err != nil {
				return err
			}
			if batch.Pending {
				return fmt.Errorf("batch %d is pending, though every upload has finished", batch.Number)
			}
			var truth []*big.Rat
			for slot, id := range batch.IDs {
				if batch.Erased.Has(slot) {
					continue
				}
				answer, err, ok := next()
				if err != nil {
					return err
				}
				if !ok || answer.ID != id {
					return fmt.Errorf("stored record %d is not the one that was uploaded", done+len(truth)+1)
				}
				if answer.Rounded != nil {
					answer.Value = f.rounded.Score(answer.Rounded)
				}
				truth = append(truth, answer.Value)
			}
			if more, err := visit(batch, truth); err != nil || !more {
				return err
			}
			done += len(truth)
			progress(done, live.Len())
		}
		if done != live.Len() {
			return fmt.Errorf("%d records are stored, and %d should be", done, live.Len())
		}
		return nil
	})
}

// refreshCompleted asks the cloud, which must be running, how far re-encryption has come.
func (p *player) refreshCompleted(ctx context.Context) error {
	status, err := p.sim.Network.Operator.Status(ctx)
	p.completed = max(p.completed, status.Completed)
	return err
}

// tryOldKeys tries each pending key whose revocation is known to be complete. Until
// then it would rightly still work on some batches, and waiting here would rob the
// next steps of their race with re-encryption.
func (p *player) tryOldKeys(ctx context.Context) error {
	var later []*kept
	for _, k := range p.pending {
		if k.revoked > p.completed {
			later = append(later, k)
		} else if err := k.try(ctx, p); err != nil {
			return err
		}
	}
	p.pending = later
	return nil
}

func (k *kept) try(ctx context.Context, p *player) error {
	claim := fmt.Sprintf("%s's old key for %s does no better than chance", k.right.Institution, k.right.Function)
	if k.copy == nil {
		p.sim.Verdict(claim, true, "it never fetched a key")
		return nil
	}
	step := report.Step{Action: "probe", Start: time.Now(), Text: fmt.Sprintf("%s's old key for %s is applied straight to the stored ciphertexts", k.right.Institution, k.right.Function)}
	n, err := p.sim.Network.Connect(ctx, deploy.Operator)
	if err != nil {
		return err
	}
	defer n.Close()
	view, err := n.Sync(ctx)
	if err != nil {
		return err
	}
	_, broadcasts, err := checks.FollowBroadcasts(ctx, n, view, k.copy)
	if err != nil {
		return err
	}
	trial := k.copy.NewTrial(view)
	if err := p.eachBatch(ctx, p.defined[k.right.Function], func(batch keptkey.Stored, truth []*big.Rat) (bool, error) {
		return true, trial.Try(batch, truth)
	}); err != nil {
		return err
	}
	line := &entryLine{Step: step}
	held, detail := trial.Verdict()
	for _, violation := range broadcasts.Violations {
		held = false
		detail += "; " + violation
	}
	p.judge(line, claim, held, detail)
	p.sim.Step(line.Step)
	k.probe = trial.Probe()
	p.sim.Probe(k.probe)
	return nil
}
