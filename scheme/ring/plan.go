package ring

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

const defaultVersions = 1 << 20

// plan takes the smallest ring degree that can meet req, and then the fewest primes.
func plan(req scheme.Requirements) (parameters, error) {
	p := parameters{
		deployment: req.Deployment,
		columns:    req.Columns,
		maxValue:   req.MaxValue,
		maxWeight:  req.MaxWeight,
		versions:   cmp.Or(req.MaxVersions, defaultVersions),
	}
	if err := p.checkInputs(); err != nil {
		return p, fmt.Errorf("%w: %w", scheme.ErrRange, err)
	}
	if p.columns > maxColumns {
		return p, fmt.Errorf("%w: %d columns are too many; lower Columns to %d or fewer", scheme.ErrInfeasible, p.columns, maxColumns)
	}
	p.maxWeight = new(big.Int).Set(p.maxWeight)

	var least *big.Int
	for _, p.n = range degrees {
		if !p.planWidths() {
			return p, fmt.Errorf("%w: values of %d bits in %d columns need wider noise than can be sampled; lower the largest value (MaxValue), for example by keeping fewer decimals",
				scheme.ErrInfeasible, big.NewInt(p.maxValue).BitLen(), p.columns)
		}
		least = p.leastModulus()
		if p.primes = planPrimes(least, p.n); p.primes != nil {
			if err := p.check(); err != nil {
				return p, fmt.Errorf("%w: %w", scheme.ErrInfeasible, err)
			}
			return p, nil
		}
	}
	// The sampler bounds Y long before the modulus does, so X is what is too large.
	return p, fmt.Errorf("%w: exact results need a modulus of %d bits, more than the largest secure ring allows; lower the largest weight (MaxWeight) from %d bits, for example by keeping fewer decimals",
		scheme.ErrInfeasible, least.BitLen(), p.maxWeight.BitLen())
}

// planWidths rounds each width up to one that can be sampled. σ3 follows from the rounded σ1.
func (p *parameters) planWidths() (ok bool) {
	p.sigma2, _ = kernel.WidthAtLeast(leastVariance2())
	if p.sigma1, ok = kernel.WidthAtLeast(p.leastVariance1()); ok {
		p.sigma3, ok = kernel.WidthAtLeast(p.leastVariance3())
	}
	return ok
}

// planPrimes returns the fewest and then the smallest primes with Q ≥ least and
// QP within the bound for n, or nil.
func planPrimes(least *big.Int, n int) []int64 {
	for limbs := 1; limbs <= maxLimbs; limbs++ {
		size := max(minPrimeBits, (least.BitLen()+limbs-1)/limbs)
		for ; size <= kernel.MaxBits && size*(limbs+1) <= modulusBound(n); size++ {
			if primes := largestPrimes(limbs+1, size, n); product(primes[:limbs]).Cmp(least) >= 0 {
				return primes
			}
		}
	}
	return nil
}

// largestPrimes returns, in rising order, the largest primes below 2^size that are 1 mod 2n.
func largestPrimes(count, size, n int) []int64 {
	var primes []int64
	for q := int64(1)<<size + 1; len(primes) < count; {
		if q -= int64(2 * n); isPrime(q) {
			primes = append(primes, q)
		}
	}
	slices.Reverse(primes)
	return primes
}
