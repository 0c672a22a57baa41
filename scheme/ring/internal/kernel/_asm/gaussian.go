package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

const (
	trialsSignature = "func(out *int64, random *byte, blocks int, shift, scale uint64, table *[2]uint64, entries uint64, taylor *[17]uint64) (kept int)"
	expDegree       = 16
	trialBytes      = 32
)

// trialWord loads word j of the trials in vector k of a block.
func trialWord(random Mem, k, j int) vector {
	first := k * lanes
	return load(random.Offset(first/group*group*trialBytes + j*groupBytes + first%group*8))
}

// trials emits Gaussian.trials for AVX-512, step for step, on four vectors at once.
func trials() {
	const (
		ways = 4
		less = U8(1) // a predicate of VPCMPQ
	)
	function("trials", trialsSignature,
		"is Gaussian.trials, on blocks of 32 trials.", func() {
			out, random, taylor := pointer("out"), pointer("random"), pointer("taylor")
			entries, kept := argument("entries"), GP64()
			XORQ(kept, kept)
			one, nought, mask := constant(1), zero(), constant(mask52)
			shift, scale := splat("shift"), splat("scale")
			yMask, toTop := minus(binary(VPSLLVQ, shift, one), one), minus(constant(64), shift)
			word := func(k, j int) vector { return trialWord(random, k, j) }

			repeat(argument("blocks"), func() {
				Comment("Gaussian.base")
				var x, high, low [ways]vector
				for k := range ways {
					x[k], high[k], low[k] = broadcast(entries), right(word(k, 0), 1), right(word(k, 1), 1)
				}
				entry := pointer("table")
				repeat(entries, func() {
					tableHigh, tableLow := broadcast(entry), broadcast(entry.Offset(8))
					for k := range ways {
						borrow, below, borrowed := K(), K(), clone(high[k])
						VPCMPQ(less, tableLow, low[k], borrow)
						VPSUBQ(one, borrowed, borrow, borrowed)
						VPCMPQ(less, tableHigh, borrowed, below)
						VPSUBQ(one, x[k], below, x[k])
					}
					advance(entry, 16)
				})

				Comment("Gaussian.chances")
				var z, halvings, rest, power [ways]vector
				for k := range ways {
					y := and(word(k, 2), yMask)
					z[k] = or(y, binary(VPSLLVQ, shift, x[k]))
					u := right(binary(VPSLLVQ, toTop, y), 12)
					v := high52(u, scale)
					exponent := binary(VPMULLQ, plus(x[k], x[k]), v)
					VPMADD52HUQ(v, u, exponent)
					halvings[k], rest[k] = right(exponent, 52), andNot(exponent, mask)
					power[k] = broadcast(taylor.Offset(8 * expDegree))
				}
				for j := expDegree - 1; j >= 0; j-- {
					for k := range ways {
						next := broadcast(taylor.Offset(8 * j))
						VPMADD52HUQ(rest[k], power[k], next)
						power[k] = next
					}
				}

				Comment("Keep or drop")
				for k := range ways {
					chance := binary(VPSRLVQ, halvings[k], left(power[k], 10))
					keep, negative, minusZero := K(), K(), K()
					VPCMPQ(less, chance, right(word(k, 3), 1), keep)
					VPMOVQ2M(word(k, 2), negative)
					VPTESTNMQ(z[k], z[k], negative, minusZero)
					KANDNB(keep, minusZero, keep)
					VPSUBQ(z[k], nought, negative, z[k])
					packed, count := ZMM(), GP64()
					VPCOMPRESSQ_Z(z[k], keep, packed)
					VMOVDQU64(packed, out.Idx(kept, 8))
					KMOVB(keep, count.As32())
					POPCNTL(count.As32(), count.As32())
					ADDQ(count, kept)
				}
				advance(random, ways*lanes*trialBytes)
			})
			Store(kept, Return("kept"))
		})
}
