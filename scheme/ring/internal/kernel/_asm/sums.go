package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// eachVector emits a loop over the argument "groups", with body once for each
// vector of a group. It moves the pointers along.
func eachVector(body func(at int), pointers ...Mem) {
	repeat(argument("groups"), func() {
		for at := 0; at < groupBytes; at += vectorBytes {
			body(at)
		}
		for _, p := range pointers {
			advance(p, groupBytes)
		}
	})
}

func add() {
	function("add", "func(acc, src *int64, groups int)", "adds without reducing.", func() {
		acc, src := pointer("acc"), pointer("src")
		eachVector(func(at int) { store(plus(load(acc.Offset(at)), load(src.Offset(at))), acc.Offset(at)) }, acc, src)
	})
}

// dotLoops emits Dot's walk through its rows and factors, in blocks of so many
// vectors. The three functions begin sum k, add a product to it, and reduce it.
func dotLoops(dst Mem, p unpacker, bits reg.Register, ways int, begin func(k int), term func(k int, x, y vector), end func(k int) vector) {
	const sliceHeader = 24
	terms, rowAt, factorAt := argument("terms"), GP64(), GP64()
	XORQ(rowAt, rowAt)
	XORQ(factorAt, factorAt)
	repeat(argument("blocks"), func() {
		for k := range ways {
			begin(k)
		}
		rows, factors := pointer("rows"), pointer("factors")
		repeat(terms, func() {
			row, factor := Mem{Base: GP64()}, Mem{Base: GP64()}
			MOVQ(rows, row.Base)
			ADDQ(rowAt, row.Base)
			MOVQ(factors, factor.Base)
			ADDQ(factorAt, factor.Base)
			for k := 0; k < ways; {
				for _, x := range p.next(row) {
					term(k, x, load(factor.Offset(k*vectorBytes)))
					k++
				}
			}
			advance(rows, sliceHeader)
			advance(factors, sliceHeader)
		})
		for k := range ways {
			store(end(k), dst.Offset(k*vectorBytes))
		}
		LEAQ(Mem{Base: rowAt, Index: bits, Scale: uint8(ways * lanes / group)}, rowAt)
		ADDQ(U32(ways*vectorBytes), factorAt)
		advance(dst, ways*vectorBytes)
	})
}
