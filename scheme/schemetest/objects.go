package schemetest

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// objects returns one object of each kind.
func (s *story) objects() map[string]scheme.Object {
	return map[string]scheme.Object{
		"msk": s.msk, "mpk": s.mpk, "gsk": s.v1.gsk, "gpk": s.v1.gpk, "usk": s.usk[holder],
		"fsk": s.fsk[holder], "ct": s.stored, "uptk": s.uptk, "upi": s.upi,
	}
}

var parsers = map[string]func(scheme.Scheme, []byte) error{
	"msk": parseAs[scheme.MasterSecretKey], "mpk": parseAs[scheme.MasterPublicKey],
	"gsk": parseAs[scheme.GroupSecretKey], "gpk": parseAs[scheme.GroupPublicKey],
	"usk": parseAs[scheme.UserKey], "fsk": parseAs[scheme.FunctionKey], "ct": parseAs[scheme.Ciphertext],
	"uptk": parseAs[scheme.UpdateKey], "upi": parseAs[scheme.UpdateInfo],
}

func parseAs[T scheme.Object](s scheme.Scheme, data []byte) error {
	return errOf(scheme.Parse[T](s, data))
}

func encode(t *testing.T, object scheme.Object) []byte {
	t.Helper()
	return must(object.MarshalBinary())(t)
}

func (s *story) digests(t *testing.T) map[string][32]byte {
	t.Helper()
	digests := map[string][32]byte{}
	for kind, object := range s.objects() {
		digests[kind] = sha256.Sum256(encode(t, object))
	}
	return digests
}

// reload passes an object through its binary form, which it then wipes.
func reload[T scheme.Object](t *testing.T, s scheme.Scheme, object T) T {
	t.Helper()
	data := encode(t, object)
	defer clear(data)
	return must(scheme.Parse[T](s, data))(t)
}

// reloaded is the story as its agents would find it after a restart.
func (s *story) reloaded(t *testing.T) *story {
	t.Helper()
	r := *s
	r.msk, r.mpk = reload(t, s, s.msk), reload(t, s, s.mpk)
	r.v1 = group{reload(t, s, s.v1.gsk), reload(t, s, s.v1.gpk)}
	r.v2 = group{reload(t, s, s.v2.gsk), reload(t, s, s.v2.gpk)}
	r.usk, r.fsk = maps.Clone(s.usk), maps.Clone(s.fsk)
	r.usk[holder], r.fsk[holder] = reload(t, s, s.usk[holder]), reload(t, s, s.fsk[holder])
	r.stored, r.updated = reload(t, s, s.stored), reload(t, s, s.updated)
	r.uptk, r.upi, r.current = reload(t, s, s.uptk), reload(t, s, s.upi), reload(t, s, s.current)
	return &r
}

func (s *story) testRoundTrip(t *testing.T) {
	r, want := s.reloaded(t), s.digests(t)
	for kind, digest := range r.digests(t) {
		if digest != want[kind] {
			t.Errorf("the %s changes when it is decoded and encoded again", kind)
		}
	}

	fsk := must(r.KeyUpdate(r.mpk, r.v2.gpk, r.usk[holder], r.fsk[holder], r.upi))(t)
	r.wantExact(t, must(r.CTUpdate(r.uptk, r.stored))(t), holder, fsk, r.x, r.records)
	check(t, r.VerifyKey(s.mpk, s.v1.gpk, must(r.UKeyGen(r.v1.gsk, partner))(t), s.fsk[partner]))
	if again := must(r.UptKeyGen(r.msk, r.mpk, r.v1.gpk, r.v2.gpk))(t); sha256.Sum256(encode(t, again)) != want["uptk"] {
		t.Error("a repeated UptKeyGen gives another key")
	}
}

// reframe wraps a body in a frame whose length and checksum are right.
func reframe(h frame.Header, body []byte) []byte {
	return frame.Finish(append(frame.Begin(h, len(body)), body...))
}

