package lwe

import (
	"math/big"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/scheme"
)

// Each test shows one weakness of the construction, on keys that it has just
// made. The numbers are those of docs/lwe.md, and ring_test.go has the matching
// tests of the ring suite.

// paperSetting is the paper's first: n = 64, l1 = 5 and 𝒩 = 5.
func paperSetting() *suite { return planned(requirements(5, 1, 1), Options{}) }

var (
	sampleWeights = weights(1, 0, 1, 1, -1)
	withoutB      = scheme.Audience{Holders: []string{"a"}, Others: []string{"b"}}
)

func TestWeakness1AFunctionKeyWorksWithoutItsUserKey(t *testing.T) {
	s := paperSetting()
	w := newWorld(t, s, 1)
	fsk := w.key(1, sampleWeights, "a").(*functionKey)

	// A·f = (C + U)·x − v·A·1, in which only v is unknown.
	gap := s.zp.minus(s.zp.times(w.cu(1), fsk.x), s.zp.times(w.a(), fsk.f))
	v := s.zp.div(gap[0], s.zp.times(w.a(), slices.Repeat(vector{1}, s.m))[0])

	record := w.encrypt(1, []int64{1, 1, 1, 1, -1}).(*ciphertext).records[0]
	if f := s.zp.shifted(fsk.f, v); !slices.Equal(f, w.unbound(fsk, "a")) || s.round(s.muPrime(record, fsk.x, f)) != 4 {
		t.Error("public values did not unbind the key")
	}
}

func TestWeakness2OneUserKeyDeterminesD(t *testing.T) {
	s := paperSetting()
	w := newWorld(t, s, 2)
	revoked := w.user("b").(*userKey)

	// Each row d of D is short, and has ⟨d, id⟩ = u. So (d, W·u) is the point
	// nearest to (0, W·u) in the lattice of all (d, W·⟨d, id⟩).
	heavy := func(v *big.Int) bigVector {
		point := make(bigVector, s.l2+1)
		point[s.l2].Lsh(v, 20)
		return point
	}
	basis := make(bigMatrix, s.l2)
	for j := range basis {
		basis[j] = heavy(new(big.Int).SetUint64(revoked.id[j]))
		basis[j][j].SetInt64(1)
	}
	reduced := lll(basis)
	d := newMatrix(s.m, s.l2)
	for i := range s.m {
		offset := heavy(&revoked.u[i])
		reduced.subtractNearest(offset, s.l2)
		for j := range d {
			d[j][i] = s.zp.residue(-offset[j].Int64())
		}
	}
	if !equal(d, w.gsk[1].(*groupSecretKey).d) {
		t.Fatal("lattice reduction did not find D")
	}

	// With D, the revoked institution makes a holder's user key, and updates its own function key.
	holder := must(s.UKeyGen(&groupSecretKey{step: s.step(scheme.Epoch{}, scheme.Epoch{}), d: d}, "a")).(*userKey)
	upi, fsk := w.broadcast(sampleWeights, withoutB).(*updateInfo), w.key(1, sampleWeights, "b").(*functionKey)
	fsk.stamp, fsk.f = upi.stamp, s.zp.plus(fsk.f, s.unmask(upi, must(s.broadcastKey(holder, upi))))
	if err := s.VerifyKey(w.mpk, w.gpk[2], revoked, fsk); err != nil {
		t.Errorf("the revoked key did not come back: %v", err)
	}
}

func TestWeakness3AGuessAtKtCanBeChecked(t *testing.T) {
	s := paperSetting()
	w := newWorld(t, s, 2)
	upi := w.broadcast(sampleWeights, withoutB).(*updateInfo)
	kt := must(s.broadcastKey(w.user("a").(*userKey), upi))

	// Only public values: A·(B' − B)·x must be (U' − U)·x. A whole search takes p
	// guesses; this one is told where to look.
	want := s.zp.minus(s.zp.times(w.cu(2), upi.x), s.zp.times(w.cu(1), upi.x))
	var passed vector
	for offset := range int64(500) {
		guess := s.zp.add(kt, s.zp.residue(offset-250))
		if slices.Equal(s.zp.times(w.a(), s.unmask(upi, guess)), want) {
			passed = append(passed, guess)
		}
	}
	if !slices.Equal(passed, vector{kt}) {
		t.Errorf("%d guesses passed the check, want k_t alone", len(passed))
	}
}

func TestWeakness4UpdatedAndNewKeysDifferByAKernelVector(t *testing.T) {
	w := newWorld(t, paperSetting(), 2)
	updated, issued := w.advance(w.key(1, sampleWeights, "a"), "a"), w.key(2, sampleWeights, "a")
	wantShortKernelVector(t, w, w.unbound(updated, "a"), w.unbound(issued, "a"), 2)
}

// In this setting the weights (1, separating) leave records ambiguous, since
// values reach further than that.
const separating, separatingValues = 1000, 2000

func TestWeakness5LargeWeightsGiveAwayZ(t *testing.T) {
	req := requirements(2, separating, separatingValues)
	req.MaxVersions = 1
	s := planned(req, Options{N: 1, Literal: true})
	if separating < 5*s.rho1 {
		t.Fatalf("ρ1 = %d is too wide for this test", s.rho1)
	}
	w := newWorld(t, s, 1)

	// f = z1 + 1000·z2, and z1 is far below 1000: they are f's two digits.
	z := newMatrix(s.m, 2)
	for i, entry := range w.unbound(w.key(1, weights(1, separating), "a"), "a") {
		f := s.zp.centre(entry)
		low := (f%separating+separating*3/2)%separating - separating/2
		z[0][i], z[1][i] = s.zp.residue(low), s.zp.residue((f-low)/separating)
	}
	// Both records have the result 0, so the key should not tell them apart.
	records := [][]int64{{separating, -1}, {-2 * separating, 2}}
	for k, c := range w.encrypt(1, records...).(*ciphertext).records {
		got := []int64{s.round(s.muPrime(c, vector{1, 0}, z[0])), s.round(s.muPrime(c, vector{0, 1}, z[1]))}
		if !slices.Equal(got, records[k]) {
			t.Errorf("read %v, want %v", got, records[k])
		}
	}
}

// latecomerUpdates has an institution that was not enrolled when a broadcast was made try to use it.
func latecomerUpdates(w *world) error {
	upi := w.broadcast(sampleWeights, withoutB)
	_, err := w.KeyUpdate(w.mpk, w.gpk[2], w.user("late"), w.key(1, sampleWeights, "late"), upi)
	return err
}

func TestWeakness6LatecomersOpenEarlierBroadcasts(t *testing.T) {
	if err := latecomerUpdates(newWorld(t, paperSetting(), 2)); err != nil {
		t.Errorf("the latecomer was kept out: %v", err)
	}
}
