package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
)

// truncating emits body with doubles rounded towards zero. Then, for a fraction
// a/2^52 and an integer b, both from numbers in [0, 2^52), one fused operation
// gives exactly 2^52 + mul52(a, b). Go preempts no assembly, so no other code
// meets this mode.
func truncating(body func()) {
	const towardsZero = 3 << 13
	saved, changed, mode := AllocLocal(8), AllocLocal(8), GP32()
	VSTMXCSR(saved)
	MOVL(saved, mode)
	ORL(U32(towardsZero), mode)
	MOVL(mode, changed)
	VLDMXCSR(changed)
	body()
	VLDMXCSR(saved)
}

// floatTrials emits Gaussian.trials for AVX2, on four vectors at once.
func floatTrials() {
	const ways = 4
	function("trials", trialsSignature, "is Gaussian.trials, on blocks of 16 trials.", func() {
		out, random, kept, orders := pointer("out"), pointer("random"), GP64(), Mem{Base: GP64()}
		XORQ(kept, kept)
		LEAQ(keepOrders(), orders.Base)
		one, bits := load(literal(1)), splat("shift")
		shift, yMask := spill(bits), spill(minus(binary(VPSLLVQ, bits, one), one))
		toTop, scale := spill(minus(load(literal(64)), bits)), spill(toDouble(splat("scale")))

		block := func() {
			Comment("Gaussian.base")
			x := floatBase(random, ways)

			Comment("Gaussian.chances")
			var z, halvings [ways]Mem
			rest := make([]vector, ways)
			for k := range ways {
				y := and(trialWord(random, k, 2), yMask)
				z[k] = spill(or(y, binary(VPSLLVQ, shift, x[k])))
				u := toFraction(right(binary(VPSLLVQ, toTop, y), 12))
				v := fused(u, load(scale), double(0x1p52))
				square := mantissa(fused(u, difference(v, double(0x1p52)), double(0x1p52)))
				twoX := plus(x[k], x[k])
				cross := plus(binary(VPMULUDQ, twoX, v), left(binary(VPMULUDQ, twoX, right(mantissa(v), 32)), 32))
				exponent := plus(square, cross)
				halvings[k], rest[k] = spill(right(exponent, 52)), andNot(exponent, literal(mask52))
			}
			powers := floatPowers(rest)

			Comment("Keep or drop")
			for k, power := range powers {
				chance, size := binary(VPSRLVQ, halvings[k], power), load(z[k])
				negative := exceeds(zero(), trialWord(random, k, 2))
				minusZero := and(negative, binary(VPCMPEQQ, size, zero()))
				keep, which, row := andNot(minusZero, exceeds(chance, right(trialWord(random, k, 3), 1))), GP64(), GP64()
				// Which trials are kept is no secret: it is independent of the samples.
				VMOVMSKPD(keep, which.As32())
				IMUL3Q(U32(vectorBytes), which, row)
				store(binary(VPERMD, minus(xor(size, negative), negative), load(orders.Idx(row, 1))), out.Idx(kept, 8))
				POPCNTQ(which, which)
				ADDQ(which, kept)
			}
			advance(random, ways*lanes*trialBytes)
		}
		truncating(func() { repeat(argument("blocks"), block) })
		Store(kept, Return("kept"))
	})
}

// floatBase is Gaussian.base on so many vectors of trials.
func floatBase(random Mem, ways int) []vector {
	x, high, low := make([]vector, ways), make([]vector, ways), make([]vector, ways)
	entries, entry := argument("entries"), pointer("table")
	for k := range ways {
		x[k], high[k], low[k] = broadcast(entries), right(trialWord(random, k, 0), 1), right(trialWord(random, k, 1), 1)
	}
	repeat(entries, func() {
		tableHigh, tableLow := broadcast(entry), broadcast(entry.Offset(8))
		for k := range ways {
			borrowed := plus(high[k], exceeds(tableLow, low[k]))
			VPADDQ(exceeds(tableHigh, borrowed), x[k], x[k])
		}
		advance(entry, 16)
	})
	return x
}

// floatPowers is the series of Gaussian.chances. It returns each power << 10.
//
// It holds p as the double t = 2^52 + p. With g = G/2^52, g·t is G + g·p, so the
// next t is g·t + (2^52 + c − G), truncated, where the bracket is an integer below
// 2^53. Until the last step p < 2^52·(e^ln(2) − 1) = 2^52, so t has a unit of one.
// The last c is 2^52, which t's own 2^52 stands for, so the last t is p itself.
func floatPowers(rest []vector) []vector {
	taylor := pointer("taylor")
	// The bits of the double 2^52 include that of the integer 2^52.
	coefficient := func(j int) vector { return or(broadcast(taylor.Offset(8*j)), double(0x1p52)) }
	fraction, whole, t := make([]vector, len(rest)), make([]vector, len(rest)), make([]vector, len(rest))
	for k, g := range rest {
		fraction[k], whole[k], t[k] = toFraction(g), toDouble(g), coefficient(expDegree)
	}
	for j := expDegree - 1; j >= 0; j-- {
		c := coefficient(j)
		for k := range t {
			VFMADD213PD(difference(c, whole[k]), fraction[k], t[k])
		}
	}
	for k := range t {
		t[k] = right(left(t[k], 11), 1) // keeps the mantissa and that one bit
	}
	return t
}

// keepOrders holds, for each set of lanes, the VPERMD that moves them to the front.
func keepOrders() Mem {
	var orders []uint64
	for keep := range 1 << lanes {
		order := make([]uint64, 0, lanes)
		for lane := range uint64(lanes) {
			if keep>>lane&1 == 1 {
				order = append(order, (2*lane+1)<<32|2*lane)
			}
		}
		orders = append(orders, order[:lanes]...)
	}
	return table(orders)
}
