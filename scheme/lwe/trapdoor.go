package lwe

import "math"

// trapdoor is T_A, in the form of Micciancio and Peikert (2012): a short R with
// A = [Ā | G − Ā·R], so that A·[R; I] is the gadget matrix G.
type trapdoor struct {
	*suite
	r      matrix
	gadget *gadget
	// root is a lower triangular square root of the covariance that the top of a
	// perturbation has once its bottom is fixed, less the part that rounding adds.
	root [][]float64
}

// trapdoorDeviation is the standard deviation of the entries of R. In the
// literal form Ā is wide enough for entries in {0, ±1} to make A statistically
// uniform. In the compact form A is an LWE instance, and R needs LWE's width.
func (p *params) trapdoorDeviation() float64 {
	if p.literal {
		return math.Sqrt(0.5)
	}
	return deviation(p.lweWidth())
}

// trapdoorBound bounds the entries of R.
func (p *params) trapdoorBound() int64 {
	if p.literal {
		return 1
	}
	return cutoff(p.lweWidth())
}

// trapGen is TrapGen(1^n, 1^m, p).
func (s *suite) trapGen(r *stream) (matrix, *trapdoor) {
	bit := func() int64 { return int64(r.word() & 1) }
	entry := func() int64 { v := bit(); return v - bit() }
	if !s.literal {
		g := newGaussian(float64(s.lweWidth()))
		entry = func() int64 { return g.sample(r) }
	}
	w := s.gadgetWidth()
	var t *trapdoor
	for t == nil { // an R that is longer than planned turns up about once in 10^8 draws
		t = s.newTrapdoor(s.zp.short(s.m-w, w, entry))
	}

	a, length := r.uniformMatrix(s.zp, s.n, s.m-w), w/s.n
	for j, column := range s.zp.product(a, t.r) {
		g := make(vector, s.n) // column j of G = I ⊗ (1, b, b², …)
		g[j/length] = 1 << (j % length * s.trapdoorLog)
		a = append(a, s.zp.minus(g, column))
	}
	return a, t
}

// newTrapdoor prepares R for sampling. It returns nil if R is too long for ρ1.
func (s *suite) newTrapdoor(r matrix) *trapdoor {
	t := &trapdoor{suite: s, r: r, gadget: newGadget(s.p, s.trapdoorLog, len(r)/s.n)}
	rho2, g2 := t.squaredWidths()
	if rho2 <= g2 {
		return nil
	}

	// Cholesky's method on ρ1²·I − (ρ1²·g²/(ρ1² − g²))·R·Rᵀ − smoothing²·I.
	rows := r.transposed()
	t.root = make([][]float64, len(rows))
	for i := range rows {
		row := make([]float64, i+1)
		t.root[i] = row
		for j := range row {
			v := float64(-rho2*g2/(rho2-g2)*float64(s.zp.centre(s.zp.dot(rows[i], rows[j])))) - realDot(row[:j], t.root[j])
			if j < i {
				row[j] = v / t.root[j][j]
				continue
			}
			if v += rho2 - smoothing*smoothing; v <= 0 {
				return nil
			}
			row[j] = math.Sqrt(v)
		}
	}
	return t
}

// squaredWidths returns ρ1² and g², where g is the width of the gadget's samples.
func (t *trapdoor) squaredWidths() (rho2, g2 float64) {
	return math.Pow(float64(t.rho1), 2), math.Pow(gadgetParameter(t.trapdoorLog), 2)
}

// samplePre is SamplePre(A, T_A, U, ρ1): a spherical Gaussian Z with A·Z = U.
func (t *trapdoor) samplePre(r *stream, a, u matrix) matrix {
	z := make(matrix, len(u))
	for j := range u {
		e := t.perturbation(r)
		z[j] = t.zp.plus(e, t.gadgetPreimage(r, t.zp.minus(u[j], t.zp.times(a, e))))
	}
	return z
}

// gadgetPreimage returns [R; I]·z for a Gaussian z with G·z = u. That is a
// preimage of u under A, but its covariance g²·[R; I]·[R; I]ᵀ gives R away.
func (t *trapdoor) gadgetPreimage(r *stream, u vector) vector {
	z := make(vector, 0, len(t.r))
	for _, entry := range u {
		for _, digit := range t.gadget.sample(r, entry) {
			z = append(z, t.zp.residue(int64(digit)))
		}
	}
	return append(t.zp.times(t.r, z), z...)
}

// perturbation draws a vector with covariance ρ1²·I − g²·[R; I]·[R; I]ᵀ, which
// fills a gadget preimage out to a sphere. Its bottom is spherical; its top is
// drawn given the bottom, over the reals, and then rounded at random.
func (t *trapdoor) perturbation(r *stream) vector {
	rho2, g2 := t.squaredWidths()
	bottom := t.zp.short(len(t.r), 1, func() int64 { return r.gaussian(math.Sqrt(rho2-g2), 0) })[0]

	top := t.zp.times(t.r, bottom)
	normals := make([]float64, len(top))
	for i, row := range t.root {
		normals[i] = r.normal()
		centre := realDot(row, normals) - float64(g2/(rho2-g2)*float64(t.zp.centre(top[i])))
		top[i] = t.zp.residue(r.gaussian(smoothing, centre))
	}
	return append(top, bottom...)
}
