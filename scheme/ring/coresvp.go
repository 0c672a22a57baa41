package ring

import (
	"fmt"
	"math"
	"math/big"
	"sort"
)

// Sieving in dimension β takes about 2^(0.292·β) steps, or 2^(0.265·β) on a
// quantum computer. Core-SVP counts one such call and nothing else.
const (
	classicalSieve = 0.292
	quantumSieve   = 0.265
)

// lweProblem is an instance of LWE whose secret and errors have the same width.
type lweProblem struct {
	dimension, samples int
	logModulus, width  float64
}

// blockSize returns the least block size β with which BKZ solves p as a unique
// shortest vector, by the 2016 estimate. With m samples the lattice has
// d = n + m + 1 dimensions, and the attack works once σ·√β ≤ δ^(2β−d−1)·q^(m/d).
func (p lweProblem) blockSize() int {
	const least = 50 // the formula for δ fails below this
	return least + sort.Search(p.dimension+p.samples-least, func(k int) bool {
		beta := float64(least + k)
		logDelta := math.Log2(math.Pow(math.Pi*beta, 1/beta)*beta/(2*math.Pi*math.E)) / (2*beta - 2)
		projected := math.Log2(p.width * math.Sqrt(beta))
		for m := 1; m <= p.samples; m++ {
			d := float64(p.dimension + m + 1)
			// The conversion keeps arm64 from fusing the product with the sum.
			if projected <= float64((2*beta-d-1)*logDelta)+p.logModulus*float64(m)/d {
				return true
			}
		}
		return false
	})
}

// ringProblem returns the problem that security reduces to: width σ, whatever
// the planned widths are. The best attack takes about n samples, so 2n is no limit.
func ringProblem(n int, modulus *big.Int) lweProblem {
	q, _ := modulus.Float64()
	return lweProblem{dimension: n, samples: 2 * n, logModulus: math.Log2(q), width: 3.2}
}

// coreSVP describes the cost of the primal attack, rounded down to whole bits.
func (p lweProblem) coreSVP() string {
	beta := p.blockSize()
	return fmt.Sprintf("%d bits classical, %d quantum (block size %d)", int(classicalSieve*float64(beta)), int(quantumSieve*float64(beta)), beta)
}
