package lwe

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"math/bits"

	"github.com/ehrshare/ehrshare/scheme"
)

const (
	defaultN            = 64
	defaultVersions     = 16
	defaultInstitutions = 10

	minLogP, maxLogP  = 16, 61 // 64 products of residues must fit in 128 bits
	maxBaseLog        = 8
	maxN, maxM        = 1 << 12, 1 << 20
	maxColumns        = 1 << 16
	maxInstitutions   = 256
	maxUpdateKeyBytes = 16 << 30

	// margin is the number of standard deviations of noise that must still decrypt.
	margin = 14

	// smoothing is the paper's ω(√log m): a width at which Z^m is smooth to within 2^−64.
	smoothing = 4.5
)

// plan picks the parameters with the smallest update key.
func plan(req scheme.Requirements, opts Options) (params, error) {
	shape, err := shapeOf(req, opts)
	if err != nil {
		return params{}, err
	}
	trapdoorLogs, err := baseLogs(opts.TrapdoorBase, opts.Literal)
	if err != nil {
		return params{}, err
	}
	updateLogs, err := baseLogs(opts.UpdateBase, opts.Literal)
	if err != nil {
		return params{}, err
	}

	var best params
	for _, shape.trapdoorLog = range trapdoorLogs {
		for _, shape.updateLog = range updateLogs {
			if p, ok := shape.withLeastP(opts.M); ok && (best.p == 0 || p.updateKeyBytes() < best.updateKeyBytes()) {
				best = p
			}
		}
	}
	switch {
	case best.p == 0 && opts.M != 0:
		return params{}, infeasible("no p that decrypts this data has a trapdoor with m = %d; raise m or leave it out", opts.M)
	case best.p == 0:
		return params{}, infeasible("%d columns with values up to %d and weights up to %d do not decrypt through %d versions "+
			"with a p of up to %d bits; lower one of these", shape.l1, shape.maxY, shape.maxX, shape.versions, maxLogP)
	case best.updateKeyBytes() > maxUpdateKeyBytes:
		return params{}, infeasible("an update key would take %d GB; lower n", best.updateKeyBytes()/1e9)
	}
	best.p = 1<<best.logP() - 1
	for !new(big.Int).SetUint64(best.p).ProbablyPrime(0) { // exact below 2^64
		best.p -= 2
	}
	return best, nil
}

func infeasible(format string, args ...any) error {
	return fmt.Errorf("%w in the lwe suite: %s, or use the ring suite, which holds far more",
		scheme.ErrInfeasible, fmt.Sprintf(format, args...))
}

// shapeOf checks the inputs, and fills in what does not depend on p.
func shapeOf(req scheme.Requirements, opts Options) (params, error) {
	switch {
	case req.Columns < 1 || req.MaxValue < 1 || req.MaxWeight == nil || req.MaxWeight.Sign() < 1:
		return params{}, fmt.Errorf("%w: Columns, MaxValue and MaxWeight must each be at least 1", scheme.ErrRange)
	case req.MaxInstitutions < 0:
		return params{}, fmt.Errorf("%w: MaxInstitutions is negative; 0 picks the default", scheme.ErrRange)
	case opts.N < 0 || opts.N > maxN || opts.M < 0 || opts.M > maxM:
		return params{}, fmt.Errorf("%w: n must be from 1 to %d and m from 1 to %d; 0 picks the default", scheme.ErrRange, maxN, maxM)
	case req.Columns > maxColumns:
		return params{}, infeasible("%d columns are too many; keep to %d", req.Columns, maxColumns)
	case req.MaxInstitutions > maxInstitutions:
		return params{}, infeasible("%d institutions are too many; keep to %d", req.MaxInstitutions, maxInstitutions)
	case !req.MaxWeight.IsInt64():
		return params{}, infeasible("weights of %d bits are wider than p; lower them", req.MaxWeight.BitLen())
	}
	return params{
		deployment: req.Deployment,
		l1:         req.Columns,
		l2:         cmp.Or(req.MaxInstitutions, defaultInstitutions) + 1,
		maxX:       req.MaxWeight.Int64(),
		maxY:       req.MaxValue,
		versions:   cmp.Or(req.MaxVersions, defaultVersions),
		literal:    opts.Literal,
		n:          cmp.Or(opts.N, defaultN),
	}, nil
}

// baseLogs lists log2 of each base that the planner may try.
func baseLogs(base int, literal bool) ([]int, error) {
	switch {
	case literal && base != 0 && base != 2:
		return nil, fmt.Errorf("%w: the literal form has base 2, not %d", scheme.ErrRange, base)
	case literal:
		return []int{1}, nil
	case base == 0:
		return []int{5, 6, 7, 8}, nil
	case base < 2 || base > 1<<maxBaseLog || base&(base-1) != 0:
		return nil, fmt.Errorf("%w: base %d is not a power of two from 2 to %d", scheme.ErrRange, base, 1<<maxBaseLog)
	}
	return []int{bits.TrailingZeros(uint(base))}, nil
}

