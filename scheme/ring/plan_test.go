package ring

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// These are the rows of the table in docs/cryptography.md.
func TestPlans(t *testing.T) {
	testrun.KnownAnswer(t)
	for _, c := range []struct {
		req            scheme.Requirements
		n, limbs, bits int
	}{
		{requirements(785, 4, 2), 4096, 2, 33},
		{requirements(10, 15, 15), 8192, 2, 50},
		{requirements(64, 15, 15), 8192, 3, 35},
		{requirements(30, 32, 24), 8192, 4, 39},
		{requirements(800, 40, 10), 8192, 4, 39},
		{requirements(30, 64, 32), 16384, 5, 48},
	} {
		p := must(plan(c.req))
		if p.n != c.n || p.limbs() != c.limbs || p.primeBits() != c.bits {
			t.Errorf("%d columns: N = %d with %d+1 primes of %d bits", p.columns, p.n, p.limbs(), p.primeBits())
		}
	}
}

func TestRandomPlansMeetTheFormulas(t *testing.T) {
	rng, seen := rand.New(rand.NewPCG(4, 0)), map[int]int{}
	for range 300 {
		req := scheme.Requirements{
			Columns:     1 + rng.IntN(1<<rng.IntN(11)),
			MaxValue:    1 + rng.Int64N(1<<rng.IntN(44)),
			MaxWeight:   new(big.Int).Lsh(big.NewInt(1+rng.Int64N(9)), rng.UintN(1+rng.UintN(160))),
			MaxVersions: 1 << rng.IntN(33),
		}
		p, err := plan(req)
		if errors.Is(err, scheme.ErrInfeasible) {
			seen[0]++
			continue
		} else if err != nil {
			t.Fatal(err)
		}
		seen[p.n]++
		sigma1, _, sigma2, sigma3, nu := formulas(req.Columns, req.MaxValue, p.n)
		for _, ratio := range []float64{p.sigma1.Float() / sigma1, p.sigma2.Float() / sigma2, p.sigma3.Float() / sigma3} {
			if ratio < 1-1e-12 || ratio > 1.0001 {
				t.Fatalf("%+v: a width is %v times the formula's", req, ratio)
			}
		}
		l, x := float64(req.Columns), float(req.MaxWeight)
		delta := float(p.modulus()) / (2*l*x*float64(req.MaxValue) + 1)
		if delta < 2*14*x*math.Sqrt(l)*1.01*nu*math.Sqrt(float64(req.MaxVersions)) {
			t.Fatalf("%+v: Δ is too small", req)
		}
		if bound := map[int]float64{4096: 101, 8192: 202, 16384: 409}[p.n]; math.Log2(float(product(p.primes))) > bound {
			t.Fatalf("%+v: QP is beyond the security table", req)
		}
		data := marshal(newSuite(p, kernel.Portable))
		if !bytes.Equal(marshal(must(Load(data))), data) {
			t.Fatalf("%+v: Load changes the parameters", req)
		}
	}
	if len(seen) != 1+len(degrees) {
		t.Errorf("some outcome never came up: %v", seen)
	}
}

// Callers search for the largest weight that fits, which needs a single threshold.
func TestLargerWeightsNeverShrinkThePlan(t *testing.T) {
	last := 0
	for bits := uint(0); bits < 200; bits++ {
		p, err := plan(requirements(30, bits, 12))
		if err != nil {
			p.n = math.MaxInt
		}
		if p.n < last {
			t.Fatalf("weights of %d bits fit N = %d, and smaller ones did not", bits, p.n)
		}
		last = p.n
	}
	if last != math.MaxInt {
		t.Error("the limit was not reached")
	}
}

