package ring

import (
	"fmt"
	"math"
	"math/big"
	"math/rand"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// centred is the reference for crt: it returns r's coefficients, centred mod Q, by math/big.
func (s *suite) centred(r residues) []*big.Int {
	q := s.modulus()
	values := make([]*big.Int, len(r[0]))
	for k := range values {
		values[k] = new(big.Int)
	}
	for j, row := range r {
		prime := big.NewInt(s.primes[j])
		unit := new(big.Int).Div(q, prime)
		unit.Mul(unit, new(big.Int).ModInverse(unit, prime))
		for k, v := range values {
			v.Add(v, new(big.Int).Mul(unit, big.NewInt(row[k])))
		}
	}
	half := new(big.Int).Rsh(q, 1)
	for _, v := range values {
		v.Add(v, half).Mod(v, q).Sub(v, half)
	}
	return values
}

func (s *suite) residuesOf(values ...*big.Int) residues {
	r := newResidues(s.limbs(), len(values))
	for j, m := range s.tables().q {
		for k, v := range values {
			r[j][k] = residue(v, m)
		}
	}
	return r
}

// around returns ±v − 1, ±v and ±v + 1 for each v.
func around(values ...*big.Int) (all []*big.Int) {
	for _, v := range values {
		for step := range int64(3) {
			near := new(big.Int).Add(v, big.NewInt(step-1))
			all = append(all, near, new(big.Int).Neg(near))
		}
	}
	return all
}

// inManyPlans runs test at all three degrees and every length of Q, on each path in turn.
func inManyPlans(t *testing.T, test func(*testing.T, *suite, *rand.Rand)) {
	plans := []scheme.Requirements{requirements(1, 0, 0), requirements(785, 4, 2), requirements(10, 15, 15), requirements(3, 80, 38)}
	for weightBits := uint(2); weightBits < 170; weightBits += 7 {
		req := requirements(1, weightBits, 1)
		req.MaxVersions = 1
		plans = append(plans, req)
	}
	seen, widest := map[int]bool{}, 0
	for k, req := range plans {
		s := newSuite(must(plan(req)), kernel.Paths()[k%len(kernel.Paths())])
		seen[s.n], widest = true, max(widest, s.tables().crt.words)
		t.Run(fmt.Sprintf("N=%d,Q=%d bits", s.n, s.modulus().BitLen()), func(t *testing.T) { test(t, s, rand.New(rand.NewSource(int64(k)))) })
	}
	if len(seen) != len(degrees) || widest < 6 {
		t.Errorf("the plans reach the degrees %v, and %d words", seen, widest)
	}
}

func TestRoundingMatchesBigIntegers(t *testing.T) {
	inManyPlans(t, func(t *testing.T, s *suite, rng *rand.Rand) {
		q, delta := s.modulus(), s.delta()
		half, largest := new(big.Int).Rsh(delta, 1), new(big.Int).Rsh(s.results(), 1)
		values, results := around(new(big.Int), new(big.Int).Rsh(q, 1)), around(new(big.Int), largest)
		for bits := uint(32); bits < uint(q.BitLen()); bits += 32 {
			values, results = append(values, around(power(bits))...), append(results, around(power(bits))...)
		}
		for range 200 {
			values = append(values, new(big.Int).Rand(rng, q))
			results = append(results, new(big.Int).Rand(rng, s.results()))
		}
		for _, result := range results { // where one result gives way to the next
			step := new(big.Int).Mul(result, delta)
			values = append(values, around(step, new(big.Int).Sub(step, half))...)
		}

		r := s.residuesOf(values...)
		got := s.tables().rounder.round(r)
		for k, v := range s.centred(r) {
			want := new(big.Int).Add(v, half)
			if want.Div(want, delta); got[k].Cmp(want) != 0 || !slices.Equal(got[k].Bits(), want.Bits()) {
				t.Fatalf("%v rounds to %v, want %v", v, got[k], want)
			}
		}
	})
}

// No run reaches the default last version, so this plants the noise that Δ is planned for.
func TestLargestResultsSurviveTheLastVersionsNoise(t *testing.T) {
	inManyPlans(t, func(t *testing.T, s *suite, _ *rand.Rand) {
		_, _, _, _, nu := formulas(s.columns, s.maxValue, s.n)
		noise, _ := big.NewFloat(14 * float(s.maxWeight) * math.Sqrt(float64(s.columns)) * 1.01 * nu * math.Sqrt(float64(s.versions))).Int(nil)
		largest := new(big.Int).Rsh(s.results(), 1)
		for _, want := range []*big.Int{largest, new(big.Int).Neg(largest)} {
			v := new(big.Int).Mul(want, s.delta())
			for _, got := range s.tables().rounder.round(s.residuesOf(new(big.Int).Add(v, noise), new(big.Int).Sub(v, noise))) {
				if got.Cmp(want) != 0 {
					t.Errorf("got %v, want %v", got, want)
				}
			}
		}
	})
}

func TestBoundCheckMatchesBigIntegers(t *testing.T) {
	inManyPlans(t, func(t *testing.T, s *suite, rng *rand.Rand) {
		q, zero := s.modulus(), new(big.Int)
		half := new(big.Int).Rsh(q, 1)
		for _, bound := range []*big.Int{zero, power(63), power(64), new(big.Int).Rand(rng, half), new(big.Int).Sub(half, big.NewInt(1)), half, power(500)} {
			for k, v := range around(zero, bound, half, new(big.Int).Rand(rng, q)) {
				values := slices.Repeat([]*big.Int{zero}, 9) // a vector and one more
				values[k%len(values)] = v
				r := s.residuesOf(values...)
				want := s.centred(r)[k%len(values)].CmpAbs(bound) > 0
				if got := s.tables().crt.exceeds(r, bound) == 1; got != want {
					t.Fatalf("%v beyond ±%v: got %v", v, bound, got)
				}
			}
		}
	})
}
