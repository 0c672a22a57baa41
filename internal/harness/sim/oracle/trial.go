package oracle

import (
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// falseAlarm bounds how often one comparison blames a dead key for its luck.
	falseAlarm = 1e-9
	// nearness is the share of all possible results that count as near the right one.
	nearness = 1000
)

// Key decrypts a batch of any version, as keptkey.Key does.
type Key interface {
	Version() uint64
	Decrypt(schema.Batch) ([]mi.Result, error)
}

// Trial asks whether a revoked key does better than chance on the stored batches.
//
// In both suites a wrong key's result is uniform over all that can be decrypted,
// which is at least every inner product that the limits allow. That bounds its
// chance of being right on a record, and of being near. Both counts are judged
// for each batch, so that one spared batch cannot hide among many, and for all together.
type Trial struct {
	scorer
	key           Key
	near          *big.Rat // the distance that counts as near
	pRight, pNear float64

	all     hits
	problem string // the first reason to fail
	report  report.Probe
	sampled int // the batch that the samples are from
}

type hits struct{ records, right, near int }

// NewTrial starts the trial of an institution's kept key. Storage has no noise, so for
// a function with a precision the truth is Rounded's score, and must be met exactly.
func NewTrial(institution string, f schema.Function, key Key, limits scheme.Limits) (*Trial, error) {
	if f.Precision != "" {
		f.Precision, f.ErrorBound = "", ""
	}
	s, err := newScorer(f)
	if err != nil {
		return nil, err
	}
	step := new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(f.Decimals, -f.Decimals))), nil))
	if f.Decimals > 0 {
		step.Inv(step)
	}
	span := new(big.Rat).SetInt(limits.MaxWeight)
	span.Mul(span, big.NewRat(limits.MaxValue, 1)).Mul(span, big.NewRat(2*int64(limits.Columns), 1)).Mul(span, step)
	chanceWithin := func(distance *big.Rat) float64 {
		window := new(big.Rat).Add(distance, distance)
		p, _ := window.Quo(window.Add(window, step), span).Float64()
		return p
	}
	near := new(big.Rat).Quo(span, big.NewRat(2*nearness, 1))
	return &Trial{
		scorer: s, key: key, near: near, pRight: chanceWithin(s.bound), pNear: chanceWithin(near),
		report: report.Probe{Institution: institution, Function: f.Name, KeyVersion: key.Version()},
	}, nil
}

// apply counts a key's hits on a batch, and returns its first few scores. truth leaves out the erased slots.
func (t *Trial) apply(key Key, batch keptkey.Stored, truth []*big.Rat) (h hits, scores []float64, err error) {
	var results []mi.Result
	slots, err := key.Decrypt(batch.Batch)
	for slot, result := range slots {
		if !batch.Erased.Has(slot) {
			results = append(results, result)
		}
	}
	if err == nil && len(results) != len(truth) {
		err = fmt.Errorf("it has %d records, and %d were uploaded", len(results), len(truth))
	}
	if err != nil {
		return h, nil, fmt.Errorf("batch %d: %w", batch.Number, err)
	}
	for i, result := range results {
		value, off, err := t.score(result.Sum, truth[i])
		if err != nil {
			return h, nil, err
		}
		h.records++
		if off.Cmp(t.bound) <= 0 {
			h.right++
		}
		if off.Cmp(t.near) <= 0 {
			h.near++
		}
		if i < report.MaxSamples {
			score, _ := value.Float64()
			scores = append(scores, score)
		}
	}
	return h, scores, nil
}

func (t *Trial) sample(batch int, truth []*big.Rat) {
	t.sampled, t.report.Samples = batch, make([]report.Sample, min(len(truth), report.MaxSamples))
	for i := range t.report.Samples {
		t.report.Samples[i].True, _ = truth[i].Float64()
	}
}

func (t *Trial) fail(format string, args ...any) {
	if t.problem == "" {
		t.problem = fmt.Sprintf(format, args...)
	}
}

// Control applies a key that should work in just the same way. If it does not,
// the revoked key's failure would prove nothing, and the trial fails.
func (t *Trial) Control(whose string, key Key, batch keptkey.Stored, truth []*big.Rat) error {
	h, scores, err := t.apply(key, batch, truth)
	if err != nil {
		return err
	}
	if h.right != h.records {
		t.fail("nothing is proved, as %s got only %d of %d right", whose, h.right, h.records)
	}
	t.sample(batch.Number, truth)
	t.report.ValidKey = whose
	for i, score := range scores {
		t.report.Samples[i].Valid = score
	}
	return nil
}

// Try applies the revoked key to the next batch.
func (t *Trial) Try(batch keptkey.Stored, truth []*big.Rat) error {
	h, scores, err := t.apply(t.key, batch, truth)
	if err != nil {
		return err
	}
	if t.beatsChance(h) {
		t.fail("in batch %d it got %d of %d right and came near on %d", batch.Number, h.right, h.records, h.near)
	}
	t.all = hits{t.all.records + h.records, t.all.right + h.right, t.all.near + h.near}
	t.report.Version = max(t.report.Version, batch.Version)
	if t.sampled == 0 {
		t.sample(batch.Number, truth)
	}
	for i := 0; t.sampled == batch.Number && i < len(scores); i++ {
		t.report.Samples[i].Revoked = scores[i]
	}
	return nil
}

// Again returns a trial with the same control and no batch tried. key is the same, or what broadcasts have made of it.
func (t *Trial) Again(key Key) *Trial {
	again := *t
	again.key = key
	again.all = hits{}
	again.report.KeyVersion = key.Version()
	again.report.Samples = slices.Clone(t.report.Samples)
	return &again
}

// Lucky reports whether noise could equal the true result so often.
func Lucky(hits, tries int, limits scheme.Limits) bool {
	weight, _ := limits.MaxWeight.Float64()
	results := 2 * float64(limits.Columns) * float64(limits.MaxValue) * weight
	return !unlikely(hits, tries, 1/results)
}

func (t *Trial) beatsChance(h hits) bool {
	return unlikely(h.right, h.records, t.pRight) || unlikely(h.near, h.records, t.pNear)
}

// unlikely reports whether k or more hits in n tries, each of chance at most p,
// are rarer than falseAlarm by Chernoff's bound, exp(−n·KL(k/n ‖ p)).
func unlikely(k, n int, p float64) bool {
	share := float64(k) / float64(n)
	if k == 0 || share <= p {
		return false
	}
	divergence := share * math.Log(share/p)
	if k < n {
		divergence += (1 - share) * (math.Log1p(-share) - math.Log1p(-p))
	}
	return float64(n)*divergence > -math.Log(falseAlarm)
}

// Verdict says whether the key did no better than chance.
func (t *Trial) Verdict() (held bool, detail string) {
	h := t.all
	detail = fmt.Sprintf("%d of %d records right", h.right, h.records)
	switch {
	case t.problem != "":
		return false, detail + "; " + t.problem
	case t.beatsChance(h):
		return false, fmt.Sprintf("%s and %d near, which is more than luck", detail, h.near)
	case h.records == 0:
		return true, "no record is stored to try it on"
	case !unlikely(h.records, h.records, t.pRight):
		return true, detail + ", but they are too few to tell a working key from luck"
	case h.right > 0:
		return true, fmt.Sprintf("%s, where luck alone gives up to %.2g on average", detail, t.pRight*float64(h.records))
	}
	return true, detail
}

// Probe is the trial for the report.
func (t *Trial) Probe() report.Probe {
	p := t.report
	p.Right, p.Records = t.all.right, t.all.records
	return p
}
