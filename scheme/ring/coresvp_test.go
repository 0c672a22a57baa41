package ring

import (
	"math"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/scheme"
)

// The block sizes are those that the lattice estimator (github.com/malb/lattice-estimator) prints for usvp.
func TestCoreSVPOfMLKEMIsKnown(t *testing.T) {
	testrun.KnownAnswer(t)
	for want, p := range map[string]lweProblem{
		"118 bits classical, 107 quantum (block size 406)": {dimension: 512, samples: 512, logModulus: math.Log2(3329), width: math.Sqrt(1.5)},
		"182 bits classical, 165 quantum (block size 624)": {dimension: 768, samples: 768, logModulus: math.Log2(3329), width: 1},
	} {
		if got := p.coreSVP(); got != want {
			t.Errorf("dimension %d: got %s, want %s", p.dimension, got, want)
		}
	}
}

// These are the figures in docs/cryptography.md.
func TestCoreSVPAtTheLargestModuli(t *testing.T) {
	for n, want := range map[int]string{
		4096:  "109 bits classical, 99 quantum (block size 376)",
		8192:  "107 bits classical, 97 quantum (block size 368)",
		16384: "104 bits classical, 94 quantum (block size 358)",
	} {
		if got := ringProblem(n, power(uint(modulusBound(n)))).coreSVP(); got != want {
			t.Errorf("N = %d: got %s, want %s", n, got, want)
		}
	}
}

// The update key is modulo QP, so an estimate from Q alone would flatter.
func TestDescribeGivesCoreSVPOfThePlannedModulus(t *testing.T) {
	facts := must(New(requirements(785, 4, 2))).Describe() // three primes of 33 bits
	if want := (scheme.Fact{Name: "core-SVP", Value: ringProblem(4096, power(99)).coreSVP()}); !slices.Contains(facts, want) {
		t.Errorf("got %v, want %v among them", facts, want)
	}
}
