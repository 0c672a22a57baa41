package lwe

import "math"

// bitD is BitD_p: the lowest digit of every entry of c, then the next, h times.
// In base 2 the digits are the paper's bits. In a larger base they are centred,
// which halves the noise that they bring.
func (s *suite) bitD(c vector) vector {
	h, base := s.h(), int64(1)<<s.updateLog
	digits := make(vector, h*len(c))
	for i, entry := range c {
		rest, half := int64(entry), int64(0)
		if base > 2 {
			rest, half = s.zp.centre(entry), base/2
		}
		for j := range h - 1 {
			digit := (rest+half)&(base-1) - half
			digits[j*len(c)+i] = s.zp.residue(digit)
			rest = (rest - digit) >> s.updateLog
		}
		digits[(h-1)*len(c)+i] = s.zp.residue(rest)
	}
	return digits
}

// powerT is PowerT_p: (z, b·z, …, b^(h−1)·z), so that ⟨BitD(c), PowerT(z)⟩ = ⟨c, z⟩.
func (s *suite) powerT(z vector) vector {
	powers := make(vector, 0, s.h()*len(z))
	for j := range s.h() {
		powers = append(powers, s.zp.scaled(1<<(j*s.updateLog), z)...)
	}
	return powers
}

// gadget samples short solutions of ⟨g, z⟩ = u mod p for g = (1, b, b², …), as in
// section 4.2 of Micciancio and Peikert, "Trapdoors for Lattices" (2012).
type gadget struct {
	baseLog    int
	basis      [][]float64 // of Λ⊥(g); its entries are whole numbers
	orthogonal [][]float64 // its Gram–Schmidt vectors
}

// gadgetParameter is the width of the gadget's samples. No Gram–Schmidt vector
// is longer than √(b² + 1).
func gadgetParameter(baseLog int) float64 { return smoothing * sqrt(1<<(2*baseLog)+1) }

func newGadget(p uint64, baseLog, length int) *gadget {
	g := &gadget{baseLog: baseLog, basis: make([][]float64, length)}
	for i := range length - 1 {
		g.basis[i] = make([]float64, length)
		g.basis[i][i], g.basis[i][i+1] = math.Ldexp(1, baseLog), -1
	}
	g.basis[length-1] = g.digits(p)

	for _, b := range g.basis {
		v := append([]float64(nil), b...)
		for _, o := range g.orthogonal {
			subtract(v, realDot(v, o)/realDot(o, o), o)
		}
		g.orthogonal = append(g.orthogonal, v)
	}
	return g
}

func (g *gadget) digits(u uint64) []float64 {
	digits := make([]float64, len(g.basis))
	for i := range digits {
		digits[i] = float64(u >> (i * g.baseLog) & (1<<g.baseLog - 1))
	}
	return digits
}

// sample draws a Gaussian z with ⟨g, z⟩ = u by the randomised nearest-plane
// algorithm, starting from the digits of u.
func (g *gadget) sample(r *stream, u uint64) []float64 {
	z, width := g.digits(u), gadgetParameter(g.baseLog)
	for i := len(z) - 1; i >= 0; i-- {
		o := g.orthogonal[i]
		squared := realDot(o, o)
		subtract(z, float64(r.gaussian(width/math.Sqrt(squared), realDot(z, o)/squared)), g.basis[i])
	}
	return z
}

func realDot(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += float64(v * b[i])
	}
	return sum
}

// subtract takes c·b from a.
func subtract(a []float64, c float64, b []float64) {
	for i := range a {
		a[i] -= float64(c * b[i])
	}
}
