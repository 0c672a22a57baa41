package schemetest

import (
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// relabel returns object with its header changed to claim another epoch.
func relabel[T scheme.Object](t *testing.T, s scheme.Scheme, object T, epoch scheme.Epoch) (T, error) {
	t.Helper()
	return scheme.Parse[T](s, must(frame.Relabel(encode(t, object), epoch))(t))
}

func (s *story) testRevokedKey(t *testing.T) {
	usk, fsk := s.usk[revoked], s.fsk[revoked]
	s.wantExact(t, s.stored, revoked, fsk, s.x, s.records)

	for name, ct := range map[string]scheme.Ciphertext{"Updated": s.updated, "New": s.fresh} {
		t.Run(name, func(t *testing.T) {
			wantError(t, "Dec", errOf(s.Dec(ct, usk, fsk)), scheme.ErrVersion)

			// Past the version check, nothing but the arithmetic is left to stop it.
			disguised := must(relabel(t, s, ct, fsk.Epoch()))(t)
			s.wantNoise(t, must(s.Dec(disguised, usk, fsk))(t))

			// The disguise does no harm of its own.
			s.wantExact(t, must(relabel(t, s, disguised, ct.Epoch()))(t), holder, s.current, s.x, s.records)
		})
	}

	forged, err := relabel(t, s, fsk, s.v2.gpk.Epoch())
	if err == nil {
		err = s.VerifyKey(s.mpk, s.v2.gpk, usk, forged)
	}
	wantError(t, "an old key that claims the new version", err, scheme.ErrWrongKey, scheme.ErrMalformed)
}

func (s *story) testOtherRights(t *testing.T) {
	other := negated(s.x)
	kept := s.advance(t, s.v1, s.v2, revoked, must(s.FKeyGen(s.msk, s.mpk, s.v1.gpk, other, revoked))(t))
	for _, ct := range []scheme.Ciphertext{s.updated, s.fresh} {
		s.wantExact(t, ct, holder, s.current, s.x, s.records)
		s.wantExact(t, ct, revoked, kept, other, s.records)
	}

	// One broadcast serves all of its holders.
	everyone := scheme.Audience{Holders: []string{holder, revoked, partner}}
	upi := must(s.FUpdate(s.mpk, s.v1.gsk, s.v2.gsk, s.x, everyone))(t)
	for _, id := range everyone.Holders {
		fsk := must(s.KeyUpdate(s.mpk, s.v2.gpk, s.usk[id], s.fsk[id], upi))(t)
		s.wantExact(t, s.updated, id, fsk, s.x, s.records)
	}
}

func (s *story) testBinding(t *testing.T) {
	usk, fsk := s.usk[partner], s.fsk[holder]
	if results, err := s.Dec(s.stored, usk, fsk); err != nil {
		wantError(t, "Dec", err, scheme.ErrWrongKey)
	} else {
		s.wantNoise(t, results)
	}
	wantError(t, "VerifyKey", s.VerifyKey(s.mpk, s.v1.gpk, usk, fsk), scheme.ErrWrongKey)

	// A holder's user key opens the broadcast, but cannot move another's function key.
	err := errOf(s.KeyUpdate(s.mpk, s.v2.gpk, s.usk[holder], s.fsk[revoked], s.upi))
	wantError(t, "KeyUpdate", err, scheme.ErrWrongKey)
}

func (s *story) testBroadcast(t *testing.T) {
	for _, user := range withoutRevoked.Others {
		for _, owner := range []string{revoked, partner} {
			allowed := []error{scheme.ErrRevoked}
			if user != owner {
				allowed = append(allowed, scheme.ErrWrongKey)
			}
			err := errOf(s.KeyUpdate(s.mpk, s.v2.gpk, s.usk[user], s.fsk[owner], s.upi))
			wantError(t, user+"'s user key with "+owner+"'s function key", err, allowed...)
		}
	}

	nobody := scheme.Audience{Others: []string{holder, revoked, partner, outside}}
	upi := must(s.FUpdate(s.mpk, s.v1.gsk, s.v2.gsk, s.x, nobody))(t)
	err := errOf(s.KeyUpdate(s.mpk, s.v2.gpk, s.usk[holder], s.fsk[holder], upi))
	wantError(t, "a broadcast with no holders", err, scheme.ErrRevoked)

	// The broadcast for a function that it keeps does not move the one that it lost.
	upi = must(s.FUpdate(s.mpk, s.v1.gsk, s.v2.gsk, negated(s.x), scheme.Audience{Holders: []string{revoked}}))(t)
	err = errOf(s.KeyUpdate(s.mpk, s.v2.gpk, s.usk[revoked], s.fsk[revoked], upi))
	wantError(t, "another function's broadcast", err, scheme.ErrWrongKey, scheme.ErrRevoked)
}

func (s *story) testGrantAgain(t *testing.T) {
	fsk := must(s.FKeyGen(s.msk, s.mpk, s.v2.gpk, s.x, revoked))(t)
	s.wantExact(t, s.updated, revoked, fsk, s.x, s.records)
	s.wantExact(t, s.fresh, revoked, fsk, s.x, s.records)

	// A user key serves at every version, whichever one it was derived at.
	usk := must(s.UKeyGen(s.v2.gsk, revoked))(t)
	check(t, s.VerifyKey(s.mpk, s.v2.gpk, usk, fsk))
	check(t, s.VerifyKey(s.mpk, s.v1.gpk, usk, s.fsk[revoked]))
}
