// Package ring is the default suite: IPFE-FR over Ring-LWE, with parameters
// inside the Homomorphic Encryption Standard's table for 128 bits.
//
// The construction is this project's own and has had no outside review.
// docs/cryptography.md describes it, in the letters that this package uses.
package ring

import (
	"crypto/sha256"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"sync"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// New plans the smallest parameters that meet req. It is cheap enough to search with.
//
// The error wraps [scheme.ErrInfeasible], and says what to lower, if no secure
// parameters are large enough, and [scheme.ErrRange] if a bound is not positive.
// MaxVersions defaults to 2^20. There is no bound on institutions.
func New(req scheme.Requirements) (scheme.Scheme, error) {
	p, err := plan(req)
	if err != nil {
		return nil, err
	}
	return newSuite(p, kernel.Best()), nil
}

// Load restores a suite from the result of its MarshalBinary. The bytes need
// not be trusted: parameters that are insecure, or too small for exact results,
// give [scheme.ErrMalformed].
func Load(params []byte) (scheme.Scheme, error) {
	h, body, err := frame.Open(params)
	if err != nil {
		return nil, err
	}
	if h.Suite != frame.Ring || h.Kind != frame.Parameters {
		return nil, fmt.Errorf("%w: these are not parameters of the ring suite", scheme.ErrForeign)
	}
	p, err := decodeParameters(body)
	if err != nil {
		return nil, err
	}
	s := newSuite(p, kernel.Best())
	if h != s.header(frame.Parameters, scheme.Epoch{}) {
		return nil, fmt.Errorf("%w: the parameters do not match their header", scheme.ErrMalformed)
	}
	return s, nil
}

// suite implements scheme.Scheme.
type suite struct {
	parameters
	id     [16]byte
	tables func() *tables // built on first use, so that planning stays cheap
}

// tables is what the algorithms derive from the parameters.
type tables struct {
	q  []*kernel.Modulus // the primes of Q
	qp []*kernel.Modulus // those, then P

	sigma1, sigma2, sigma3 *kernel.Gaussian

	crt     *crt
	rounder *rounder
	delta   *big.Int
}

func newSuite(p parameters, path kernel.Path) *suite {
	s := &suite{parameters: p}
	digest := sha256.Sum256(p.encode())
	copy(s.id[:], digest[:])
	s.tables = sync.OnceValue(func() *tables {
		t := &tables{
			sigma1: kernel.NewGaussian(p.sigma1, path),
			sigma2: kernel.NewGaussian(p.sigma2, path),
			sigma3: kernel.NewGaussian(p.sigma3, path),
			delta:  p.delta(),
		}
		for _, prime := range p.primes {
			t.qp = append(t.qp, kernel.NewModulus(prime, p.n, path))
		}
		t.q = t.qp[:p.limbs()]
		t.crt = newCRT(t.q, p.modulus())
		t.rounder = newRounder(t.crt, t.delta)
		return t
	})
	return s
}

func (s *suite) header(kind frame.Kind, epoch scheme.Epoch) frame.Header {
	return frame.Header{Suite: frame.Ring, Kind: kind, Parameters: s.id, Epoch: epoch}
}

func (s *suite) Name() string { return "ring" }

func (s *suite) MarshalBinary() ([]byte, error) {
	return s.newObject(frame.Parameters, scheme.Epoch{}, s.encode()).MarshalBinary()
}

func (s *suite) Limits() scheme.Limits {
	return scheme.Limits{
		Requirements: scheme.Requirements{
			Deployment:  s.deployment,
			Columns:     s.columns,
			MaxValue:    s.maxValue,
			MaxWeight:   new(big.Int).Set(s.maxWeight),
			MaxVersions: s.versions,
		},
		BatchSize:       s.n,
		CiphertextBytes: frame.Overhead + int64(s.ciphertextBytes(s.n)),
		UpdateKeyBytes:  frame.Overhead + s.updateKeyBytes(),
		GroupKeyBytes:   frame.Overhead + groupPublicHead + int64(s.columns)*int64(s.polyBytes()),
		UpdateInfoBytes: frame.Overhead + int64(s.updateInfoBytes()),
	}
}

func (s *suite) Describe() []scheme.Fact {
	power := func(w kernel.Width) string { return fmt.Sprintf("2^%.1f", math.Log2(w.Float())) }
	return []scheme.Fact{
		{Name: "ring degree", Value: strconv.Itoa(s.n)},
		{Name: "primes", Value: fmt.Sprintf("%d+1 of %d bits", s.limbs(), s.primeBits())},
		{Name: "modulus", Value: fmt.Sprintf("%d bits, of %d allowed for 128-bit security", product(s.primes).BitLen(), modulusBound(s.n))},
		{Name: "core-SVP", Value: ringProblem(s.n, product(s.primes)).coreSVP()},
		{Name: "secret width", Value: power(s.sigma1)},
		{Name: "noise width", Value: power(s.sigma3)},
	}
}
