// Command _asm writes the vector kernels of package kernel, for the instruction
// set that -set names. It is a module of its own, so that the product does not
// depend on avo. Run go generate in the parent folder.
package main

import (
	"flag"
	"fmt"
	"log"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	avx2   = "AVX2"
	avx512 = "AVX512"

	// group is how many entries package kernel counts as one, on either set.
	group      = 8
	groupBytes = 8 * group
	mask52     = 1<<52 - 1
)

// The instruction set being written, and the size of its registers.
var (
	set                string
	lanes, vectorBytes int
)

func main() {
	flag.StringVar(&set, "set", "", avx2+" or "+avx512)
	flag.Parse()
	ConstraintExpr("!purego")
	switch set {
	case avx512:
		lanes, vectorBytes = 8, 64
		mulAdd()
		add()
		dot()
		pack()
		readRows(func() unpacker { return newPacking() })
		transforms(func() arithmetic { return newField() })
		trials()
	case avx2:
		lanes, vectorBytes = 4, 32
		floatMulAdd()
		add()
		floatDot()
		packPairs()
		readRows(func() unpacker { return newPairs() })
		transforms(func() arithmetic { return newFloatField() })
		floatConversions()
		floatTrials()
	default:
		log.Fatalf("-set must be %s or %s", avx2, avx512)
	}
	Generate()
}

// function declares a kernel and emits its body.
func function(name, signature, doc string, body func()) {
	TEXT(name+set, NOSPLIT, signature)
	Pragma("noescape")
	Doc(name + set + " " + doc)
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
	remaining := GP64()
	MOVQ(count, remaining)
	Label(label)
	body()
	DECQ(remaining)
	JNZ(LabelRef(label))
}
