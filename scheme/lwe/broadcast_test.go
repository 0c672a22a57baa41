package lwe

import (
	"errors"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/scheme"
)

func TestVRIsOrthogonalToExactlyThoseLeftOut(t *testing.T) {
	s, ids := planned(requirements(1, 1, 1), forms["compact"]), []string{"a", "b", "c", "d", "e"}
	for holders := range len(ids) + 1 {
		to := scheme.Audience{Holders: ids[:holders], Others: slices.Repeat(ids[holders:], 2)}
		v := must(s.excluding(freshStream(), to))
		if slices.Max(v) == 0 {
			t.Error("v_R is zero")
		}
		for i, id := range ids {
			if orthogonal := s.zp.dot(s.h1(id), v) == 0; orthogonal != (i >= holders) {
				t.Errorf("%+v: orthogonal to %s is %v", to, id, orthogonal)
			}
		}
	}
	for name, to := range map[string]scheme.Audience{
		"more than 𝒩":       {Holders: []string{"f"}, Others: ids},
		"one on both sides": {Holders: ids[:2], Others: ids[1:]},
	} {
		if _, err := s.excluding(freshStream(), to); !errors.Is(err, scheme.ErrRange) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// User keys add up, so a coalition has the key of every identity in the span of
// its own. Each of those opens ν = 0, whatever k_t is.
func TestRevokedUserKeysCombineToNothing(t *testing.T) {
	s := planned(requirements(1, 1, 1), forms["compact"])
	w := newWorld(t, s, 2)
	upi := w.broadcast(weights(1), scheme.Audience{Holders: []string{"a"}, Others: []string{"b", "c"}}).(*updateInfo)
	b, c := w.user("b").(*userKey), w.user("c").(*userKey)

	sum := &userKey{id: make(vector, s.l2), u: bigMatrix{b.u, c.u}.times(lifted(vector{1, 2}))}
	for i := range sum.id {
		sum.id[i] = b.id[i] + 2*c.id[i] // over the integers, like u
	}
	for _, usk := range []*userKey{b, c, sum} {
		if nu := s.open(usk, upi.key); nu != 0 {
			t.Errorf("ν is %d, so it depends on k_t", nu)
		}
	}
	if s.open(w.user("a").(*userKey), upi.key) == 0 {
		t.Error("the holder's ν is 0 too")
	}
}

func TestVerifyKeyRefusesALongSolution(t *testing.T) {
	s := planned(requirements(1, 1, 1), forms["compact"])
	w := newWorld(t, s, 1)
	fsk := *w.key(1, weights(1), "a").(*functionKey)
	kernel := w.msk.(*masterSecretKey).trapdoor().samplePre(freshStream(), w.a(), newMatrix(s.n, 1))[0]
	fsk.f = s.zp.plus(fsk.f, s.zp.scaled(10, kernel))
	if err := s.VerifyKey(w.mpk, w.gpk[1], w.user("a"), &fsk); !errors.Is(err, scheme.ErrWrongKey) {
		t.Errorf("got %v", err)
	}
}
