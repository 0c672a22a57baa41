package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// field is arithmetic modulo a prime with IFMA. It holds the constants in every lane.
type field struct{ q, twoQ, minusQ, mask vector }

func newField() field {
	q := splat("q")
	return field{q: q, twoQ: plus(q, q), minusQ: minus(zero(), q), mask: constant(mask52)}
}

func high52(a, b vector) vector { return multiply(VPMADD52HUQ, a, b) }
func low52(a, b vector) vector  { return multiply(VPMADD52LUQ, a, b) }

func multiply(instruction func(...Op), a, b vector) vector {
	v := zero()
	instruction(a, b, v)
	return v
}

// mulLazy returns x·w mod q in [0, 2q), for x < 2^52 and shoup = ⌊w·2^52/q⌋.
func (f field) mulLazy(x, w, shoup vector) vector {
	product := low52(x, w)
	VPMADD52LUQ(high52(x, shoup), f.minusQ, product)
	return and(product, f.mask)
}

// reduce maps [0, 4q) to [0, q).
func (f field) reduce(x vector) vector { return fold(fold(x, f.twoQ), f.q) }

// The transforms keep the portable code's integers and ranges.

func (field) enter(x vector) vector                 { return x }
func (f field) leave(x vector) vector               { return f.reduce(x) }
func (field) multiplier(w, shoup vector) multiplier { return multiplier{w, shoup} }

func (f field) forwardButterfly(x, y vector, by multiplier) (vector, vector) {
	x, y = fold(x, f.twoQ), f.mulLazy(y, by.w, by.quotient)
	return plus(x, y), minus(plus(x, f.twoQ), y)
}

func (f field) inverseButterfly(x, y vector, by multiplier) (vector, vector) {
	return fold(plus(x, y), f.twoQ), f.mulLazy(minus(plus(x, f.twoQ), y), by.w, by.quotient)
}

func mulAdd() {
	function("mulAdd", "func(acc, src *int64, groups int, q, w, wShoup, w32, w32Shoup, correction uint64)",
		"is MulAdd. It multiplies a source's low half by w, and its high half by w32 = w·2^32.", func() {
			f, acc, src := newField(), pointer("acc"), pointer("src")
			w, wShoup, w32, w32Shoup := splat("w"), splat("wShoup"), splat("w32"), splat("w32Shoup")
			correction, low32, fourQ := splat("correction"), constant(1<<32-1), plus(f.twoQ, f.twoQ)
			repeat(argument("groups"), func() {
				x := load(src)
				sum := plus(load(acc), and(binary(VPSRAQ, U8(63), x), correction))
				sum = plus(sum, f.mulLazy(and(x, low32), w, wShoup))
				sum = plus(sum, f.mulLazy(right(x, 32), w32, w32Shoup))
				VMOVDQU64(f.reduce(fold(sum, fourQ)), acc)
				advance(acc, vectorBytes)
				advance(src, vectorBytes)
			})
		})
}

func dot() {
	const ways = 4
	function("dot", "func(dst *int64, rows *[]byte, factors *[]int64, terms, blocks int, q, qInv uint64, bits int, layout *[32]uint64)",
		"is Dot, on blocks of 32 coefficients.", func() {
			f, p, dst := newField(), newPacking(), pointer("dst")
			qInv, fourQ := splat("qInv"), plus(f.twoQ, f.twoQ)
			var low, high [ways]vector
			dotLoops(dst, p, p.bits, ways, func(k int) {
				low[k], high[k] = zero(), clone(f.q) // q keeps the difference below positive
			}, func(k int, x, y vector) {
				VPMADD52LUQ(x, y, low[k])
				VPMADD52HUQ(x, y, high[k])
			}, func(k int) vector {
				x := minus(plus(high[k], right(low[k], 52)), high52(low52(low[k], qInv), f.q))
				return f.reduce(fold(x, fourQ))
			})
		})
}
