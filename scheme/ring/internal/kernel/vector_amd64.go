//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// Paths lists the paths that this processor can run, slowest first.
// GODEBUG=cpu.avx512f=off takes AVX512 away, and cpu.avx2=off takes AVX2.
func Paths() []Path {
	x, paths := &cpu.X86, []Path{Portable}
	if x.HasAVX && x.HasAVX2 && x.HasFMA && x.HasPOPCNT {
		paths = append(paths, AVX2)
	}
	if x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512BW && x.HasAVX512VBMI && x.HasAVX512IFMA && x.HasPOPCNT {
		paths = append(paths, AVX512)
	}
	return paths
}

// narrowLanes is the number of words in an AVX2 register.
const narrowLanes = lanes / 2

// Each method below does as much as whole groups allow and reports how much
// that was. Its caller has checked the lengths, and does the rest.

// groups returns the number of groups to use for n entries.
func (m *Modulus) groups(n int) int {
	if m.path == Portable {
		return 0
	}
	return n / lanes
}

func (m *Modulus) mulAddVector(acc, src []int64, w, correction int64) int {
	groups := m.groups(len(acc))
	switch {
	case groups == 0:
	case m.path == AVX2:
		mulAddAVX2(&acc[0], &src[0], groups, m.q, uint64(w), m.shoup(w)>>12)
	default:
		w32 := mulMod(w, 1<<32, m.Q())
		mulAddAVX512(&acc[0], &src[0], groups, m.q, uint64(w), m.shoup(w)>>12, uint64(w32), m.shoup(w32)>>12, uint64(correction))
	}
	return groups * lanes
}

func (m *Modulus) addVector(acc, src []int64) bool {
	switch m.path {
	case Portable:
		return false
	case AVX2:
		addAVX2(&acc[0], &src[0], len(acc)/lanes)
	case AVX512:
		addAVX512(&acc[0], &src[0], len(acc)/lanes)
	}
	return true
}

func (m *Modulus) dotVector(dst []int64, rows [][]byte, factors []Factor) bool {
	first := (*[]int64)(&factors[0])
	switch m.path {
	case Portable:
		return false
	case AVX2:
		dotAVX2(&dst[0], &rows[0], first, len(rows), len(dst)/(4*narrowLanes), m.q, uint64(m.rInv), m.shoup(m.rInv)>>12, m.bits, &m.layout)
	case AVX512:
		dotAVX512(&dst[0], &rows[0], first, len(rows), len(dst)/(4*lanes), m.q, m.qInv, m.bits, &m.layout)
	}
	return true
}

func (m *Modulus) forwardVector(a []int64) bool {
	t := m.forward
	switch m.path {
	case Portable:
		return false
	case AVX2:
		enterAVX2(&a[0], len(a)/lanes)
		for span := len(a) / 2; span >= narrowLanes; span /= 2 {
			blocks := len(a) / (2 * span)
			forwardStageAVX2(&a[0], blocks, span/narrowLanes, &t.w[blocks], &t.shoup[blocks], m.q)
		}
		forwardNarrowAVX2(&a[0], len(a), &t.w[0], &t.shoup[0], m.q)
	case AVX512:
		for span := len(a) / 2; span >= lanes; span /= 2 {
			blocks := len(a) / (2 * span)
			forwardStageAVX512(&a[0], blocks, span/lanes, &t.w[blocks], &t.shoup[blocks], m.q)
		}
		forwardNarrowAVX512(&a[0], len(a), &t.w[0], &t.shoup[0], m.q)
	}
	return true
}

func (m *Modulus) inverseVector(a []int64, width int) bool {
	t := m.inverse
	switch {
	case m.path == Portable || width < lanes:
		return false
	case m.path == AVX2:
		inverseNarrowAVX2(&a[0], len(a), &t.w[0], &t.shoup[0], m.q)
		for span := narrowLanes; span < width; span *= 2 {
			blocks := len(a) / (2 * span)
			inverseStageAVX2(&a[0], blocks, span/narrowLanes, &t.w[blocks], &t.shoup[blocks], m.q)
		}
		liftAVX2(&a[0], len(a)/lanes, m.q)
	default:
		inverseNarrowAVX512(&a[0], len(a), &t.w[0], &t.shoup[0], m.q)
		for span := lanes; span < width; span *= 2 {
			blocks := len(a) / (2 * span)
			inverseStageAVX512(&a[0], blocks, span/lanes, &t.w[blocks], &t.shoup[blocks], m.q)
		}
	}
	return true
}

func (m *Modulus) packVector(dst []byte, src []int64) int {
	groups := m.groups(len(src))
	switch {
	case groups == 0:
	case m.path == AVX512:
		packAVX512(&dst[0], &src[0], groups, m.bits, &m.layout)
	default:
		// The last group takes the kernel's excess, and is the caller's to write.
		groups--
		if groups > 0 {
			packAVX2(&dst[0], &src[0], groups, m.bits, &m.layout)
		}
	}
	return groups * lanes
}

func (m *Modulus) unpackVector(dst []int64, src []byte) int {
	groups := m.groups(len(dst))
	switch {
	case groups == 0:
	case m.path == AVX2:
		unpackAVX2(&dst[0], &src[0], groups, m.bits, &m.layout)
	default:
		unpackAVX512(&dst[0], &src[0], groups, m.bits, &m.layout)
	}
	return groups * lanes
}

// excessVector's second result is negative if an entry is q or more.
func (m *Modulus) excessVector(row []byte, n int) (done int, excess int64) {
	var largest [lanes]int64
	groups := m.groups(n)
	switch {
	case groups == 0:
	case m.path == AVX2:
		largestAVX2(&largest, &row[0], groups, m.bits, &m.layout)
	default:
		largestAVX512(&largest, &row[0], groups, m.bits, &m.layout)
	}
	for _, x := range largest {
		excess |= m.Q() - 1 - x
	}
	return groups * lanes, excess
}

func (g *Gaussian) trialsVector(out *[chunkSize]int64, random *[chunkBytes]byte) (int, bool) {
	switch g.path {
	case AVX2:
		return trialsAVX2(&out[0], &random[0], chunkSize/(4*narrowLanes), g.shift, g.scale, &g.table[0], g.entries, &g.taylor), true
	case AVX512:
		return trialsAVX512(&out[0], &random[0], chunkSize/(4*lanes), g.shift, g.scale, &g.table[0], g.entries, &g.taylor), true
	default:
		return 0, false
	}
}
