package main

import (
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// butterfly is one step of a transform, with the portable code's ranges. The
// tables hold Shoup's constant at 64 bits, and callers cut it to 52.
type butterfly func(f field, x, y, w, shoup vector) (vector, vector)

func (f field) forwardButterfly(x, y, w, shoup vector) (vector, vector) {
	x, y = fold(x, f.twoQ), f.mulLazy(y, w, shoup)
	return plus(x, y), minus(plus(x, f.twoQ), y)
}

func (f field) inverseButterfly(x, y, w, shoup vector) (vector, vector) {
	return fold(plus(x, y), f.twoQ), f.mulLazy(minus(plus(x, f.twoQ), y), w, shoup)
}

// stage emits one stage whose span is a whole number of vectors.
func stage(name string, step butterfly) {
	function(name, "func(a *int64, blocks, groups int, w, shoup *uint64, q uint64)",
		"runs one stage of span 8·groups, with one twiddle for each block.", func() {
			f, xs, w, shoup := newField(), pointer("a"), pointer("w"), pointer("shoup")
			groups, span := argument("groups"), argument("groups")
			SHLQ(U8(6), span)
			ys := Mem{Base: xs.Base, Index: span, Scale: 1}
			repeat(argument("blocks"), func() {
				twiddle, twiddleShoup := broadcast(w), right(broadcast(shoup), 12)
				repeat(groups, func() {
					x, y := step(f, load(xs), load(ys), twiddle, twiddleShoup)
					VMOVDQU64(x, xs)
					VMOVDQU64(y, ys)
					advance(xs, vectorBytes)
				})
				ADDQ(span, xs.Base)
				advance(w, 8)
				advance(shoup, 8)
			})
		})
}

// arrangement lists which of 16 neighbours sits in each lane of two registers
// when they are a stage's first and second inputs. Span 8 is memory order.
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
	var index [2 * lanes]int
	for lane, k := range arrangement(to) {
		index[lane] = slices.Index(arrangement(from), k)
	}
	first, second := indices([lanes]int(index[:lanes])), indices([lanes]int(index[lanes:]))
	return func(x, y vector) (vector, vector) {
		other := clone(x)
		VPERMT2Q(y, first, x)
		VPERMT2Q(y, second, other)
		return x, other
	}
}

// narrowStages emits the three stages whose span is less than a vector. They
// stay in registers. The forward ones come last, so they also reduce.
func narrowStages(name string, step butterfly, spans []int) {
	const ways = 2 // independent chains, to hide the multiplier's latency
	function(name, "func(a *int64, n int, w, shoup *uint64, q uint64)", "runs the stages of spans 1, 2 and 4.", func() {
		f, a, w, shoup := newField(), pointer("a"), argument("w"), argument("shoup")
		moves := map[int]func(x, y vector) (vector, vector){}
		offsets, spreads := map[int]Mem{}, map[int]vector{}
		before := lanes
		for _, span := range spans {
			moves[span], before = rearranger(before, span), span
			// This stage's twiddles start at entry n/(2·span).
			offset := argument("n")
			for s := span; s < 4; s *= 2 {
				ADDQ(offset, offset)
			}
			offsets[span] = Mem{Base: offset}
			if span > 1 {
				var index [lanes]int
				for lane := range index {
					index[lane] = lane / span
				}
				spreads[span] = indices(index)
			}
		}
		restore := rearranger(before, lanes)

		blocks := argument("n")
		SHRQ(U8(5), blocks)
		repeat(blocks, func() {
			var x, y [ways]vector
			for k := range ways {
				x[k], y[k] = load(a.Offset(2*k*vectorBytes)), load(a.Offset((2*k+1)*vectorBytes))
			}
			for _, span := range spans {
				for k := range ways {
					twiddle, twiddleShoup := load(offsets[span].Idx(w, 1)), right(load(offsets[span].Idx(shoup, 1)), 12)
					advance(offsets[span], vectorBytes/span)
					if span > 1 {
						twiddle, twiddleShoup = permute(spreads[span], twiddle), permute(spreads[span], twiddleShoup)
					}
					x[k], y[k] = moves[span](x[k], y[k])
					x[k], y[k] = step(f, x[k], y[k], twiddle, twiddleShoup)
				}
			}
			for k := range ways {
				if before == 1 {
					x[k], y[k] = f.reduce(x[k]), f.reduce(y[k])
				}
				x[k], y[k] = restore(x[k], y[k])
				VMOVDQU64(x[k], a.Offset(2*k*vectorBytes))
				VMOVDQU64(y[k], a.Offset((2*k+1)*vectorBytes))
			}
			advance(a, 2*ways*vectorBytes)
		})
	})
}
