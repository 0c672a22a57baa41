package lwe

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/scheme"
)

func framed(h frame.Header, body []byte) []byte {
	return frame.Finish(append(frame.Begin(h, len(body)), body...))
}

// everything returns the output of each algorithm in one revocation.
func everything(t testing.TB, s *suite) (*world, []scheme.Object) {
	w, x := newWorld(t, s, 2), weights(3, -2)
	ct, fsk := w.encrypt(1, []int64{1, -4}, []int64{0, 4}), w.key(1, x, "a")
	uptk := must(w.UptKeyGen(w.msk, w.mpk, w.gpk[1], w.gpk[2]))
	upi := w.broadcast(x, scheme.Audience{Holders: []string{"a"}, Others: []string{"b"}})
	return w, []scheme.Object{
		w.msk, w.mpk, w.gsk[1], w.gpk[1], w.gsk[2], w.gpk[2], w.user("a"), fsk, ct, uptk, upi,
		must(w.CTUpdate(uptk, ct)), must(w.KeyUpdate(w.mpk, w.gpk[2], w.user("a"), fsk, upi)),
	}
}

// The digests pin the planner, every seed expansion and every binary form. If
// one changes, stored keys may no longer work.
func TestKnownAnswers(t *testing.T) {
	testrun.KnownAnswer(t)
	want := map[bool]string{
		false: "c43ec67e3b6fa16ab21cd6ba430a3c7596dc2a717c88d49f34886f669e323264",
		true:  "3f699ff6c3ffbc25ca2c40c74f753384d5a9e085cb6c56109c9c024087e04dce",
	}
	inBothForms(t, requirements(2, 3, 4), func(t *testing.T, s *suite) {
		_, objects := everything(t, s)
		h := sha256.New()
		for _, o := range append(objects, s) {
			h.Write(must(o.MarshalBinary()))
		}
		if got := fmt.Sprintf("%x", h.Sum(nil)); got != want[s.literal] {
			t.Errorf("got %s, want %s", got, want[s.literal])
		}
	})
}

func TestUnmarshalRefusesNumbersOutOfRange(t *testing.T) {
	s := planned(requirements(2, 3, 4), forms["compact"])
	_, objects := everything(t, s)
	for _, o := range objects {
		h, body, _ := frame.Open(must(o.MarshalBinary()))
		late := h
		late.Epoch.Version = s.versions + 1
		if _, err := s.Unmarshal(framed(late, body)); !errors.Is(err, scheme.ErrMalformed) {
			t.Errorf("a %T past the last version: got %v", o, err)
		}
		// Every kind ends in packed numbers, which cannot be all ones.
		copy(body[len(body)-32:], bytes.Repeat([]byte{0xff}, 32))
		if _, err := s.Unmarshal(framed(h, body)); !errors.Is(err, scheme.ErrMalformed) {
			t.Errorf("a %T with its end overwritten: got %v", o, err)
		}
	}
}

func wantDecodingError(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, scheme.ErrMalformed) && !errors.Is(err, scheme.ErrForeign) {
		t.Errorf("untyped error %v", err)
	}
}

// FuzzUnmarshal frames each body itself, as the checksum would stop nearly every
// mutation. What decodes must encode to the same bytes, and be safe to use.
func FuzzUnmarshal(f *testing.F) {
	s := planned(requirements(2, 3, 4), Options{N: 1})
	w, objects := everything(f, s)
	for _, o := range objects {
		h, body, _ := frame.Open(must(o.MarshalBinary()))
		f.Add(uint8(h.Kind), uint8(h.Epoch.Version), body)
	}
	epochs := []scheme.Epoch{{}, w.gpk[1].Epoch(), w.gpk[2].Epoch()}
	x, usk := weights(3, -2), w.user("a")
	ct, fsk := w.zeros(1, 1), w.key(1, x, "a")

	f.Fuzz(func(t *testing.T, kind, version uint8, body []byte) {
		data := framed(s.header(frame.Kind(kind), epochs[int(version)%len(epochs)]), body)
		o, err := s.Unmarshal(data)
		if err != nil {
			wantDecodingError(t, err)
			return
		}
		if !bytes.Equal(must(o.MarshalBinary()), data) {
			t.Errorf("a %T has two encodings", o)
		}
		// These may refuse it, but must not panic. Each fuzzing process has keys of
		// its own, so the links to them are put right first.
		switch o := o.(type) {
		case *masterSecretKey:
			o.master = w.mpk.(*masterPublicKey).hash
			_, _ = s.FKeyGen(o, w.mpk, w.gpk[1], x, "a")
		case *masterPublicKey:
			_, _, _ = s.GroupSetup(o)
		case *groupSecretKey:
			o.previous = epochs[1].Group
			_, _ = s.UKeyGen(o, "a")
			_, _ = s.FUpdate(w.mpk, w.gsk[1], o, x, scheme.Audience{})
		case *userKey:
			_, _ = s.Dec(ct, o, fsk)
		case *functionKey:
			_, _ = s.Dec(ct, usk, o)
		case *ciphertext:
			_, _ = s.Dec(o, usk, fsk)
		case *updateKey:
			o.previous = epochs[1].Group
			_, _ = s.CTUpdate(o, ct)
		case *updateInfo:
			o.previous = epochs[1].Group
			_, _ = s.KeyUpdate(w.mpk, w.gpk[2], usk, fsk, o)
		}
	})
}

func FuzzLoadInsecure(f *testing.F) {
	for _, opts := range forms {
		f.Add(planned(charlson, opts).encode())
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		id := sha256.Sum256(body)
		data := framed(frame.Header{Suite: frame.LWE, Kind: frame.Parameters, Parameters: [16]byte(id[:16])}, body)
		s, err := LoadInsecure(data)
		if err != nil {
			wantDecodingError(t, err)
			return
		}
		if limits := s.Limits(); limits.BatchSize < 1 || limits.UpdateKeyBytes < 1 || !bytes.Equal(must(s.MarshalBinary()), data) {
			t.Errorf("loaded %v with %+v", s.Describe(), limits)
		}
	})
}

func TestLimitsGiveTheSizesOfWhatAVersionPublishes(t *testing.T) {
	inBothForms(t, requirements(2, 3, 4), func(t *testing.T, s *suite) {
		w, limits := newWorld(t, s, 2), s.Limits()
		key, upi := must(w.gpk[2].MarshalBinary()), must(w.broadcast(weights(3, -2), scheme.Audience{}).MarshalBinary())
		if int64(len(key)) != limits.GroupKeyBytes || int64(len(upi)) != limits.UpdateInfoBytes {
			t.Errorf("a group key has %d bytes and a broadcast %d, but Limits says %+v", len(key), len(upi), limits)
		}
	})
}
