package lwe

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// These tests match those of weakness_test.go. They see the ring suite from
// outside, and check that the cause of each weakness is absent. That nothing
// else takes its place rests on HMAC, AES-GCM and Ring-LWE, which no test shows.

func ringWorld(t *testing.T) *world { return newWorld(t, must(ring.New(requirements(5, 1, 1))), 2) }

func bodyOf(o scheme.Object) []byte {
	_, body, _ := frame.Open(must(o.MarshalBinary()))
	return body
}

// unlike returns the share of bits in which a and b differ: 1/2 if they are unrelated.
func unlike(a, b []byte) float64 {
	differing := 0
	for i := range a {
		differing += bits.OnesCount8(a[i] ^ b[i])
	}
	return float64(differing) / float64(8*len(a))
}

// renamed returns the user key of one institution under the name of another.
func renamed(t *testing.T, w *world, from, to string) scheme.UserKey {
	t.Helper()
	h, body, _ := frame.Open(must(w.user(from).MarshalBinary()))
	secrets, ok := bytes.CutSuffix(body, []byte(from))
	if !ok {
		t.Fatal("a ring user key no longer ends in its name")
	}
	return must(scheme.Parse[scheme.UserKey](w, framed(h, append(secrets, to...))))
}

func TestRingLacksWeakness1FunctionKeysAreSealed(t *testing.T) {
	// A key that is only shifted looks the same each time that it is issued.
	reissued := func(w *world) float64 {
		return unlike(bodyOf(w.key(1, sampleWeights, "a")), bodyOf(w.key(1, sampleWeights, "a")))
	}
	w := ringWorld(t)
	if sealed, shifted := reissued(w), reissued(newWorld(t, paperSetting(), 1)); math.Abs(sealed-0.5) > 0.01 || shifted != 0 {
		t.Errorf("two copies of a key differ in %.3f of their bits in ring, and in %.3f in lwe", sealed, shifted)
	}
	if _, err := w.Dec(w.zeros(1, 1), renamed(t, w, "b", "a"), w.key(1, sampleWeights, "a")); !errors.Is(err, scheme.ErrWrongKey) {
		t.Errorf("the owner's name without its secret: got %v", err)
	}
}

func TestRingLacksWeakness2UserKeysAreUnrelated(t *testing.T) {
	// The user keys of lwe span only l2 dimensions. Those of ring are random bytes.
	rank := func(f field, key func(id string) vector) int {
		var span echelon
		for i := range 40 {
			span.add(f, key(fmt.Sprint(i+10)))
		}
		return len(span)
	}
	s, w := paperSetting(), ringWorld(t)
	linear := newWorld(t, s, 1)
	lweRank := rank(s.zp, func(id string) (v vector) {
		u := linear.user(id).(*userKey).u
		for i := range u {
			v = append(v, new(big.Int).Mod(&u[i], s.zp.modulus()).Uint64())
		}
		return v
	})
	ringRank := rank(2, func(id string) vector {
		body := bodyOf(w.user(id))
		v := make(vector, 8*len(body))
		unpack(v, body, 1)
		return v
	})
	if lweRank != s.l2 || ringRank != 40 {
		t.Errorf("40 user keys span %d dimensions in lwe and %d in ring", lweRank, ringRank)
	}

	_, err := w.KeyUpdate(w.mpk, w.gpk[2], renamed(t, w, "b", "a"), w.key(1, sampleWeights, "a"), w.broadcast(sampleWeights, withoutB))
	if !errors.Is(err, scheme.ErrWrongKey) {
		t.Errorf("a revoked user key under a holder's name: got %v", err)
	}
}

func TestRingLacksWeakness3KtIsTooLongToGuess(t *testing.T) {
	// A holder adds one slot: its name, then k_t between a salt and a tag.
	const name, salt, tag = 2, 32, 16
	w := ringWorld(t)
	slot := len(bodyOf(w.broadcast(sampleWeights, withoutB))) - len(bodyOf(w.broadcast(sampleWeights, scheme.Audience{})))
	if size := 8 * (slot - name - salt - tag); size < 256 {
		t.Errorf("k_t has %d bits", size)
	}
}

func TestRingLacksWeakness4UpdatedAndNewKeysAreEqual(t *testing.T) {
	// A ciphertext of another setup is as good as random here, so two keys agree
	// on all of its results only if they are the same key.
	agree := func(s scheme.Scheme) bool {
		w := newWorld(t, s, 2)
		other := must(newWorld(t, s, 1).zeros(1, 64).MarshalBinary())
		probe := must(scheme.Parse[scheme.Ciphertext](s, must(frame.Relabel(other, w.gpk[2].Epoch()))))
		updated := must(s.Dec(probe, w.user("a"), w.advance(w.key(1, sampleWeights, "a"), "a")))
		issued := must(s.Dec(probe, w.user("a"), w.key(2, sampleWeights, "a")))
		return slices.EqualFunc(updated, issued, func(a, b *big.Int) bool { return a.Cmp(b) == 0 })
	}
	if inRing, inLWE := agree(ringWorld(t).Scheme), agree(paperSetting()); !inRing || inLWE {
		t.Errorf("the two keys agree: %v in ring, %v in lwe", inRing, inLWE)
	}
}

// Weights (1, W) split a key into its columns' secrets only if W is well above
// their width. In ring that width is above 2Y, and a W above 2Y gives away the
// whole record through the result alone: the key tells nothing more.
func TestRingLacksWeakness5SecretsAreWiderThanRecords(t *testing.T) {
	for _, maxValue := range []int64{1, separatingValues, 1 << 30} {
		var logWidth float64
		for _, fact := range must(ring.New(requirements(2, separating, maxValue))).Describe() {
			if fact.Name == "secret width" {
				must(fmt.Sscanf(fact.Value, "2^%f", &logWidth))
			}
		}
		if math.Exp2(logWidth) <= 2*float64(maxValue) {
			t.Errorf("secrets have width 2^%g for values up to %d", logWidth, maxValue)
		}
	}
}

func TestRingLacksWeakness6BroadcastsNameTheirHolders(t *testing.T) {
	if err := latecomerUpdates(ringWorld(t)); !errors.Is(err, scheme.ErrRevoked) {
		t.Errorf("got %v", err)
	}
}
