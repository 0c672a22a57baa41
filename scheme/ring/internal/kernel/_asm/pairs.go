package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The parts of package kernel's layout for AVX2, in bytes from its start.
const (
	spreadAt = 0
	shiftsAt = groupBytes
	gatherAt = 2 * groupBytes
	readsAt  = 3 * groupBytes
	writesAt = readsAt + 8*pairsInGroup

	pairsInGroup = group / 2
)

// pairs moves a group to and from its bytes in AVX2, which permutes bytes only
// within 16 of them. That is enough for two residues.
type pairs struct {
	bits   reg.Register
	layout Mem
	places [pairsInGroup]reg.Register // where each pair's 16 bytes start; the first is nil, for 0
	mask   vector
}

func newPairs() pairs { return pairsAt(readsAt) }

func pairsAt(places int) pairs {
	p := pairs{bits: argument("bits"), layout: pointer("layout")}
	for k := 1; k < pairsInGroup; k++ {
		p.places[k] = GP64()
		MOVQ(p.layout.Offset(places+8*k), p.places[k])
	}
	one := load(literal(1))
	p.mask = minus(binary(VPSLLVQ, broadcast(p.bits), one), one)
	return p
}

func (p pairs) place(row Mem, pair int) Mem {
	if pair == 0 {
		return row
	}
	return row.Idx(p.places[pair], 1)
}

func (p pairs) next(src Mem) (residues []vector) {
	PREFETCHT0(src.Offset(ahead))
	for k := range group / lanes {
		raw, layout := newVector(), p.layout.Offset(k*vectorBytes)
		VMOVDQU(p.place(src, 2*k), raw.AsX())
		VINSERTI128(U8(1), p.place(src, 2*k+1), raw, raw)
		residues = append(residues, and(binary(VPSRLVQ, layout.Offset(shiftsAt), binary(VPSHUFB, layout.Offset(spreadAt), raw)), p.mask))
	}
	ADDQ(p.bits, src.Base)
	return residues
}

func packPairs() {
	function("pack", "func(dst *byte, src *int64, groups, bits int, layout *[32]uint64)",
		"is Pack, but also writes up to 12 bytes of the group after its last.", func() {
			p, dst, src := pairsAt(writesAt), pointer("dst"), pointer("src")
			var shifts, drops [2]vector
			for k := range shifts {
				shifts[k] = load(p.layout.Offset(shiftsAt + k*vectorBytes))
				drops[k] = minus(broadcast(p.bits), shifts[k])
			}
			repeat(argument("groups"), func() {
				PREFETCHT0(dst.Offset(ahead))
				// Each lane completes its first byte with the top of the residue before it.
				// A group starts on a byte, so its first lane drops all of what it is given.
				before := [2]vector{binary(VPERMQ, U8(0b10_01_00_00), src), load(src.Offset(vectorBytes - 8))}
				for k := range shifts {
					x := or(binary(VPSLLVQ, shifts[k], load(src.Offset(k*vectorBytes))), binary(VPSRLVQ, drops[k], before[k]))
					x = binary(VPSHUFB, p.layout.Offset(gatherAt+k*vectorBytes), x)
					// Each store writes over the excess of the one before.
					VMOVDQU(x.AsX(), p.place(dst, 2*k))
					VEXTRACTI128(U8(1), x, p.place(dst, 2*k+1))
				}
				ADDQ(p.bits, dst.Base)
				advance(src, groupBytes)
			})
		})
}
