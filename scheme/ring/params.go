package ring

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"math/bits"
	"slices"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

const (
	maxColumns   = 1024
	maxNameBytes = 255 // of a deployment or an institution
	minPrimeBits = 24  // below this, too few primes suit the NTT
	maxLimbs     = 12  // primes in Q
)

// degrees lists the ring degrees N, smallest first.
var degrees = []int{4096, 8192, 16384}

// modulusBound returns the most bits that QP may have, or 0 for another degree.
// These are at or under the Homomorphic Encryption Standard's bounds for 128
// bits against quantum attack.
func modulusBound(n int) int {
	switch n {
	case 4096:
		return 101
	case 8192:
		return 202
	case 16384:
		return 409
	}
	return 0
}

// parameters is everything that is planned once and stored.
type parameters struct {
	deployment string
	columns    int      // l
	maxValue   int64    // Y
	maxWeight  *big.Int // X
	versions   uint64   // T

	n                      int     // N
	primes                 []int64 // q_1 … q_L in rising order, then P, the largest
	sigma1, sigma2, sigma3 kernel.Width
}

func (p *parameters) limbs() int        { return len(p.primes) - 1 }
func (p *parameters) primeBits() int    { return bits.Len64(uint64(p.primes[0])) }
func (p *parameters) modulus() *big.Int { return product(p.primes[:p.limbs()]) }

// results returns K, the number of possible results.
func (p *parameters) results() *big.Int {
	k := big.NewInt(2 * int64(p.columns))
	k.Mul(k, p.maxWeight).Mul(k, big.NewInt(p.maxValue))
	return k.Add(k, big.NewInt(1))
}

func (p *parameters) delta() *big.Int { return new(big.Int).Div(p.modulus(), p.results()) }

func product(factors []int64) *big.Int {
	result := big.NewInt(1)
	for _, f := range factors {
		result.Mul(result, big.NewInt(f))
	}
	return result
}

// The bounds below are exact rationals, and all on squares, so that every
// machine accepts the same parameters.

func whole(x int) *big.Rat { return big.NewRat(int64(x), 1) }

func times(factors ...*big.Rat) *big.Rat {
	result := whole(1)
	for _, f := range factors {
		result.Mul(result, f)
	}
	return result
}

func square(x *big.Rat) *big.Rat { return times(x, x) }

// rootAbove returns √x, rounded up to a multiple of 2^−32.
func rootAbove(x *big.Rat) *big.Rat {
	scaled := new(big.Int).Lsh(x.Num(), 64)
	scaled.Add(scaled, x.Denom()).Sub(scaled, big.NewInt(1)).Div(scaled, x.Denom())
	return new(big.Rat).SetFrac(kernel.SqrtUp(scaled), big.NewInt(1<<32))
}

// leastVariance2 returns (2σ)², for the σ = 3.2 that the security table assumes.
func leastVariance2() *big.Rat { return square(big.NewRat(64, 10)) }

// leastVariance1 returns (√2·σ·2Y·√l)².
func (p *parameters) leastVariance1() *big.Rat {
	return times(whole(2), leastVariance2(), square(big.NewRat(p.maxValue, 1)), whole(p.columns))
}

// secretVariance returns s², the variance of Z = S + B.
func (p *parameters) secretVariance() *big.Rat { return times(whole(2), p.sigma1.Variance()) }

// leastVariance3 returns (2σ·s·√N·(√l + √2 + 10))².
func (p *parameters) leastVariance3() *big.Rat {
	sum := whole(10)
	sum.Add(sum, rootAbove(whole(p.columns))).Add(sum, rootAbove(whole(2)))
	return times(leastVariance2(), p.secretVariance(), whole(p.n), square(sum))
}

// noiseVariance returns ν² = σ3² + 2N·s²·σ2².
func (p *parameters) noiseVariance() *big.Rat {
	v := times(whole(2*p.n), p.secretVariance(), p.sigma2.Variance())
	return v.Add(v, p.sigma3.Variance())
}

// leastModulus returns the least Q with Δ ≥ 2·14·X√l·1.01ν·√T.
func (p *parameters) leastModulus() *big.Int {
	margin := times(whole(2*kernel.TailCut), new(big.Rat).SetInt(p.maxWeight), big.NewRat(101, 100))
	delta := rootAbove(times(square(margin), whole(p.columns), p.noiseVariance(), new(big.Rat).SetUint64(p.versions)))
	least := new(big.Int).Div(delta.Num(), delta.Denom())
	return least.Add(least, big.NewInt(1)).Mul(least, p.results())
}

