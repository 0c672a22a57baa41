package lwe

import (
	"math"
	"slices"
	"testing"
)

func equal(a, b matrix) bool { return slices.EqualFunc(a, b, slices.Equal) }

func TestSamplePreSolvesAZEqualsU(t *testing.T) {
	for _, opts := range []Options{{}, {N: 3, Literal: true}, {N: 4, TrapdoorBase: 2}, {N: 4, TrapdoorBase: 256, M: 101}} {
		s, r := planned(requirements(2, 1, 1), opts), newStream([32]byte{1})
		a, trapdoor := s.trapGen(r)
		u := append(r.uniformMatrix(s.zp, s.n, 60), make(vector, s.n))
		z := trapdoor.samplePre(r, a, u)
		if len(a) != s.m || !equal(s.zp.product(a, z), u) {
			t.Errorf("%+v: A·Z is not U", opts)
		}
		new(spread).addAll(s.zp, z...).want(t, "Z", deviation(s.rho1), 0.04)
		new(spread).addAll(s.zp, trapdoor.r...).want(t, "R", s.trapdoorDeviation(), 0.08)
		new(spread).addAll(s.zp, a...).want(t, "A", float64(s.p)/math.Sqrt(12), 0.06)
	}
}

func reals(f field, m matrix) [][]float64 {
	out := make([][]float64, len(m))
	for j, column := range m {
		for _, v := range column {
			out[j] = append(out[j], float64(f.centre(v)))
		}
	}
	return out
}

// stretched returns the direction that [R; I] stretches most, by power iteration.
func (t *trapdoor) stretched() []float64 {
	columns := reals(t.zp, t.r)
	for j := range columns {
		columns[j] = append(columns[j], make([]float64, len(columns))...)
		columns[j][len(t.r[0])+j] = 1
	}
	v := columns[0]
	for range 100 {
		next := make([]float64, t.m)
		for _, column := range columns {
			subtract(next, -realDot(column, v)/math.Sqrt(realDot(v, v)), column)
		}
		v = next
	}
	return v
}

func along(direction []float64, samples [][]float64) *spread {
	var s spread
	for _, z := range samples {
		s.add(realDot(direction, z) / math.Sqrt(realDot(direction, direction)))
	}
	return &s
}

// followsR correlates the top of each sample with R times its bottom, in
// standard errors. A sampler that leaks R through its covariance scores high.
func (t *trapdoor) followsR(samples matrix) float64 {
	top := len(t.r[0])
	var sum float64
	var terms spread
	for _, z := range samples {
		pair := reals(t.zp, matrix{z[:top], t.zp.times(t.r, z[top:])})
		term := realDot(pair[0], pair[1])
		sum += term
		terms.add(term)
	}
	return math.Abs(sum) / math.Sqrt(terms.squares)
}

func TestPreimagesAreSphericalAndHideTheTrapdoor(t *testing.T) {
	const count = 4000
	for name, opts := range map[string]Options{"compact": {N: 2}, "literal": {N: 1, Literal: true}} {
		t.Run(name, func(t *testing.T) {
			s, r := planned(requirements(1, 1, 1), opts), newStream([32]byte{2})
			a, trapdoor := s.trapGen(r)
			// A leak shows best at the least ρ1 that this R allows.
			for s.rho1 = 1; s.newTrapdoor(trapdoor.r) == nil; {
				s.rho1 += 1 + s.rho1/50
			}
			trapdoor = s.newTrapdoor(trapdoor.r)

			u := slices.Repeat(r.uniformMatrix(s.zp, s.n, 1), count)
			z := trapdoor.samplePre(r, a, u)
			along(trapdoor.stretched(), reals(s.zp, z)).want(t, "Z along R's longest axis", deviation(s.rho1), 0.05)

			// Every mean and every entry of the covariance, in standard errors.
			rows, sigma := reals(s.zp, z.transposed()), deviation(s.rho1)
			ones := slices.Repeat([]float64{1}, count)
			for i, row := range rows {
				worst := max(math.Abs(realDot(row, ones)/sigma), math.Abs(realDot(row, row)/sigma/sigma-count)/math.Sqrt2)
				for _, other := range rows[:i] {
					worst = max(worst, math.Abs(realDot(row, other)/sigma/sigma))
				}
				if worst /= math.Sqrt(count); worst > 5.5 {
					t.Errorf("coordinate %d is %.1f standard errors from spherical", i, worst)
				}
			}
			if score := trapdoor.followsR(z); score > 4.5 {
				t.Errorf("preimages follow R by %.1f standard errors", score)
			}

			// Without the perturbation, the same measure must see R.
			for j := range z {
				z[j] = trapdoor.gadgetPreimage(r, u[j])
			}
			if score := trapdoor.followsR(z); score < 20 {
				t.Errorf("bare gadget preimages follow R by only %.1f standard errors", score)
			}
		})
	}
}

// The perturbation's own covariance must be ρ1²·I − g²·[R; I]·[R; I]ᵀ. Its cross
// term is too small to see in a preimage at a usual ρ1, so R is tiny here.
func TestPerturbationCancelsTheGadgetCovariance(t *testing.T) {
	s, r := planned(requirements(1, 1, 1), Options{N: 1, TrapdoorBase: 256}), newStream([32]byte{3})
	s.rho1 = int(2 * gadgetParameter(s.trapdoorLog))
	short := newMatrix(2, s.gadgetWidth())
	short[0][0], short[1][0], short[1][1] = 1, 1, s.p-1
	trapdoor := s.newTrapdoor(short)

	samples := make(matrix, 20_000)
	for j := range samples {
		samples[j] = s.zp.plus(trapdoor.perturbation(r), trapdoor.gadgetPreimage(r, r.uniform(s.zp, 1)))
	}
	if score := trapdoor.followsR(samples); score > 4.5 {
		t.Errorf("the sum follows R by %.1f standard errors", score)
	}
	for _, row := range samples.transposed() {
		new(spread).addAll(s.zp, row).want(t, "a coordinate", deviation(s.rho1), 0.025)
	}
}
