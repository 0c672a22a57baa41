package ring

import (
	"bytes"
	"crypto/hpke"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

func small(t testing.TB) *deployment { return deploy(t, requirements(2, 4, 4), kernel.Best()) }

func wantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func TestNextGroupSeedIsNotDerived(t *testing.T) {
	d := small(t)
	next := func() key {
		gsk, _ := must2(d.GroupUpdate(d.mpk, d.gsk, d.gpk))
		return gsk.(*groupSecretKey).share().seed
	}
	if first, second := next(), next(); first == second {
		t.Error("gfk follows from the version before")
	}
}

func TestAuthorityChecksTheGroupKeyAgainstItsSeed(t *testing.T) {
	d := small(t)
	gsk, honest := must2(d.GroupUpdate(d.mpk, d.gsk, d.gpk))
	gfk := gsk.(*groupSecretKey).share().seed

	// rebuild returns a well-formed key whose last row of U has been through change.
	rebuild := func(reseal bool, change func(row []byte)) scheme.GroupPublicKey {
		return must(scheme.Parse[scheme.GroupPublicKey](d, reframe(honest, func(h *frame.Header, body []byte) []byte {
			change(body[len(body)-d.rowBytes(d.n):])
			info := d.groupInfo(2, body)
			if reseal {
				copy(body[groupLinks:], must(hpke.Seal(d.mpk.recipient, hpke.HKDFSHA256(), hpke.AES256GCM(), info, slices.Concat(gfk[:], gfk[:]))))
			}
			h.Epoch.Group = d.groupHash(info, body)
			return body
		})))
	}
	must(d.UptKeyGen(d.msk, d.mpk, d.gpk, rebuild(true, func([]byte) {})))
	for _, reseal := range []bool{false, true} {
		gpk := rebuild(reseal, func(row []byte) { clear(row[:8]) })
		_, err := d.FKeyGen(d.msk, d.mpk, gpk, d.weights(), "lab")
		wantError(t, "FKeyGen", err, scheme.ErrWrongKey)
		_, err = d.UptKeyGen(d.msk, d.mpk, d.gpk, gpk)
		wantError(t, "UptKeyGen, after a refusal", err, scheme.ErrWrongKey)
	}
}

func TestVerifyKeyNeedsBothBounds(t *testing.T) {
	d := small(t)
	x := d.unit(0)
	usk, _ := d.grant("lab", x)
	verify := func(entry func(m *kernel.Modulus, f, a, pk int64) int64) error {
		forged, rows := newResidues(d.limbs(), d.n), newResidues(4, d.n)
		for j, m := range d.tables().q {
			for k, p := range []polys{d.f(x), d.mpk.a(), d.mpk.c(), d.u(d.gpk)} {
				m.Unpack(rows[k], p.row(0, j))
			}
			for k := range forged[j] {
				forged[j][k] = entry(m, rows[0][k], rows[1][k], rows[2][k]+rows[3][k]) % m.Q()
			}
		}
		fsk := d.sealFunctionKey(d.pack(forged), usk.sealing(), usk.id(), x, must(d.encodeWeights(x)), d.gpk.Epoch())
		return d.VerifyKey(d.mpk, d.gpk, usk, fsk)
	}
	if err := verify(func(_ *kernel.Modulus, f, _, _ int64) int64 { return f }); err != nil {
		t.Fatal(err)
	}
	wantError(t, "f + 1, which is small but does not fit",
		verify(func(_ *kernel.Modulus, f, _, _ int64) int64 { return f + 1 }), scheme.ErrWrongKey)
	wantError(t, "pk/a, which fits but is large",
		verify(func(m *kernel.Modulus, _, a, pk int64) int64 {
			return residue(new(big.Int).Mul(big.NewInt(pk), big.NewInt(m.Invert(a))), m)
		}), scheme.ErrWrongKey)
}

func TestKeyUpdateRefusesAWrongDifference(t *testing.T) {
	d := small(t)
	x, gsk := d.weights(), d.gsk
	usk, fsk := d.grant("lab", x)
	d.advance()
	otherSeed := must(scheme.Parse[scheme.GroupSecretKey](d, reframe(d.gsk, func(_ *frame.Header, body []byte) []byte {
		body[len(body)-1] ^= 1
		return body
	})))
	upi := must(d.FUpdate(d.mpk, gsk, otherSeed, x, scheme.Audience{Holders: []string{"lab"}}))
	_, err := d.KeyUpdate(d.mpk, d.gpk, usk, fsk, upi)
	wantError(t, "KeyUpdate", err, scheme.ErrWrongKey)
}

func TestSlotsAreBoundToNameAndFunction(t *testing.T) {
	d := small(t)
	gsk, kept, lost := d.gsk, d.unit(0), d.unit(1)
	usk, fsk := d.grant("lab", lost)
	d.advance()
	broadcast := func(x scheme.Weights, holder string) scheme.UpdateInfo {
		return must(d.FUpdate(d.mpk, gsk, d.gsk, x, scheme.Audience{Holders: []string{holder, holder}}))
	}
	must(d.KeyUpdate(d.mpk, d.gpk, usk, fsk, broadcast(lost, "lab")))

	for name, data := range map[string][]byte{
		"another's slot under the lab's name": reframe(broadcast(lost, "gym"), func(_ *frame.Header, body []byte) []byte {
			copy(body[len(body)-slotBytes-3:], "lab")
			return body
		}),
		"the lab's slot for another function": reframe(broadcast(kept, "lab"), func(_ *frame.Header, body []byte) []byte {
			copy(body[len(digest{}):], must(d.encodeWeights(lost)))
			return body
		}),
	} {
		_, err := d.openDifference(must(d.Unmarshal(data)).(*updateInfo), usk, must(d.encodeWeights(lost)))
		wantError(t, name, err, scheme.ErrWrongKey)
	}
}

func TestSealsNeverShareAKey(t *testing.T) {
	d := small(t)
	plain := make([]byte, 32)
	a, b := d.seal(nil, key{}, forSlot, plain), d.seal(nil, key{}, forSlot, plain)
	if bytes.Equal(a[keyBytes:], b[keyBytes:]) {
		t.Error("two seals used one key and nonce")
	}
}

func TestBoundsAreChecked(t *testing.T) {
	d := small(t)
	gsk := d.gsk
	d.advance()
	for _, y := range []int64{d.maxValue + 1, -d.maxValue - 1, math.MaxInt64, math.MinInt64} {
		_, err := d.Enc(d.mpk, d.gpk, [][]int64{{0, 0}, {0, y}})
		wantError(t, "Enc", err, scheme.ErrRange)
	}
	for _, w := range []*big.Int{big.NewInt(17), big.NewInt(-17), power(64), nil} {
		x := scheme.Weights{new(big.Int), w}
		_, err := d.FKeyGen(d.msk, d.mpk, d.gpk, x, "lab")
		wantError(t, "FKeyGen", err, scheme.ErrRange)
		_, err = d.FUpdate(d.mpk, gsk, d.gsk, x, scheme.Audience{})
		wantError(t, "FUpdate", err, scheme.ErrRange)
	}
	for _, to := range []scheme.Audience{
		{Holders: []string{""}},
		{Holders: []string{string(make([]byte, maxNameBytes+1))}},
		{Holders: []string{"b", "a"}, Others: []string{"b"}},
	} {
		_, err := d.FUpdate(d.mpk, gsk, d.gsk, d.weights(), to)
		wantError(t, "FUpdate's audience", err, scheme.ErrRange)
	}
}

// Output that is the same for two unrelated keys says nothing about either.
func TestNothingPrintsContents(t *testing.T) {
	type hidden struct{ object scheme.Object } // fmt does not call this field's methods
	show := func(o scheme.Object) string {
		var out bytes.Buffer
		for _, verb := range "vsdxXqoOUcbeft" {
			for _, flag := range []string{"", "+", "#"} {
				fmt.Fprintf(&out, "%"+flag+string(verb), o)
			}
		}
		noTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}}
		slog.New(slog.NewTextHandler(&out, noTime)).Info("", "key", o)
		slog.New(slog.NewJSONHandler(&out, noTime)).Info("", "key", o)
		return out.String() + string(must(json.Marshal(o)))
	}
	a, b := newFlow(small(t)).objects(), newFlow(small(t)).objects()
	for name, o := range a {
		if show(o) != show(b[name]) {
			t.Errorf("the %s shows its contents: %.200s", name, show(o))
		}
		_, body := must2(frame.Open(marshal(o)))
		tail := body[len(body)-16:]
		for _, verb := range []string{"%v", "%#v", "%s", "%x", "%d"} {
			printed := []byte(fmt.Sprintf(verb, hidden{o}))
			for _, form := range []string{"%v", "%s", "%x"} {
				if bytes.Contains(printed, bytes.Trim(fmt.Appendf(nil, form, tail), "[]")) {
					t.Errorf("%s shows the %s inside another struct", verb, name)
				}
			}
		}
	}
}
