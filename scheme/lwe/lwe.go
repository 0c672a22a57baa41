// Package lwe is IPFE-FR as Han, Han, Chen and Sun construct it (arXiv
// 2509.07804, figure "The concrete construction of lattice-based IPFE-FR").
//
// It is INSECURE, and exists to study and reproduce the paper. The dimensions
// that it can run at are far too small for LWE to be hard, and the construction
// has weaknesses at any size. Protect real data with package ring.
//
// Names follow the paper, and so do widths: each is a Gaussian parameter, √(2π)
// times the standard deviation. docs/lwe.md lists every departure from the
// printed text.
package lwe

import (
	"crypto/sha256"
	"fmt"
	"math/big"
	"strconv"
	"sync"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// Options picks the form of the construction. The zero value is the compact
// form at the paper's n = 64.
type Options struct {
	// Literal asks for base 2 and m = 2n·⌈log p⌉, as printed. At n = 64 an update
	// key then takes gigabytes. The compact form has m = 2n + n·⌈log_base p⌉.
	Literal bool

	// N is the LWE dimension n. Zero picks 64.
	N int

	// M is the width m of A. Zero picks the least that the form allows.
	M int

	// TrapdoorBase and UpdateBase are the bases of the trapdoor's gadget and of
	// BitD and PowerT: powers of two up to 256. Zero picks 2 in the literal form,
	// and otherwise the base from 32 to 256 that gives the smallest update key.
	TrapdoorBase, UpdateBase int
}

// NewInsecure plans parameters that hold req. Unless req says otherwise, they
// allow 16 versions and 10 institutions. If nothing fits, the error wraps
// [scheme.ErrInfeasible].
func NewInsecure(req scheme.Requirements, opts Options) (scheme.Scheme, error) {
	p, err := plan(req, opts)
	if err != nil {
		return nil, err
	}
	return newSuite(p), nil
}

// LoadInsecure restores a suite from the result of its MarshalBinary.
func LoadInsecure(data []byte) (scheme.Scheme, error) {
	h, body, err := frame.Open(data)
	if err != nil {
		return nil, err
	}
	if h.Suite != frame.LWE || h.Kind != frame.Parameters {
		return nil, fmt.Errorf("%w: these are not parameters of the lwe suite", scheme.ErrForeign)
	}
	p, err := decodeParams(body)
	if err != nil {
		return nil, err
	}
	s := newSuite(p)
	if h != s.header(frame.Parameters, scheme.Epoch{}) {
		return nil, fmt.Errorf("%w: the parameters do not match their header", scheme.ErrMalformed)
	}
	return s, nil
}

// suite is the paper's pp, less the directory pd, whose entries travel in the
// function keys.
type suite struct {
	params
	id [16]byte

	zp     field
	q      *big.Int // p^k
	qOverP *big.Int // p^(k−1)

	// The samplers of D_{Z,σ1} and D_{Z,σ2}. Their tables are built on first use,
	// so that planning stays cheap.
	noise1, noise2 func() *gaussian
}

func newSuite(p params) *suite {
	s := &suite{params: p, zp: field(p.p)}
	digest := sha256.Sum256(p.encode())
	copy(s.id[:], digest[:])
	s.qOverP = new(big.Int).Exp(s.zp.modulus(), big.NewInt(int64(p.k-1)), nil)
	s.q = new(big.Int).Mul(s.qOverP, s.zp.modulus())
	s.noise1 = sync.OnceValue(func() *gaussian { return newGaussian(float64(p.sigma1)) })
	s.noise2 = sync.OnceValue(func() *gaussian { return newGaussian(float64(p.sigma2)) })
	return s
}

func (s *suite) Name() string { return "lwe" }

func (s *suite) Limits() scheme.Limits {
	return scheme.Limits{
		Requirements: scheme.Requirements{
			Deployment:      s.deployment,
			Columns:         s.l1,
			MaxValue:        s.maxY,
			MaxWeight:       big.NewInt(s.maxX),
			MaxVersions:     s.versions,
			MaxInstitutions: s.l2 - 1,
		},
		BatchSize:       s.batchSize(),
		CiphertextBytes: frame.Overhead + countSize + int64(s.batchSize()*s.recordBytes()),
		UpdateKeyBytes:  frame.Overhead + sha256.Size + s.updateKeyBytes(),
		GroupKeyBytes:   frame.Overhead + s.groupKeyBytes(),
		UpdateInfoBytes: frame.Overhead + s.updateInfoBytes(),
	}
}

func (s *suite) Describe() []scheme.Fact {
	form := "compact"
	if s.literal {
		form = "literal"
	}
	number := func(name string, value int) scheme.Fact {
		return scheme.Fact{Name: name, Value: strconv.Itoa(value)}
	}
	return []scheme.Fact{
		{Name: "security", Value: "none: for study only"},
		{Name: "form", Value: form},
		number("n", s.n), number("m", s.m),
		{Name: "p", Value: strconv.FormatUint(s.p, 10)},
		number("k", s.k), number("l1", s.l1), number("l2", s.l2),
		number("trapdoor base", 1<<s.trapdoorLog), number("update base", 1<<s.updateLog),
		number("h", s.h()), number("t", s.t()),
		number("ρ1", s.rho1), number("ρ2", s.rho2), number("σ1", s.sigma1), number("σ2", s.sigma2),
	}
}

func (s *suite) MarshalBinary() ([]byte, error) {
	body := s.encode()
	return frame.Finish(append(frame.Begin(s.header(frame.Parameters, scheme.Epoch{}), len(body)), body...)), nil
}

func (s *suite) header(kind frame.Kind, epoch scheme.Epoch) frame.Header {
	return frame.Header{Suite: frame.LWE, Kind: kind, Parameters: s.id, Epoch: epoch}
}
