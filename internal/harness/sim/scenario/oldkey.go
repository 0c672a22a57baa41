package scenario

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/big"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/schema"
)

// kept is a revoked key, as a dishonest institution would keep a copy of it.
type kept struct {
	right     schema.Right
	wanted    bool // a later step expects a denial, and so tries it
	refresh   bool // the institution can bring it up to date first
	unfetched bool // the institution may never have had it
	hurried   bool // a workload revokes it, which leaves no time to show that it works
	misused   bool // the institution keeps keys
	cloudUp   bool // when it is revoked

	revoked uint64 // the version that the revocation began
	key     *keptkey.Key
	trial   *oracle.Trial // nil if there was no key
	tried   attempts
}

// keep copies the key just before its revocation, and shows that the copy works.
func (k *kept) keep(ctx context.Context, p *player) error {
	if !k.wanted {
		return nil
	}
	if k.refresh {
		if err := p.sim.FetchKeys(ctx, k.right.Institution); err != nil {
			return err
		}
	}
	key, err := keptkey.CopyKey(p.sim.Network.Layout.Party(k.right.Institution), k.right.Function)
	if errors.Is(err, schema.ErrNotFound) && k.unfetched {
		return nil
	}
	if err != nil {
		return err
	}
	f := p.defined[k.right.Function]
	k.key = key
	if k.trial, err = oracle.NewTrial(k.right.Institution, f.Function, key, p.plan.Scheme.Limits()); err != nil || k.hurried {
		return err
	}
	return p.eachBatch(ctx, f, func(batch keptkey.Stored, truth []*big.Rat) (more bool, err error) {
		if batch.Version != key.Version() {
			return true, nil
		}
		return false, k.trial.Control(k.right.Institution+"'s key before the revocation", key, batch, truth)
	})
}

func (p *player) keepKeys(ctx context.Context, keys []*kept) error {
	for _, k := range keys {
		if err := k.keep(ctx, p); err != nil {
			return fmt.Errorf("copy %s's key for the check: %w", k.right.Institution, err)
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
	if k.trial == nil {
		p.sim.Verdict(claim, true, "it never fetched a key")
		return nil
	}
	step := report.Step{Action: "probe", Start: time.Now(), Text: fmt.Sprintf("%s's old key for %s is applied straight to the stored ciphertexts", k.right.Institution, k.right.Function)}
	trial := k.trial.Again()
	if err := p.eachBatch(ctx, p.defined[k.right.Function], func(batch keptkey.Stored, truth []*big.Rat) (bool, error) {
		return true, trial.Try(batch, truth)
	}); err != nil {
		return err
	}
	line := &entryLine{Step: step}
	held, detail := trial.Verdict()
	p.judge(line, claim, held, detail)
	p.sim.Step(line.Step)
	probe := trial.Probe()
	p.sim.Probe(probe)
	if k.tried.records, k.tried.right = probe.Records, probe.Right; !k.misused {
		return nil
	}
	return k.followBroadcasts(ctx, p)
}
