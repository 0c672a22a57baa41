package schemetest

import (
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// projecting is the story of a suite that is a [scheme.Projector].
type projecting struct {
	*story
	scheme.Projector
}

func (s *story) ifProjector(t *testing.T, name string, test func(projecting, *testing.T)) {
	if projector, ok := s.Scheme.(scheme.Projector); ok {
		t.Run(name, func(t *testing.T) { test(projecting{s, projector}, t) })
	}
}

// wantShifted checks that a projection of ct, after a round trip as a plain
// Ciphertext, gives what Dec gives on ct itself, plus the noise.
func (p projecting) wantShifted(t *testing.T, ct scheme.Ciphertext, fsk scheme.FunctionKey, noise []int64) {
	t.Helper()
	given := slices.Clone(noise)
	projected := reload[scheme.Ciphertext](t, p, must(p.Project(ct, scheme.ProjectOptions{Weights: fsk.Weights(), Noise: given}))(t))
	if !slices.Equal(given, noise) {
		t.Error("Project changed its noise")
	}
	if _, ok := projected.(scheme.Projection); !ok || projected.Epoch() != ct.Epoch() || projected.Records() != ct.Records() {
		t.Fatalf("a projection comes back as %v, with %d of %d records", projected, projected.Records(), ct.Records())
	}
	want := must(p.Dec(ct, p.usk[holder], fsk))(t)
	for k, eta := range noise {
		want[k].Add(want[k], big.NewInt(eta))
	}
	if !slices.EqualFunc(must(p.Dec(projected, p.usk[holder], fsk))(t), want, func(a, b *big.Int) bool { return a.Cmp(b) == 0 }) {
		t.Errorf("version %d: a projection of %d records gives other results than its batch", ct.Epoch().Version, ct.Records())
	}
}

// room returns, for each record, the largest |η| that Project's contract allows.
func (p projecting) room(x scheme.Weights, records [][]int64) []int64 {
	edge := innerProduct(p.extremeWeights()[0], p.extremeRecords()[0])
	room := make([]int64, len(records))
	for k, y := range records {
		left := innerProduct(x, y)
		room[k] = math.MaxInt64
		if left.Sub(edge, left.Abs(left)).IsInt64() {
			room[k] = left.Int64()
		}
	}
	return room
}

func (p projecting) testExact(t *testing.T) {
	rng := seeded(3)
	full := append(p.extremeRecords(), p.randomRecords(rng, p.Limits().BatchSize)...)[:p.Limits().BatchSize]
	for _, records := range [][][]int64{full, full[:1]} {
		ct := must(p.Enc(p.mpk, p.v1.gpk, records))(t)
		for _, x := range append(p.extremeWeights(), p.x) {
			fsk := must(p.FKeyGen(p.msk, p.mpk, p.v1.gpk, x, holder))(t)
			noise := p.room(x, records)
			for k, most := range noise {
				noise[k] = within(rng, big.NewInt(most)).Int64()
			}
			p.wantShifted(t, ct, fsk, nil)
			p.wantShifted(t, ct, fsk, noise)
		}
	}
	p.testEdge(t, p.v2, p.updated, p.records)
}

// testEdge pushes every result of ct, which is at g's version, as far up and
// then as far down as the contract allows.
func (p projecting) testEdge(t *testing.T, g group, ct scheme.Ciphertext, records [][]int64) {
	for _, x := range p.extremeWeights() {
		fsk := must(p.FKeyGen(p.msk, p.mpk, g.gpk, x, holder))(t)
		p.wantExact(t, ct, holder, fsk, x, records)
		noise := p.room(x, records)
		p.wantShifted(t, ct, fsk, noise)
		for k := range noise {
			noise[k] = -noise[k]
		}
		p.wantShifted(t, ct, fsk, noise)
	}
}

func (p projecting) testRefusals(t *testing.T, alien *story) {
	if _, ok := p.stored.(scheme.Projection); ok {
		t.Error("a whole batch is a Projection")
	}
	wantError(t, "a batch read as a projection", parseAs[scheme.Projection](p, encode(t, p.stored)), scheme.ErrForeign)

	for what, x := range p.badWeights() {
		wantError(t, "Project with "+what, errOf(p.Project(p.stored, scheme.ProjectOptions{Weights: x})), scheme.ErrRange)
	}
	for _, count := range []int{0, len(p.records) - 1, len(p.records) + 1} {
		options := scheme.ProjectOptions{Weights: p.x, Noise: make([]int64, count)}
		wantError(t, "Project with noise of another length", errOf(p.Project(p.stored, options)), scheme.ErrRange)
	}

	options := scheme.ProjectOptions{Weights: p.x}
	projected := must(p.Project(p.stored, options))(t)
	for what, err := range map[string]error{
		"Project of a projection":          errOf(p.Project(projected, options)),
		"Project of a foreign batch":       errOf(p.Project(alien.stored, options)),
		"Project of nil":                   errOf(p.Project(nil, options)),
		"CTUpdate of a projection":         errOf(p.CTUpdate(p.uptk, projected)),
		"Dec in another deployment":        errOf(alien.Dec(projected, alien.usk[holder], alien.fsk[holder])),
		"a projection in other parameters": parseAs[scheme.Projection](alien, encode(t, projected)),
	} {
		wantError(t, what, err, scheme.ErrForeign)
	}

	usk := p.usk[holder]
	other := must(p.FKeyGen(p.msk, p.mpk, p.v1.gpk, negated(p.x), holder))(t)
	wantError(t, "Dec with a key for other weights", errOf(p.Dec(projected, usk, other)), scheme.ErrWrongKey)
	wantError(t, "Dec with a newer key", errOf(p.Dec(projected, usk, p.current)), scheme.ErrVersion)

	// Past the version check, a revoked key fails on a projection as it does on a batch.
	disguised := must(relabel(t, p, must(p.Project(p.updated, options))(t), p.stored.Epoch()))(t)
	p.wantNoise(t, must(p.Dec(disguised, p.usk[revoked], p.fsk[revoked]))(t))
}

// testSize allows a projection c_0 and one column, where a batch has c_0 and all of them.
func (p projecting) testSize(t *testing.T) {
	size := func(records int) (batch, projection int) {
		ct := must(p.Enc(p.mpk, p.v1.gpk, slices.Repeat(p.records[:1], records)))(t)
		return len(encode(t, ct)), len(encode(t, must(p.Project(ct, scheme.ProjectOptions{Weights: p.x}))(t)))
	}
	smallBatch, small := size(1)
	fullBatch, full := size(p.Limits().BatchSize)
	if small > smallBatch+frame.Overhead || (full-small)*p.Limits().Columns > fullBatch-smallBatch {
		t.Errorf("batches of %d and %d bytes give projections of %d and %d", smallBatch, fullBatch, small, full)
	}
}
