package number

import (
	"math/big"
	"regexp"
	"strings"
	"testing"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
)

var ordinaryNumber = regexp.MustCompile(`^[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,2})?$`)

// FuzzNumber checks both paths of the parser, and what is computed from their
// result, against math/big.
func FuzzNumber(f *testing.F) {
	for _, seed := range strings.Fields(`0 -0.0 1.234 1,234 0,500 +.5 5. 2.5E-01 1e400 1e-401 1.234.567,8 1'000 12,34,567 −７ 100 -0.05
		9999999999999999999 18446744073709551616 0.99999999999999999995 0.4674086666666666900000001 1e e1 - . 1..2 0x10 1_000`) {
		f.Add(seed, "0.5", uint8(1))
		f.Add(seed, seed+"1", uint8(17))
	}
	f.Fuzz(func(t *testing.T, text, other string, places uint8) {
		for _, mark := range []byte(".,") {
			n, v := Parse([]byte(text), mark)
			if full, w := ParseFull([]byte(text), mark); v != w || n.String() != full.String() {
				t.Fatalf("%q with %c: the paths give %v, %d and %v, %d", text, mark, n, v, full, w)
			}
			if either, w := Parse([]byte(text), 0); v == Valid && w != Ambiguous && (w != Valid || either.String() != n.String()) {
				t.Fatalf("%q is %v with %c but %v, %d with no mark", text, n, mark, either, w)
			}
		}
		if !ordinaryNumber.MatchString(text) {
			return
		}
		want, _ := new(big.Rat).SetString(text)
		n, v := Parse([]byte(text), '.')
		if v != Valid || n.Rat().Cmp(want) != 0 || n.Places() != decimal.Places(want) {
			t.Fatalf("%q: got %v with %d places", text, n, n.Places())
		}
		decimals := int(places) % (MaxDecimals + 1)
		scaled := decimal.Shift(want, decimals)
		rounded, _ := new(big.Int).SetString(scaled.FloatString(0), 10)
		got, inexact, ok := n.Encode(decimals, MaxEncoded)
		if ok != (rounded.CmpAbs(big.NewInt(MaxEncoded)) <= 0) || ok && (got != rounded.Int64() || inexact == scaled.IsInt()) || decimal.Nearest(scaled).Cmp(rounded) != 0 {
			t.Fatalf("%q at %d decimals: got %d, %v, %v", text, decimals, got, inexact, ok)
		}
		if m, v := Parse([]byte(other), '.'); v == Valid && n.Exceeds(m) != (want.Abs(want).Cmp(new(big.Rat).Abs(m.Rat())) > 0) {
			t.Fatalf("%q exceeds %q: %v", text, other, n.Exceeds(m))
		}
	})
}
