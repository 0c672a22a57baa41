// Package number reads decimals exactly, in the ways that people and programs write them.
package number

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
)

const (
	// MaxExponent admits every double.
	MaxExponent = 400
	// MaxLength admits every double written with no exponent.
	MaxLength = 400
	// MaxDecimals bounds a column's scale.
	MaxDecimals = 30
	// MaxEncoded bounds an encoded cell. It leaves Decimal.Digits one to round by.
	MaxEncoded = 1e18 - 1
	wordDigits = 19
)

var powersOfTen = func() (p [wordDigits + 1]uint64) {
	p[0] = 1
	for i := 1; i < len(p); i++ {
		p[i] = 10 * p[i-1]
	}
	return p
}()

// Decimal is the exact decimal ±digits.tail × 10^exponent. It has no zeros at the
// end of its fraction, and tail is empty unless digits is full.
type Decimal struct {
	Digits   uint64
	tail     string
	Exponent int32
	Negative bool
}

// Verdict says whether a cell is a number.
type Verdict uint8

// The verdicts.
const (
	Valid     Verdict = iota
	Ambiguous         // 1,234 or 1.234
	Invalid
	Oversize
)

// Parse reads a trimmed cell with the given decimal mark. With mark 0 it
// takes whichever mark makes the cell a number.
func Parse(b []byte, mark byte) (Decimal, Verdict) {
	if n, separator, couldGroup, ok := ParsePlain(b); ok {
		switch {
		case certain(separator, mark, couldGroup):
			return n, Valid
		case mark == 0:
			return Decimal{}, Ambiguous
		}
	}
	if mark != 0 {
		return ParseFull(b, mark)
	}
	point, asPoint := ParseFull(b, '.')
	comma, asComma := ParseFull(b, ',')
	switch {
	case asPoint == Invalid:
		return comma, asComma
	case asPoint == Valid && asComma == Valid && point != comma:
		return Decimal{}, Ambiguous
	}
	return point, asPoint
}

// ParseCertain reads what ParsePlain does, if Parse would need no more to call it Valid.
func ParseCertain(b []byte, mark byte) (Decimal, bool) {
	n, separator, couldGroup, ok := ParsePlain(b)
	return n, ok && certain(separator, mark, couldGroup)
}

func certain(separator, mark byte, couldGroup bool) bool {
	return separator == 0 || separator == mark || mark == 0 && !couldGroup
}

// ParsePlain is the common path: a minus, digits that fit a word, and at most one
// separator, read as the decimal mark. couldGroup says that it might part thousands.
func ParsePlain(b []byte) (n Decimal, separator byte, couldGroup, ok bool) {
	if len(b) > 0 && b[0] == '-' {
		n.Negative, b = true, b[1:]
	}
	if len(b) == 0 || len(b) > wordDigits {
		return n, 0, false, false
	}
	at := 0
	for i, c := range b {
		switch {
		case c-'0' <= 9:
			n.Digits = n.Digits*10 + uint64(c-'0')
		case (c == '.' || c == ',') && separator == 0 && i > 0 && i < len(b)-1:
			separator, at = c, i
		default:
			return n, 0, false, false
		}
	}
	if separator != 0 {
		n.Exponent = int32(at + 1 - len(b))
		couldGroup = n.Exponent == -3 && at <= 3 && b[0] != '0'
		for n.Exponent < 0 && n.Digits%10 == 0 {
			n.Digits /= 10
			n.Exponent++
		}
	}
	n.Negative = n.Negative && n.Digits != 0
	return n, separator, couldGroup, true
}

// ParseFull reads a sign, thousands in groups of three, a fraction and an exponent.
func ParseFull(b []byte, mark byte) (Decimal, Verdict) {
	var scratch, kept [64]byte
	text, ok := toASCII(scratch[:0], b)
	if !ok {
		return Decimal{}, Invalid
	}
	negative, text := cutSign(bytes.Trim(text, " "))
	exponent, scientific := 0, false
	if at := bytes.IndexAny(text, "eE"); at >= 0 {
		below, power := cutSign(text[at+1:])
		if len(power) == 0 || !allDigits(power) {
			return Decimal{}, Invalid
		}
		for _, c := range power {
			exponent = min(exponent*10+int(c-'0'), MaxExponent+1)
		}
		if below {
			exponent = -exponent
		}
		text, scientific = text[:at], true
	}
	whole, fraction, _ := bytes.Cut(text, []byte{mark})
	digits, ok := ungroup(kept[:0], whole)
	if !ok || scientific && len(digits) != len(whole) || !allDigits(fraction) || len(digits)+len(fraction) == 0 {
		return Decimal{}, Invalid
	}
	if max(exponent, -exponent) > MaxExponent || len(b) > MaxLength {
		return Decimal{}, Oversize
	}
	digits = bytes.TrimLeft(append(digits, fraction...), "0")
	significant := bytes.TrimRight(digits, "0")
	if len(significant) == 0 {
		return Decimal{}, Valid
	}
	lead := min(len(significant), wordDigits)
	n := Decimal{Negative: negative, tail: string(significant[lead:]), Exponent: int32(exponent - len(fraction) + len(digits) - lead)}
	for _, c := range significant[:lead] {
		n.Digits = n.Digits*10 + uint64(c-'0')
	}
	return n, Valid
}

