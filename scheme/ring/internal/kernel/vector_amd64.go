//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// Best returns the fastest path that this processor can run.
// GODEBUG=cpu.avx512f=off makes it Portable.
func Best() Path {
	x := &cpu.X86
	return Path(x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512BW && x.HasAVX512VBMI && x.HasAVX512IFMA && x.HasPOPCNT)
}

// layout is four vectors that move eight residues to and from their bytes: the
// byte permutation that unpacks, each lane's bit offset, and the permutations
// that pack the even and the odd lanes, as neighbours can share a byte.
type layout = [4 * lanes]uint64

func newLayout(bits int) (l layout) {
	set := func(vector, at, from int) {
		word, shift := &l[vector*lanes+at/8], at%8*8
		*word = *word&^(0xff<<shift) | uint64(from)<<shift
	}
	for at := range 8 * lanes {
		// Shifted to its offset, a residue still leaves byte 7 of its lane zero.
		set(2, at, 7)
		set(3, at, 7)
	}
	for lane := range lanes {
		first, last := lane*bits/8, ((lane+1)*bits-1)/8
		l[lanes+lane] = uint64(lane * bits % 8)
		for at := first; at <= last; at++ {
			set(0, 8*lane+at-first, at)
			set(2+lane%2, at, 8*lane+at-first)
		}
	}
	return l
}

// Each method below does as much as whole vectors allow and reports how much
// that was. Its caller has checked the lengths, and does the rest.

// groups returns the number of vectors to use for n entries.
func (m *Modulus) groups(n int) int {
	if m.path == Portable {
		return 0
	}
	return n / lanes
}

func (m *Modulus) mulAddVector(acc, src []int64, w, correction int64) int {
	groups := m.groups(len(acc))
	if groups > 0 {
		w32 := mulMod(w, 1<<32, m.Q())
		mulAddAVX512(&acc[0], &src[0], groups, m.q, uint64(w), m.shoup(w)>>12, uint64(w32), m.shoup(w32)>>12, uint64(correction))
	}
	return groups * lanes
}

func (m *Modulus) addVector(acc, src []int64) bool {
	if m.path == Vector {
		addAVX512(&acc[0], &src[0], len(acc)/lanes)
	}
	return m.path == Vector
}

func (m *Modulus) dotVector(dst []int64, rows [][]byte, factors []Factor) bool {
	if m.path == Vector {
		dotAVX512(&dst[0], &rows[0], (*[]int64)(&factors[0]), len(rows), len(dst)/(4*lanes), m.q, m.qInv, m.bits, &m.layout)
	}
	return m.path == Vector
}

func (m *Modulus) forwardVector(a []int64) bool {
	if m.path == Portable {
		return false
	}
	t := m.forward
	for span := len(a) / 2; span >= lanes; span /= 2 {
		blocks := len(a) / (2 * span)
		forwardStageAVX512(&a[0], blocks, span/lanes, &t.w[blocks], &t.shoup[blocks], m.q)
	}
	forwardNarrowAVX512(&a[0], len(a), &t.w[0], &t.shoup[0], m.q)
	return true
}

func (m *Modulus) inverseVector(a []int64, width int) bool {
	if m.path == Portable || width < lanes {
		return false
	}
	t := m.inverse
	inverseNarrowAVX512(&a[0], len(a), &t.w[0], &t.shoup[0], m.q)
	for span := lanes; span < width; span *= 2 {
		blocks := len(a) / (2 * span)
		inverseStageAVX512(&a[0], blocks, span/lanes, &t.w[blocks], &t.shoup[blocks], m.q)
	}
	return true
}

func (m *Modulus) packVector(dst []byte, src []int64) int {
	groups := m.groups(len(src))
	if groups > 0 {
		packAVX512(&dst[0], &src[0], groups, m.bits, &m.layout)
	}
	return groups * lanes
}

func (m *Modulus) unpackVector(dst []int64, src []byte) int {
	groups := m.groups(len(dst))
	if groups > 0 {
		unpackAVX512(&dst[0], &src[0], groups, m.bits, &m.layout)
	}
	return groups * lanes
}

// excessVector's second result is negative if an entry is q or more.
func (m *Modulus) excessVector(row []byte, n int) (done int, excess int64) {
	groups := m.groups(n)
	if groups > 0 {
		var largest [lanes]int64
		largestAVX512(&largest, &row[0], groups, m.bits, &m.layout)
		for _, x := range largest {
			excess |= m.Q() - 1 - x
		}
	}
	return groups * lanes, excess
}

func (g *Gaussian) trialsVector(out *[chunkSize]int64, random *[chunkBytes]byte) (int, bool) {
	if g.path == Portable {
		return 0, false
	}
	return trialsAVX512(&out[0], &random[0], chunkSize/(4*lanes), g.shift, g.scale, &g.table[0], g.entries, &g.taylor), true
}