// withLeastP completes p with the shortest modulus that decrypts. In place of the
// last prime before each power of two it tries a number a little below that prime.
func (p *params) withLeastP(m int) (params, bool) {
	c := *p
	for logP := minLogP; logP <= maxLogP; logP++ {
		c.p = 1<<logP - 512
		if c.m = cmp.Or(m, c.leastM()); c.m < c.leastM() {
			break
		}
		c.setWidths()
		if c.pHeadroom() >= 1 {
			return c, true
		}
	}
	return params{}, false
}

func (p *params) leastM() int {
	if p.literal {
		return 2 * p.n * p.logP()
	}
	return 2*p.n + p.gadgetWidth()
}

// lweWidth is the least whole αp above 2√n. The layer mod q has an α of its
// own, for which this is αq.
func (p *params) lweWidth() int { return int(2*sqrt(p.n)) + 1 }

// setWidths sets the four widths and k, as in the paper's "Setting Parameters".
func (p *params) setWidths() {
	sigma := func(l int) int { // 2C·αp·(√m + √n + √l), with C = 1/√(2π)
		return int(math.Ceil(2 * deviation(p.lweWidth()) * (sqrt(p.m) + sqrt(p.n) + sqrt(l))))
	}
	p.sigma1, p.sigma2 = sigma(p.l2), sigma(p.l1)
	p.rho2 = int(math.Ceil(max(math.Log2(float64(p.n)), smoothing)))

	// ρ1 must cover the gadget's width stretched by [R; I], or no perturbation
	// can make a preimage spherical. s1 bounds the spectral norm of R.
	s1 := p.trapdoorDeviation() * (sqrt(p.m-p.gadgetWidth()) + sqrt(p.gadgetWidth()) + 6)
	g := gadgetParameter(p.trapdoorLog)
	p.rho1 = int(math.Ceil(math.Sqrt(float64(g*g*(float64(s1*s1)+1)) + 2*smoothing*smoothing)))

	for p.k = 2; p.qHeadroom() < 1; {
		p.k++
	}
}

// qHeadroom is at least 1 when l2·p·σ1 + l2·√m·p·ρ2·σ1 ≤ p^(k−1)/4, the paper's
// first inequality.
func (p *params) qHeadroom() float64 {
	return math.Pow(float64(p.p), float64(p.k-2)) / 4 / (float64(p.l2) * float64(p.sigma1) * (1 + float64(sqrt(p.m)*float64(p.rho2))))
}

// pHeadroom is at least 1 when the heaviest function decrypts at the last
// version. It replaces the paper's second inequality, which ignores updates.
func (p *params) pHeadroom() float64 {
	noise := float64(p.maxX) * sqrt(p.l1) * p.noise(p.versions-1)
	return (float64(p.p)/p.results() - 1) / 2 / (margin * noise)
}

// noise is the standard deviation of μ' − Δ·⟨x, y⟩ per unit of ‖x‖, for a
// ciphertext and a key that have both been through the given number of updates.
func (p *params) noise(updates uint64) float64 {
	z := float64(float64(p.m) * math.Pow(deviation(p.rho1), 2)) // ‖Z·x‖² for ‖x‖ = 1
	variance := 1 + z                                           // e4 and Zᵀ·e3, in units of σ2²
	if updates > 0 {
		// An update replaces the error of c1 by BitD(c1)·E2, and adds to that of c2
		// both BitD(c1)·E3 and Zᵀ times the error that it replaced. The last error
		// meets the key Z + B_ver − B_1, which has three times the variance of Z.
		u := float64(updates)
		variance += float64(p.digitEnergy() * (u + float64((u-1)*z) + float64(3*z)))
	}
	return deviation(p.sigma2) * math.Sqrt(variance)
}

// digitEnergy is the mean of ‖BitD(c)‖² for a uniform c in Z_p^m.
func (p *params) digitEnergy() float64 {
	if p.updateLog == 1 {
		return float64(p.h()*p.m) / 2
	}
	centred := func(log int) float64 { return (math.Ldexp(1, 2*log) + 2) / 12 }
	whole := p.h() - 1 // the top digit has only the bits that are left
	return float64(p.m) * (float64(float64(whole)*centred(p.updateLog)) + centred(p.logP()-whole*p.updateLog))
}

// deviation converts a Gaussian parameter to a standard deviation.
func deviation(width int) float64 { return float64(width) / math.Sqrt(2*math.Pi) }

func sqrt(v int) float64 { return math.Sqrt(float64(v)) }
