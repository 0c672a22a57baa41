package main

import (
	"fmt"
	"log"
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
	"github.com/mmcloughlin/avo/x86"
)

// vector is a register of 64-bit lanes, as wide as the instruction set has them.
type vector = reg.VecVirtual

func newVector() vector {
	if set == avx2 {
		return YMM()
	}
	return ZMM()
}

// unary and binary emit an instruction whose result is a new register.
func unary(instruction func(...Op), a Op) vector {
	v := newVector()
	instruction(a, v)
	return v
}

func binary(instruction func(...Op), a, b Op) vector {
	v := newVector()
	instruction(a, b, v)
	return v
}

// avo gives an instruction that AVX-512 lacks a fixed number of operands.
// two and three make it look like the others.
func two(instruction func(a, b Op)) func(...Op) {
	return func(ops ...Op) { instruction(ops[0], ops[1]) }
}

func three(instruction func(a, b, c Op)) func(...Op) {
	return func(ops ...Op) { instruction(ops[0], ops[1], ops[2]) }
}

// either picks between an instruction's two names.
func either(inAVX2, inAVX512 func(...Op)) func(...Op) {
	if set == avx2 {
		return inAVX2
	}
	return inAVX512
}

func store(v vector, m Mem)       { either(two(VMOVDQU), VMOVDQU64)(v, m) }
func load(m Mem) vector           { return unary(either(two(VMOVDQU), VMOVDQU64), m) }
func clone(v vector) vector       { return unary(either(two(VMOVDQA), VMOVDQA64), v) }
func plus(a vector, b Op) vector  { return binary(VPADDQ, b, a) }
func minus(a vector, b Op) vector { return binary(VPSUBQ, b, a) }
func and(a vector, b Op) vector   { return binary(either(three(VPAND), VPANDQ), b, a) }
func or(a vector, b Op) vector    { return binary(either(three(VPOR), VPORQ), b, a) }
func xor(a vector, b Op) vector   { return binary(either(three(VPXOR), VPXORQ), b, a) }
func right(a vector, n U8) vector { return binary(VPSRLQ, n, a) }
func left(a vector, n U8) vector  { return binary(VPSLLQ, n, a) }
func splat(name string) vector    { return broadcast(argument(name)) }

// andNot returns the bits of b that a lacks.
func andNot(a vector, b Op) vector { return binary(either(three(VPANDN), VPANDNQ), b, a) }

// exceeds is −1 where a > b as signed numbers, and 0 elsewhere. It is for AVX2.
func exceeds(a vector, b Op) vector { return binary(VPCMPGTQ, b, a) }

// bySign picks, for AVX2, by the top bit of each lane of sign. It does no
// arithmetic, so the lanes need not hold doubles.
func bySign(sign, negative, otherwise vector) vector {
	v := newVector()
	VBLENDVPD(sign, negative, otherwise, v)
	return v
}

// fold maps [0, 2·bound) to [0, bound).
func fold(x, bound vector) vector {
	less := minus(x, bound)
	if set == avx2 {
		return bySign(less, x, less)
	}
	return binary(VPMINUQ, less, x)
}

// raise makes most at least x, for numbers below 2^63.
func raise(most, x vector) {
	if set == avx2 {
		VBLENDVPD(minus(most, x), x, most, most)
		return
	}
	VPMAXUQ(x, most, most)
}

func broadcast(x Op) vector {
	if set == avx2 && IsR64(x) { // only AVX-512 broadcasts a general register
		low := XMM()
		VMOVQ(x, low)
		x = low
	}
	return unary(VPBROADCASTQ, x)
}

func zero() vector {
	v := newVector()
	cancel, err := x86.VPXORQ(v, v, v)
	if set == avx2 {
		cancel, err = x86.VPXOR(v, v, v)
	}
	if err != nil {
		log.Fatal(err)
	}
	cancel.CancellingInputs = true // or avo keeps v alive from the function's start
	Instruction(cancel)
	return v
}

func constant(x uint64) vector {
	r := GP64()
	MOVQ(U64(x), r)
	return broadcast(r)
}

var tables = map[string]Mem{}

// table returns the address of constant words.
func table(words []uint64) Mem {
	key := fmt.Sprint(words)
	if _, ok := tables[key]; !ok {
		tables[key] = GLOBL(fmt.Sprintf("lanes%d", len(tables)), RODATA|NOPTR)
		for k, word := range words {
			DATA(8*k, U64(word))
		}
	}
	return tables[key]
}

// literal is a constant that takes no register, of which AVX2 has only 16.
func literal(x uint64) Mem { return table(slices.Repeat([]uint64{x}, lanes)) }

// spill moves a vector to the stack, for the same reason.
func spill(v vector) Mem {
	m := AllocLocal(vectorBytes)
	store(v, m)
	return m
}