// checkInputs checks the fields that come from scheme.Requirements.
func (p *parameters) checkInputs() error {
	switch {
	case len(p.deployment) > maxNameBytes:
		return fmt.Errorf("the deployment's name must have at most %d bytes", maxNameBytes)
	case p.columns < 1:
		return errors.New("there must be at least one column")
	case p.maxValue < 1:
		return errors.New("the largest value (MaxValue) must be at least 1")
	case p.maxWeight == nil || p.maxWeight.Sign() < 1:
		return errors.New("the largest weight (MaxWeight) must be at least 1")
	case p.versions < 1:
		return errors.New("there must be at least one version")
	}
	return nil
}

// check is the one test of whether parameters are secure and give exact results.
func (p *parameters) check() error {
	if err := p.checkInputs(); err != nil {
		return err
	}
	switch {
	case p.columns > maxColumns:
		return fmt.Errorf("there are more than %d columns", maxColumns)
	case modulusBound(p.n) == 0:
		return fmt.Errorf("%d is not an allowed ring degree", p.n)
	case p.limbs() < 1 || p.limbs() > maxLimbs:
		return fmt.Errorf("there must be 2 to %d primes", maxLimbs+1)
	case p.primeBits() < minPrimeBits || p.primeBits() > kernel.MaxBits:
		return fmt.Errorf("the primes must have %d to %d bits", minPrimeBits, kernel.MaxBits)
	}
	for j, q := range p.primes {
		if bits.Len64(uint64(q)) != p.primeBits() || j > 0 && q <= p.primes[j-1] {
			return errors.New("the primes must be of one size and in rising order")
		}
		if q%int64(2*p.n) != 1 || !isPrime(q) {
			return fmt.Errorf("%d is not a prime that suits the ring", q)
		}
	}
	switch {
	case product(p.primes).BitLen() > modulusBound(p.n):
		return fmt.Errorf("a modulus above %d bits is insecure at ring degree %d", modulusBound(p.n), p.n)
	case !p.sigma1.Valid() || !p.sigma2.Valid() || !p.sigma3.Valid():
		return errors.New("a width is beyond the sampler")
	case p.sigma1.Variance().Cmp(p.leastVariance1()) < 0,
		p.sigma2.Variance().Cmp(leastVariance2()) < 0,
		p.sigma3.Variance().Cmp(p.leastVariance3()) < 0:
		return errors.New("a width is too narrow to be secure")
	case p.maxWeight.BitLen() > modulusBound(p.n) || p.modulus().Cmp(p.leastModulus()) < 0:
		return errors.New("the modulus is too small for exact results")
	}
	return nil
}

// isPrime is exact below 2^64. The Fermat test only saves time.
func isPrime(q int64) bool {
	return kernel.Pow(2, q-1, q) == 1 && big.NewInt(q).ProbablyPrime(0)
}

func (p *parameters) encode() []byte {
	b := appendShort(nil, []byte(p.deployment))
	b = binary.BigEndian.AppendUint16(b, uint16(p.columns))
	b = binary.BigEndian.AppendUint64(b, uint64(p.maxValue))
	b = appendShort(b, p.maxWeight.Bytes())
	b = binary.BigEndian.AppendUint64(b, p.versions)
	b = binary.BigEndian.AppendUint32(b, uint32(p.n))
	for _, w := range []kernel.Width{p.sigma1, p.sigma2, p.sigma3} {
		b = append(binary.BigEndian.AppendUint16(b, w.Mantissa), w.Shift)
	}
	b = append(b, byte(len(p.primes)))
	for _, q := range p.primes {
		b = binary.BigEndian.AppendUint64(b, uint64(q))
	}
	return b
}

func decodeParameters(body []byte) (parameters, error) {
	r := reader{rest: body}
	var p parameters
	p.deployment = string(r.short())
	p.columns = int(r.number(2))
	p.maxValue = int64(r.number(8))
	p.maxWeight = new(big.Int).SetBytes(r.short())
	p.versions = r.number(8)
	p.n = int(r.number(4))
	for _, w := range []*kernel.Width{&p.sigma1, &p.sigma2, &p.sigma3} {
		w.Mantissa, w.Shift = uint16(r.number(2)), uint8(r.number(1))
	}
	for range r.number(1) {
		p.primes = append(p.primes, int64(r.number(8)))
	}
	if !r.done() || !slices.Equal(p.encode(), body) {
		return p, fmt.Errorf("%w: the parameters are not in their standard form", scheme.ErrMalformed)
	}
	if err := p.check(); err != nil {
		return p, fmt.Errorf("%w: these parameters are refused: %w", scheme.ErrMalformed, err)
	}
	return p, nil
}
