package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// ahead is how far rows are prefetched. They are seldom in cache, and a masked
// access that misses is slow.
const ahead = 1024

// unpacker reads rows. A group of residues of b bits takes b bytes.
type unpacker interface {
	// next unpacks a group and moves src past it. It reads no byte outside the group.
	next(src Mem) []vector
}

// packing moves a group to and from its bytes in AVX-512, by the four
// vectors of package kernel's layout. Masks keep every access inside the row.
type packing struct {
	bits                 reg.Register
	bytes                reg.OpmaskVirtual // the low b bits
	layout               Mem
	spread, shifts, mask vector
}

func newPacking() packing {
	p := packing{bits: argument("bits"), bytes: K(), layout: pointer("layout")}
	p.spread, p.shifts = load(p.layout), load(p.layout.Offset(vectorBytes))
	ones := GP64()
	XORQ(ones, ones)
	BTSQ(p.bits, ones)
	DECQ(ones)
	KMOVQ(ones, p.bytes)
	p.mask = broadcast(ones)
	return p
}

func (p packing) next(src Mem) []vector {
	raw := ZMM()
	PREFETCHT0(src.Offset(ahead))
	VMOVDQU8_Z(src, p.bytes, raw)
	ADDQ(p.bits, src.Base)
	return []vector{and(binary(VPSRLVQ, p.shifts, binary(VPERMB, raw, p.spread)), p.mask)}
}

func readRows(newUnpacker func() unpacker) {
	function("unpack", "func(dst *int64, src *byte, groups, bits int, layout *[32]uint64)", "is Unpack.", func() {
		p, dst, src := newUnpacker(), pointer("dst"), pointer("src")
		repeat(argument("groups"), func() {
			for k, x := range p.next(src) {
				store(x, dst.Offset(k*vectorBytes))
			}
			advance(dst, groupBytes)
		})
	})
	function("largest", "func(dst *[8]int64, src *byte, groups, bits int, layout *[32]uint64)", "finds the largest entry at each place of a row's groups.", func() {
		p, src, most := newUnpacker(), pointer("src"), make([]vector, group/lanes)
		for k := range most {
			most[k] = zero()
		}
		repeat(argument("groups"), func() {
			for k, x := range p.next(src) {
				raise(most[k], x)
			}
		})
		dst := pointer("dst")
		for k, x := range most {
			store(x, dst.Offset(k*vectorBytes))
		}
	})
}

func pack() {
	function("pack", "func(dst *byte, src *int64, groups, bits int, layout *[32]uint64)", "is Pack.", func() {
		p, dst, src := newPacking(), pointer("dst"), pointer("src")
		even, odd := load(p.layout.Offset(2*vectorBytes)), load(p.layout.Offset(3*vectorBytes))
		repeat(argument("groups"), func() {
			PREFETCHT0(dst.Offset(ahead))
			x := binary(VPSLLVQ, p.shifts, load(src))
			VMOVDQU8(binary(VPORQ, binary(VPERMB, x, even), binary(VPERMB, x, odd)), p.bytes, dst)
			ADDQ(p.bits, dst.Base)
			advance(src, vectorBytes)
		})
	})
}