func TestRefusalsNameTheInput(t *testing.T) {
	for _, c := range []struct {
		req  scheme.Requirements
		want error
		name string
	}{
		{requirements(1025, 1, 1), scheme.ErrInfeasible, "Columns"},
		{requirements(10, 1, 45), scheme.ErrInfeasible, "MaxValue"},
		{requirements(10, 1, 62), scheme.ErrInfeasible, "MaxValue"},
		{requirements(10, 200, 1), scheme.ErrInfeasible, "MaxWeight"},
		{requirements(10, 5000, 1), scheme.ErrInfeasible, "MaxWeight"},
		{requirements(0, 1, 1), scheme.ErrRange, "column"},
		{scheme.Requirements{Columns: 1, MaxValue: 1}, scheme.ErrRange, "MaxWeight"},
		{scheme.Requirements{Columns: 1, MaxWeight: power(1)}, scheme.ErrRange, "MaxValue"},
	} {
		if _, err := New(c.req); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.name) {
			t.Errorf("got %v, want %v naming %s", err, c.want, c.name)
		}
	}
}

// Each change comes with a matching ID and checksum, as it would from a forger.
func TestLoadRefusesUnsoundParameters(t *testing.T) {
	good := must(plan(requirements(10, 15, 15)))
	for _, c := range []struct {
		name, reason string
		change       func(p *parameters)
	}{
		{"σ1 a step narrower", "too narrow", func(p *parameters) { p.sigma1.Mantissa-- }},
		{"σ2 a step narrower", "too narrow", func(p *parameters) { p.sigma2.Mantissa-- }},
		{"σ3 a step narrower", "too narrow", func(p *parameters) { p.sigma3.Mantissa-- }},
		{"σ1 wider than σ3 covers", "too narrow", func(p *parameters) { p.sigma1.Shift++ }},
		{"larger values", "too narrow", func(p *parameters) { p.maxValue *= 2 }},
		{"more columns", "too narrow", func(p *parameters) { p.columns++ }},
		{"σ3 past 64 bits", "sampler", func(p *parameters) { p.sigma3.Shift = 60 }},
		{"a smaller ring", "insecure", func(p *parameters) { p.n = 4096 }},
		{"a larger modulus", "insecure", func(p *parameters) { p.primes = largestPrimes(7, 29, p.n) }},
		{"a ring outside the table", "ring degree", func(p *parameters) { p.n = 2048 }},
		{"larger weights", "exact", func(p *parameters) { p.maxWeight = power(20) }},
		{"more versions", "exact", func(p *parameters) { p.versions = 1 << 40 }},
		{"a prime fewer", "exact", func(p *parameters) { p.primes = p.primes[1:] }},
		{"a prime twice", "rising", func(p *parameters) { p.primes[0] = p.primes[1] }},
		{"a small prime", "one size", func(p *parameters) { p.primes[0] = largestPrimes(1, 30, p.n)[0] }},
		{"a composite", "not a prime", func(p *parameters) { p.primes[0] = 1<<33 + 1 }},
		{"a prime with no root of unity", "not a prime", func(p *parameters) { p.primes[0] = 1<<33 + 17 }},
		{"primes of 51 bits", "bits", func(p *parameters) { p.primes = largestPrimes(3, 51, p.n) }},
		{"no primes", "primes", func(p *parameters) { p.primes = nil }},
		{"no versions", "version", func(p *parameters) { p.versions = 0 }},
		{"too many columns", "columns", func(p *parameters) { p.columns = maxColumns + 1 }},
	} {
		p := good
		p.primes = slices.Clone(p.primes)
		c.change(&p)
		if _, err := Load(marshal(newSuite(p, kernel.Portable))); !errors.Is(err, scheme.ErrMalformed) || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%s: got %v", c.name, err)
		}
	}

	load := func(change func(h *frame.Header)) error {
		_, err := Load(reframe(newSuite(good, kernel.Portable), func(h *frame.Header, body []byte) []byte {
			change(h)
			return body
		}))
		return err
	}
	wantError(t, "another ID", load(func(h *frame.Header) { h.Parameters[0] ^= 1 }), scheme.ErrMalformed)
	wantError(t, "another suite", load(func(h *frame.Header) { h.Suite = frame.LWE }), scheme.ErrForeign)
	wantError(t, "another kind", load(func(h *frame.Header) { h.Kind = frame.UserKey }), scheme.ErrForeign)
}