// toASCII maps the ways of typing a number's characters, and no others: Unicode's
// own compatibility mapping would turn 10² into 102.
func toASCII(dst, b []byte) ([]byte, bool) {
	for len(b) > 0 {
		r, size := utf8.DecodeRune(b)
		switch {
		case r == '−' || r == '–' || r == '‐' || r == '‑' || r == '‒' || b[0] == 0x96:
			r = '-'
		case r >= '＋' && r <= '９':
			r -= '０' - '0'
		case unicode.Is(unicode.Zs, r) || b[0] == 0xa0: // a lone byte is from a Windows code page
			r = ' '
		case r == '’' || b[0] == 0x92:
			r = '\''
		}
		if r >= utf8.RuneSelf || r > '9' && r != 'e' && r != 'E' {
			return nil, false
		}
		dst, b = append(dst, byte(r)), b[size:]
	}
	return dst, true
}

func cutSign(b []byte) (negative bool, rest []byte) {
	if len(b) > 0 && (b[0] == '-' || b[0] == '+') {
		return b[0] == '-', b[1:]
	}
	return false, b
}

func allDigits(b []byte) bool {
	for _, c := range b {
		if c-'0' > 9 {
			return false
		}
	}
	return true
}

// ungroup appends the digits of a whole number, which may be grouped in thousands.
func ungroup(dst, whole []byte) ([]byte, bool) {
	first := bytes.IndexAny(whole, ".,' ")
	if first < 0 {
		return append(dst, whole...), allDigits(whole)
	}
	if first == 0 || first > 3 || whole[0] == '0' || (len(whole)-first)%4 != 0 {
		return nil, false
	}
	for i, c := range whole {
		if i < first || (i-first)%4 != 0 {
			dst = append(dst, c)
		} else if c != whole[first] {
			return nil, false
		}
	}
	return dst, allDigits(dst)
}

// Literal reads a number from a setting or a definition, where no file can settle
// what a comma means.
func Literal(text string) (Decimal, error) {
	n, v := Parse(Trim([]byte(text)), '.')
	switch {
	case v == Oversize:
		return n, fmt.Errorf("the number %s", PastLimit)
	case v != Valid || strings.ContainsAny(text, ",，"):
		return n, fmt.Errorf("%s is not a number such as -0.25 or 2.5e-3", quote.Text(text))
	}
	return n, nil
}

// PastLimit ends a sentence about an Oversize number.
var PastLimit = fmt.Sprintf("is past the limit of %d characters and exponents of ±%d", MaxLength, MaxExponent)

// Trim removes spaces of every kind, and invisible marks, from both ends.
func Trim(b []byte) []byte {
	if len(b) == 0 || b[0]-'!' <= '~'-'!' && b[len(b)-1]-'!' <= '~'-'!' {
		return b
	}
	return bytes.TrimFunc(b, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// Encode returns n·10^decimals, with halves rounded away from zero, unless its
// absolute value passes limit, which is at most MaxEncoded.
func (n Decimal) Encode(decimals int, limit uint64) (v int64, rounded, ok bool) {
	var scaled, high uint64
	switch shift := int(n.Exponent) + decimals; {
	case n.Digits == 0:
	case shift > wordDigits:
		return 0, false, false
	case shift >= 0:
		high, scaled = bits.Mul64(n.Digits, powersOfTen[shift])
	case shift < -wordDigits:
		rounded = true
	default:
		unit := powersOfTen[-shift]
		scaled, rounded = n.Digits/unit, n.Digits%unit != 0 || n.tail != ""
		if n.Digits%unit >= unit/2 {
			scaled++
		}
	}
	if high != 0 || scaled > limit {
		return 0, false, false
	}
	if n.Negative {
		return -int64(scaled), rounded, true
	}
	return int64(scaled), rounded, true
}

// Scaled is n/10^places.
func Scaled(n uint64, places int) Decimal {
	for places > 0 && n%10 == 0 {
		n, places = n/10, places-1
	}
	return Decimal{Digits: n, Exponent: int32(-places)}
}

// Float is n to about 15 digits.
func (n Decimal) Float() float64 {
	value := float64(n.Digits) * math.Pow10(int(n.Exponent))
	if n.Negative {
		return -value
	}
	return value
}

// Places is how many decimals hold n exactly.
func (n Decimal) Places() int { return max(0, len(n.tail)-int(n.Exponent)) }

// Exceeds reports whether |n| > |m|.
func (n Decimal) Exceeds(m Decimal) bool {
	if n.Digits == 0 || m.Digits == 0 || n.Exponent == m.Exponent && n.Digits != m.Digits {
		return n.Digits > m.Digits
	}
	a, b := digitCount(n.Digits), digitCount(m.Digits)
	return cmp.Or(
		cmp.Compare(a+int(n.Exponent), b+int(m.Exponent)),
		cmp.Compare(n.Digits*powersOfTen[wordDigits-a], m.Digits*powersOfTen[wordDigits-b]),
		cmp.Compare(n.tail, m.tail),
	) > 0
}

func digitCount(x uint64) int {
	n := bits.Len64(x) * 1233 >> 12 // 1233/4096 is just under log10(2)
	if x >= powersOfTen[n] {
		n++
	}
	return n
}

// Rat is n as a fraction.
func (n Decimal) Rat() *big.Rat {
	whole := new(big.Int).SetUint64(n.Digits)
	if n.tail != "" {
		whole.SetString(strconv.FormatUint(n.Digits, 10)+n.tail, 10)
	}
	if n.Negative {
		whole.Neg(whole)
	}
	return decimal.Shift(new(big.Rat).SetInt(whole), int(n.Exponent)-len(n.tail))
}

func (n Decimal) String() string {
	if n.Exponent == 0 && n.tail == "" && !n.Negative {
		return strconv.FormatUint(n.Digits, 10)
	}
	return decimal.Plain(n.Rat())
}

// Is reports whether the cell is a number with either decimal mark.
func Is(cell []byte) bool {
	_, v := Parse(Trim(cell), 0)
	return v != Invalid
}

// OneIf lets a condition be counted.
func OneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}