func (s *story) testDamage(t *testing.T) {
	for kind, object := range s.objects() {
		malformed := func(how string, at int, data []byte) {
			t.Helper()
			wantError(t, fmt.Sprintf("%s %s %d", kind, how, at), errOf(s.Unmarshal(data)), scheme.ErrMalformed)
		}
		data := encode(t, object)
		for _, at := range []int{0, 4, 5, 6, 7, 23, 31, 63, frame.Overhead, len(data) / 2, len(data) - 1} {
			malformed("cut at", at, data[:at])
			data[at] ^= 1
			malformed("with a bit flipped at", at, data)
			data[at] ^= 1
		}

		// These pass the frame's checks, and so reach the suite's own decoder.
		h, body, err := frame.Open(data)
		check(t, err)
		for _, at := range []int{0, 1, len(body) / 2, len(body) - 1} {
			malformed("with its body cut at", at, reframe(h, body[:at]))
		}
		malformed("with its body grown past", len(body), reframe(h, append(slices.Clip(body), 0)))
		for _, fill := range []byte{0, 0xff} {
			// Any bytes can be a seed, so some kinds may accept these.
			if _, err := s.Unmarshal(reframe(h, bytes.Repeat([]byte{fill}, len(body)))); err != nil {
				wantError(t, kind+" with its body overwritten", err, scheme.ErrMalformed)
			}
		}
	}
}

func (s *story) testForeignBytes(t *testing.T, alien *story) {
	for kind, object := range s.objects() {
		data := encode(t, object)
		wantError(t, kind+" in another deployment", parsers[kind](alien, data), scheme.ErrForeign)

		h, body, err := frame.Open(data)
		check(t, err)
		h.Suite ^= frame.Ring ^ frame.LWE
		wantError(t, kind+" of another suite", parsers[kind](s, reframe(h, body)), scheme.ErrForeign)

		for as, parse := range parsers {
			if as != kind {
				wantError(t, kind+" read as "+as, parse(s, data), scheme.ErrForeign)
			}
		}
	}
	wantError(t, "parameters read as a key", parsers["mpk"](s, encode(t, s)), scheme.ErrForeign)
}

func (s *story) testRandomness(t *testing.T, twin *story) {
	// Headers and links to other keys differ anyway, so compare the bodies.
	differ := func(what string, a, b scheme.Object) {
		t.Helper()
		_, first, err := frame.Open(encode(t, a))
		check(t, err)
		if bytes.Contains(encode(t, b), first) {
			t.Errorf("two %s are the same", what)
		}
	}
	gsk, gpk, err := s.GroupSetup(s.mpk)
	check(t, err)
	fork := s.after(t, s.v1)
	differ("master secret keys", s.msk, twin.msk)
	differ("master public keys", s.mpk, twin.mpk)
	differ("first group secret keys", s.v1.gsk, gsk)
	differ("first group public keys", s.v1.gpk, gpk)
	differ("next group secret keys", s.v2.gsk, fork.gsk)
	differ("next group public keys", s.v2.gpk, fork.gpk)
	differ("institutions' user keys", s.usk[holder], s.usk[revoked])
	differ("groups' user keys", s.usk[holder], must(s.UKeyGen(gsk, holder))(t))
	differ("institutions' function keys", s.fsk[holder], s.fsk[revoked])
	differ("encryptions of one batch", s.stored, must(s.Enc(s.mpk, s.v1.gpk, s.records))(t))
	differ("broadcasts", s.upi, must(s.FUpdate(s.mpk, s.v1.gsk, s.v2.gsk, s.x, withoutRevoked))(t))
}

// testPrinting needs no knowledge of a secret's fields: if two unrelated
// secrets print alike, the text says nothing about either.
func (s *story) testPrinting(t *testing.T, twin *story) {
	for _, kind := range []string{"msk", "gsk", "usk", "fsk", "uptk"} {
		if printed(s.objects()[kind]) != printed(twin.objects()[kind]) {
			t.Errorf("what fmt or slog prints for a %s depends on its contents", kind)
		}
	}
}

func printed(secret scheme.Object) string {
	var out strings.Builder
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, verb, secret)
		fmt.Fprintf(&out, verb, struct{ Key scheme.Object }{secret})
	}
	timeless := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}}
	slog.New(slog.NewTextHandler(&out, timeless)).Info("", "key", secret)
	slog.New(slog.NewJSONHandler(&out, timeless)).Info("", "key", secret)
	return out.String()
}
