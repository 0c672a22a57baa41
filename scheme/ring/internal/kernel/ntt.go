package kernel

import "math/bits"

// twiddles holds the powers of a root of unity in bit-reversed order.
type twiddles struct{ w, shoup []uint64 }

// root returns ψ = g^((q−1)/2n) for the least non-residue g. Keys are stored in
// NTT form, so this choice is part of the stored format.
func (m *Modulus) root(n int) int64 {
	q := m.Q()
	for g := int64(2); ; g++ {
		if psi := Pow(g, (q-1)/int64(2*n), q); Pow(psi, int64(n), q) == q-1 {
			return psi
		}
	}
}

func (m *Modulus) newTwiddles(root int64, n int) twiddles {
	t := twiddles{w: make([]uint64, n), shoup: make([]uint64, n)}
	shift := bits.LeadingZeros64(uint64(n)) + 1
	power := int64(1)
	for k := range uint64(n) {
		at := bits.Reverse64(k) >> shift
		t.w[at], t.shoup[at] = uint64(power), m.shoup(power)
		power = mulMod(power, root, m.Q())
	}
	return t
}

// Forward turns N residues into NTT form: entry k becomes the polynomial's value
// at ψ^(2·rev(k) + 1), where rev reverses log2(N) bits.
func (m *Modulus) Forward(a []int64) {
	n := len(m.forward.w)
	a = a[:n]
	if m.forwardVector(a) {
		return
	}
	// Values stay in [0, 4q) between stages (Harvey's lazy butterflies).
	q := m.Q()
	for span := n / 2; span >= 1; span /= 2 {
		blocks := n / (2 * span)
		for b := range blocks {
			w, wShoup := m.forward.w[blocks+b], m.forward.shoup[blocks+b]
			xs, ys := a[2*b*span:][:span], a[(2*b+1)*span:][:span]
			for k, x := range xs {
				x = fold(x, 2*q)
				y := mulLazy(uint64(ys[k]), w, wShoup, uint64(q))
				xs[k], ys[k] = x+y, x-y+2*q
			}
		}
	}
	for k, x := range a {
		a[k] = fold(fold(x, 2*q), q)
	}
}

// InverseAdd adds to acc the first len(acc) coefficients of the polynomial whose
// NTT form is a, and leaves a undefined.
//
// Once a stage's span reaches len(acc), only its sums matter, so the remaining
// stages cost one addition per entry in all. One coefficient needs no stage.
func (m *Modulus) InverseAdd(acc, a []int64) {
	a = a[:len(m.inverse.w)]
	width := 1
	if len(acc) > 1 {
		width = max(lanes, 1<<bits.Len(uint(len(acc)-1)))
	}
	m.inverseStages(a, width)
	// At most 2^11 numbers under 2^51 meet in each sum, so none overflows.
	m.sumBlocks(a, max(width, lanes))
	if width == 1 {
		for k := range lanes {
			m.MulAdd(acc, a[k:], m.nInv)
		}
		return
	}
	m.MulAdd(acc, a, m.nInv)
}

// inverseStages runs the stages whose span is below width. Values stay in [0, 2q).
func (m *Modulus) inverseStages(a []int64, width int) {
	if m.inverseVector(a, width) {
		return
	}
	q := m.Q()
	for span := 1; span < width; span *= 2 {
		blocks := len(a) / (2 * span)
		for b := range blocks {
			w, wShoup := m.inverse.w[blocks+b], m.inverse.shoup[blocks+b]
			xs, ys := a[2*b*span:][:span], a[(2*b+1)*span:][:span]
			for k, x := range xs {
				y := ys[k]
				xs[k], ys[k] = fold(x+y, 2*q), mulLazy(uint64(x-y+2*q), w, wShoup, uint64(q))
			}
		}
	}
}

// sumBlocks adds every later block of the given width to the first, without reducing.
func (m *Modulus) sumBlocks(a []int64, width int) {
	for half := len(a) / 2; half >= width; half /= 2 {
		low, high := a[:half], a[half:][:half]
		if m.addVector(low, high) {
			continue
		}
		for k, x := range high {
			low[k] += x
		}
	}
}
