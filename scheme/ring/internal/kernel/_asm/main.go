// Command _asm writes the AVX-512 kernels of package kernel. It is a module of
// its own, so that the product does not depend on avo. Run go generate in the
// parent folder.
package main

import (
	"fmt"
	"log"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
	"github.com/mmcloughlin/avo/x86"
)

const (
	lanes       = 8
	vectorBytes = 8 * lanes
	mask52      = 1<<52 - 1

	// less is a predicate of VPCMPQ.
	less = U8(1)
)

type vector = reg.VecVirtual

func main() {
	ConstraintExpr("!purego")
	mulAdd()
	add()
	dot()
	pack()
	unpack()
	largest()
	stage("forwardStage", field.forwardButterfly)
	stage("inverseStage", field.inverseButterfly)
	narrowStages("forwardNarrow", field.forwardButterfly, []int{4, 2, 1})
	narrowStages("inverseNarrow", field.inverseButterfly, []int{1, 2, 4})
	trials()
	Generate()
}

// function declares a kernel and emits its body.
func function(name, signature, doc string, body func()) {
	TEXT(name+"AVX512", NOSPLIT, signature)
	Pragma("noescape")
	Doc(name + "AVX512 " + doc)
	body()
	VZEROUPPER()
	RET()
}

func argument(name string) reg.Register { return Load(Param(name), GP64()) }

func pointer(name string) Mem { return Mem{Base: argument(name)} }

func advance(m Mem, bytes int) { ADDQ(U32(bytes), m.Base) }

var labels int

// repeat emits a loop that runs count times, which must be at least once.
func repeat(count reg.Register, body func()) {
	labels++
	label := fmt.Sprintf("loop%d", labels)
	left := GP64()
	MOVQ(count, left)
	Label(label)
	body()
	DECQ(left)
	JNZ(LabelRef(label))
}

// unary and binary emit an instruction whose result is a new register.
func unary(instruction func(...Op), a Op) vector {
	v := ZMM()
	instruction(a, v)
	return v
}

func binary(instruction func(...Op), a, b Op) vector {
	v := ZMM()
	instruction(a, b, v)
	return v
}

func load(m Mem) vector              { return unary(VMOVDQU64, m) }
func clone(v vector) vector          { return unary(VMOVDQA64, v) }
func broadcast(x Op) vector          { return unary(VPBROADCASTQ, x) }
func plus(a, b vector) vector        { return binary(VPADDQ, b, a) }
func minus(a, b vector) vector       { return binary(VPSUBQ, b, a) }
func and(a, b vector) vector         { return binary(VPANDQ, b, a) }
func right(a vector, n U8) vector    { return binary(VPSRLQ, n, a) }
func fold(x, bound vector) vector    { return binary(VPMINUQ, minus(x, bound), x) }
func splat(name string) vector       { return broadcast(argument(name)) }
func high52(a, b vector) vector      { return multiply(VPMADD52HUQ, a, b) }
func low52(a, b vector) vector       { return multiply(VPMADD52LUQ, a, b) }
func permute(index, v vector) vector { return binary(VPERMQ, v, index) }

func multiply(instruction func(...Op), a, b vector) vector {
	v := zero()
	instruction(a, b, v)
	return v
}

func zero() vector {
	v := ZMM()
	xor, err := x86.VPXORQ(v, v, v)
	if err != nil {
		log.Fatal(err)
	}
	xor.CancellingInputs = true // or avo keeps v alive from the function's start
	Instruction(xor)
	return v
}

func constant(x uint64) vector {
	r := GP64()
	MOVQ(U64(x), r)
	return broadcast(r)
}

var tables = map[[lanes]int]Mem{}

// indices loads a constant permutation.
func indices(index [lanes]int) vector {
	table, ok := tables[index]
	if !ok {
		table = GLOBL(fmt.Sprintf("lanes%d", len(tables)), RODATA|NOPTR)
		for k, from := range index {
			DATA(8*k, U64(from))
		}
		tables[index] = table
	}
	return load(table)
}
