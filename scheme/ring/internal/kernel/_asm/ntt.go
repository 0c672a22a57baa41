package main

import (
	"math/bits"
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// multiplier is a public residue w, with an estimate of w/q.
type multiplier struct{ w, quotient vector }

// arithmetic is what a transform needs, in a working form of the instruction set's own.
type arithmetic interface {
	// enter takes a residue to the working form, and leave brings a forward transform's result back.
	enter(x vector) vector
	leave(x vector) vector
	// multiplier takes Shoup's constant at 52 bits. The tables hold it at 64.
	multiplier(w, shoup vector) multiplier
	forwardButterfly(x, y vector, by multiplier) (vector, vector)
	inverseButterfly(x, y vector, by multiplier) (vector, vector)
}

// butterfly is one step of a transform.
type butterfly func(f arithmetic, x, y vector, by multiplier) (vector, vector)

func transforms(newArithmetic func() arithmetic) {
	stage("forwardStage", newArithmetic, arithmetic.forwardButterfly)
	stage("inverseStage", newArithmetic, arithmetic.inverseButterfly)
	var falling, rising []int
	for span := 1; span < lanes; span *= 2 {
		falling, rising = slices.Insert(falling, 0, span), append(rising, span)
	}
	narrowStages("forwardNarrow", newArithmetic, arithmetic.forwardButterfly, falling)
	narrowStages("inverseNarrow", newArithmetic, arithmetic.inverseButterfly, rising)
}

func log2(n int) U8 { return U8(bits.TrailingZeros(uint(n))) }

// stage emits one stage whose span is a whole number of vectors.
func stage(name string, newArithmetic func() arithmetic, step butterfly) {
	function(name, "func(a *int64, blocks, vectors int, w, shoup *uint64, q uint64)",
		"runs one stage whose span is so many vectors, with one twiddle for each block.", func() {
			f, xs, w, shoup := newArithmetic(), pointer("a"), pointer("w"), pointer("shoup")
			vectors, span := argument("vectors"), argument("vectors")
			SHLQ(log2(vectorBytes), span)
			ys := Mem{Base: xs.Base, Index: span, Scale: 1}
			repeat(argument("blocks"), func() {
				twiddle := f.multiplier(broadcast(w), right(broadcast(shoup), 12))
				repeat(vectors, func() {
					x, y := step(f, load(xs), load(ys), twiddle)
					store(x, xs)
					store(y, ys)
					advance(xs, vectorBytes)
				})
				ADDQ(span, xs.Base)
				advance(w, 8)
				advance(shoup, 8)
			})
		})
}

// arrangement lists which neighbour sits in each lane of two registers when they
// are a stage's first and second inputs. A span of one register is memory order.
func arrangement(span int) []int {
	var first, second []int
	for k := range 2 * lanes {
		if k&span == 0 {
			first, second = append(first, k), append(second, k+span)
		}
	}
	return append(first, second...)
}

// rearranger loads the permutations from one span's arrangement to another's,
// and returns a function that applies them.
func rearranger(from, to int) func(x, y vector) (vector, vector) {
	if set == avx2 {
		return func(x, y vector) (vector, vector) { return exchange(to)(exchange(from)(x, y)) }
	}
	var index []uint64
	for _, k := range arrangement(to) {
		index = append(index, uint64(slices.Index(arrangement(from), k)))
	}
	first, second := load(table(index[:lanes])), load(table(index[lanes:]))
	return func(x, y vector) (vector, vector) {
		other := clone(x)
		VPERMT2Q(y, first, x)
		VPERMT2Q(y, second, other)
		return x, other
	}
}

// exchange goes, in AVX2, between a span's arrangement and that of span 2, either way.
func exchange(span int) func(x, y vector) (vector, vector) {
	return func(x, y vector) (vector, vector) {
		switch span {
		case 1:
			return binary(VPUNPCKLQDQ, y, x), binary(VPUNPCKHQDQ, y, x)
		case 4:
			lows, highs := newVector(), newVector()
			VPERM2I128(U8(0x20), y, x, lows)
			VPERM2I128(U8(0x31), y, x, highs)
			return lows, highs
		}
		return x, y
	}
}

// spreader returns a function that repeats each of a vector's first lanes span times.
func spreader(span int) func(v vector) vector {
	if span == 1 {
		return func(v vector) vector { return v }
	}
	if set == avx2 {
		return func(v vector) vector { return binary(VPERMQ, U8(0b01_01_00_00), v) }
	}
	var index []uint64
	for lane := range lanes {
		index = append(index, uint64(lane/span))
	}
	from := load(table(index))
	return func(v vector) vector { return binary(VPERMQ, v, from) }
}

// narrowStages emits the stages whose span is less than a vector. They stay in
// registers. The inverse ones come first, so they take residues, and the forward
// ones come last, so they give residues.
func narrowStages(name string, newArithmetic func() arithmetic, step butterfly, spans []int) {
	const ways = 2 // independent chains, to hide the multiplier's latency
	function(name, "func(a *int64, n int, w, shoup *uint64, q uint64)", "runs the stages whose span is less than a vector.", func() {
		f, a, w, shoup := newArithmetic(), pointer("a"), argument("w"), argument("shoup")
		moves := map[int]func(x, y vector) (vector, vector){}
		offsets, spreads := map[int]Mem{}, map[int]func(vector) vector{}
		before := lanes
		for _, span := range spans {
			moves[span], before = rearranger(before, span), span
			// This stage's twiddles start at entry n/(2·span).
			offset := argument("n")
			for s := span; s < 4; s *= 2 {
				ADDQ(offset, offset)
			}
			offsets[span], spreads[span] = Mem{Base: offset}, spreader(span)
		}
		restore, forward := rearranger(before, lanes), before == 1

		blocks := argument("n")
		SHRQ(log2(2*ways*lanes), blocks)
		repeat(blocks, func() {
			var x, y [ways]vector
			for k := range ways {
				x[k], y[k] = load(a.Offset(2*k*vectorBytes)), load(a.Offset((2*k+1)*vectorBytes))
				if !forward {
					x[k], y[k] = f.enter(x[k]), f.enter(y[k])
				}
			}
			for _, span := range spans {
				for k := range ways {
					twiddle, twiddleShoup := load(offsets[span].Idx(w, 1)), right(load(offsets[span].Idx(shoup, 1)), 12)
					advance(offsets[span], vectorBytes/span)
					by := f.multiplier(spreads[span](twiddle), spreads[span](twiddleShoup))
					x[k], y[k] = moves[span](x[k], y[k])
					x[k], y[k] = step(f, x[k], y[k], by)
				}
			}
			for k := range ways {
				if forward {
					x[k], y[k] = f.leave(x[k]), f.leave(y[k])
				}
				x[k], y[k] = restore(x[k], y[k])
				store(x[k], a.Offset(2*k*vectorBytes))
				store(y[k], a.Offset((2*k+1)*vectorBytes))
			}
			advance(a, 2*ways*vectorBytes)
		})
	})
}
