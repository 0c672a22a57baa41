package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// field holds a prime's constants in every lane.
type field struct{ q, twoQ, minusQ, mask vector }

func newField() field {
	q := splat("q")
	return field{q: q, twoQ: plus(q, q), minusQ: minus(zero(), q), mask: constant(mask52)}
}

// mulLazy returns x·w mod q in [0, 2q), for x < 2^52 and shoup = ⌊w·2^52/q⌋.
func (f field) mulLazy(x, w, shoup vector) vector {
	product := low52(x, w)
	VPMADD52LUQ(high52(x, shoup), f.minusQ, product)
	return and(product, f.mask)
}

// reduce maps [0, 4q) to [0, q).
func (f field) reduce(x vector) vector { return fold(fold(x, f.twoQ), f.q) }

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

func add() {
	function("add", "func(acc, src *int64, groups int)", "adds without reducing.", func() {
		acc, src := pointer("acc"), pointer("src")
		repeat(argument("groups"), func() {
			VMOVDQU64(plus(load(acc), load(src)), acc)
			advance(acc, vectorBytes)
			advance(src, vectorBytes)
		})
	})
}

func dot() {
	const (
		ways        = 4
		sliceHeader = 24
	)
	function("dot", "func(dst *int64, rows *[]byte, factors *[]int64, terms, blocks int, q, qInv uint64, bits int, layout *[32]uint64)",
		"is Dot, on blocks of 32 coefficients.", func() {
			f, p, dst := newField(), newPacking(), pointer("dst")
			qInv, fourQ, terms := splat("qInv"), plus(f.twoQ, f.twoQ), argument("terms")
			rowAt, factorAt := GP64(), GP64()
			XORQ(rowAt, rowAt)
			XORQ(factorAt, factorAt)
			repeat(argument("blocks"), func() {
				var low, high [ways]vector
				for k := range ways {
					low[k], high[k] = zero(), clone(f.q) // q keeps the difference below positive
				}
				rows, factors := pointer("rows"), pointer("factors")
				repeat(terms, func() {
					row, factor := Mem{Base: GP64()}, Mem{Base: GP64()}
					MOVQ(rows, row.Base)
					ADDQ(rowAt, row.Base)
					MOVQ(factors, factor.Base)
					ADDQ(factorAt, factor.Base)
					for k := range ways {
						x, y := p.next(row), load(factor.Offset(k*vectorBytes))
						VPMADD52LUQ(x, y, low[k])
						VPMADD52HUQ(x, y, high[k])
					}
					advance(rows, sliceHeader)
					advance(factors, sliceHeader)
				})
				for k := range ways {
					x := minus(plus(high[k], right(low[k], 52)), high52(low52(low[k], qInv), f.q))
					VMOVDQU64(f.reduce(fold(x, fourQ)), dst.Offset(k*vectorBytes))
				}
				LEAQ(Mem{Base: rowAt, Index: p.bits, Scale: ways}, rowAt)
				ADDQ(U32(ways*vectorBytes), factorAt)
				advance(dst, ways*vectorBytes)
			})
		})
}
