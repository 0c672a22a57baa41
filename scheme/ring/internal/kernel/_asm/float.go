package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// AVX2 has no wide integer multiplier, so its kernels keep integers in doubles,
// which hold any of up to 2^53 exactly. Every double below is an integer, a
// multiple of 2^−52, or 1/q, so none is denormal and no time depends on a value.

func double(x float64) Mem { return literal(math.Float64bits(x)) }

func sum(a vector, b Op) vector        { return binary(VADDPD, b, a) }
func difference(a vector, b Op) vector { return binary(VSUBPD, b, a) }
func product(a vector, b Op) vector    { return binary(VMULPD, b, a) }

// fused returns a·b + c, rounded once.
func fused(a, b vector, c Op) vector {
	v := clone(a)
	VFMADD213PD(c, b, v)
	return v
}

// scaled returns x·unit/2^52 as a double, for an integer x in [0, 2^52) and a
// power of two. It makes x the mantissa of unit, and takes unit away.
func scaled(x vector, unit float64) vector { return difference(or(x, double(unit)), double(unit)) }

func toDouble(x vector) vector   { return scaled(x, 0x1p52) }
func toFraction(x vector) vector { return scaled(x, 1) }

// mantissa returns the integer x − 2^52, for a double x in [2^52, 2^53).
func mantissa(x vector) vector { return and(x, literal(mask52)) }

// nearest returns the integer nearest to the exact a·b, for |a·b| ≤ 2^51: doubles
// from 2^52 to 2^53 are one apart.
func nearest(a, b vector) vector {
	shift := double(0x1.8p52)
	return difference(fused(a, b, shift), shift)
}

// floatField is arithmetic modulo a prime q < 2^50, on signed integers in doubles.
type floatField struct {
	q, reciprocal vector // the second is 1/q, within a factor of 1 ± 2^−53
	whole         vector // q as an integer
}

func newFloatField() floatField {
	whole := splat("q")
	q := toDouble(whole)
	return floatField{q: q, reciprocal: binary(VDIVPD, q, load(double(1))), whole: whole}
}

// less returns x − k·q, which is exact if it is within ±2^53.
func (f floatField) less(x, k vector) vector {
	VFNMADD213PD(x, f.q, k)
	return k
}

// centre returns x mod q within ±(q/2 + |x|/2^53), for |x| ≤ 2^51·q.
func (f floatField) centre(x vector) vector { return f.less(x, nearest(x, f.reciprocal)) }

// split returns a·b as its rounded value and the exact rest. For a product
// within ±2^101 the rest is within ±2^47, and both are integers.
func split(a, b vector) (high, low vector) {
	high, low = product(a, b), clone(a)
	VFMSUB213PD(high, b, low)
	return high, low
}

// multiplier's quotient is below w/q by less than 2^−52.
func (floatField) multiplier(w, shoup vector) multiplier {
	return multiplier{toDouble(w), toFraction(shoup)}
}

// mul returns x·w mod q within ±q·(1/2 + |x|/2^52), for |x| ≤ 2^51: that factor
// bounds the distance from k to x·w/q. So high − k·q is within ±(q + 2^47), and
// neither it nor the sum is rounded.
func (f floatField) mul(x vector, by multiplier) vector {
	k := nearest(x, by.quotient)
	high, low := split(x, by.w)
	return sum(f.less(high, k), low)
}

// lift returns the integer x + q, in (0, 2q), for |x| < q.
func (f floatField) lift(x vector) vector { return mantissa(sum(x, sum(f.q, double(0x1p52)))) }

func (floatField) enter(x vector) vector   { return toDouble(x) }
func (f floatField) leave(x vector) vector { return fold(f.lift(f.centre(x)), f.whole) }

// forwardButterfly keeps values within ±3q/2. As that is under 3·2^49, the
// product is within ±7q/8, and the centred x is within ±(q/2 + 1).
func (f floatField) forwardButterfly(x, y vector, by multiplier) (vector, vector) {
	x, y = f.centre(x), f.mul(y, by)
	return sum(x, y), difference(x, y)
}

// inverseButterfly keeps values strictly within ±q, as |x − y| < 2q < 2^51.
func (f floatField) inverseButterfly(x, y vector, by multiplier) (vector, vector) {
	return f.centre(sum(x, y)), f.mul(difference(x, y), by)
}

// floatConversions emits what a transform needs at the end where its wide stages are.
func floatConversions() {
	function("enter", "func(a *int64, groups int)", "turns residues into doubles, in place.", func() {
		a := pointer("a")
		eachVector(func(at int) { store(toDouble(load(a.Offset(at))), a.Offset(at)) }, a)
	})
	function("lift", "func(a *int64, groups int, q uint64)", "turns the doubles of an inverse transform into integers below 2q, in place.", func() {
		f, a := newFloatField(), pointer("a")
		eachVector(func(at int) { store(f.lift(load(a.Offset(at))), a.Offset(at)) }, a)
	})
}

func floatMulAdd() {
	function("mulAdd", "func(acc, src *int64, groups int, q, w, wShoup uint64)", "is MulAdd.", func() {
		f, acc, src := newFloatField(), pointer("acc"), pointer("src")
		by, twoQ := f.multiplier(splat("w"), splat("wShoup")), plus(f.whole, f.whole)
		eachVector(func(at int) {
			// A mantissa's unit at 2^84 is 2^32. Flipping the sign bit adds 2^63, which makes the high half unsigned.
			x, offset := load(src.Offset(at)), double(0x1p84+0x1p63)
			high, low := difference(xor(right(x, 32), offset), offset), toDouble(and(x, literal(1<<32-1)))
			// |high| ≤ 2^63 ≤ 2^48·q, and the sum is within ±(q/2 + 2^33), so the product is within ±2q/3.
			term := f.lift(f.mul(sum(f.centre(high), low), by))
			store(fold(fold(plus(term, acc.Offset(at)), twoQ), f.whole), acc.Offset(at))
		}, acc, src)
	})
}

func floatDot() {
	const ways = 4
	function("dot", "func(dst *int64, rows *[]byte, factors *[]int64, terms, blocks int, q, w, wShoup uint64, bits int, layout *[32]uint64)",
		"is Dot, on blocks of 16 coefficients. w is 2^−52 mod q.", func() {
			f, p, dst := newFloatField(), newPairs(), pointer("dst")
			by := f.multiplier(splat("w"), splat("wShoup"))
			w, wQuotient := spill(by.w), spill(by.quotient)
			var total [ways]vector
			dotLoops(dst, p, p.bits, ways, func(k int) { total[k] = zero() }, func(k int, x, y vector) {
				// The quotient is under 2^50 and suffers three roundings of 2^−53, so it is off by
				// under 1/2 + 3/8 and a trifle. The total thus stays within ±q, and no sum is rounded.
				high, low := split(toDouble(x), toDouble(y))
				quotient := nearest(sum(high, total[k]), f.reciprocal)
				VADDPD(f.less(high, quotient), sum(low, total[k]), total[k])
			}, func(k int) vector {
				return fold(f.lift(f.mul(total[k], multiplier{load(w), load(wQuotient)})), f.whole)
			})
		})
}
