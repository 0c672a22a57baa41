package lwe

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"math/bits"

	"github.com/ehrshare/ehrshare/scheme"
)

// params are the numbers of the paper's pp. The widths are rounded up to whole
// numbers, so that they can be stored exactly.
type params struct {
	deployment string
	l1, l2     int   // columns, and one more than the bound 𝒩 on institutions
	maxX, maxY int64 // |x_i| ≤ X and |y_i| ≤ Y
	versions   uint64

	literal                bool
	n, m                   int
	trapdoorLog, updateLog int // log2 of the two bases
	p                      uint64
	k                      int

	rho1, rho2, sigma1, sigma2 int
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// logP is ⌈log p⌉.
func (p *params) logP() int { return bits.Len64(p.p) }

// h is the number of digits that BitD makes of one residue.
func (p *params) h() int { return ceilDiv(p.logP(), p.updateLog) }

// gadgetWidth is the number of columns of the trapdoor's gadget matrix G.
func (p *params) gadgetWidth() int { return p.n * ceilDiv(p.logP(), p.trapdoorLog) }

// results is K, the number of values that ⟨x, y⟩ can take.
func (p *params) results() float64 {
	return float64(2*float64(p.l1)*float64(p.maxX)*float64(p.maxY)) + 1
}

// delta is Δ = ⌊p/K⌋.
func (p *params) delta() int64 { return int64(p.p) / (2*int64(p.l1)*p.maxX*p.maxY + 1) }

// differenceBound bounds the entries of (B_{ver+1} − B_ver)·x.
func (p *params) differenceBound() int64 { return 2 * cutoff(p.rho1) * int64(p.l1) * p.maxX }

// t is the number of bits in bin((B_{ver+1} − B_ver)·x).
func (p *params) t() int { return p.m * signedWidth(p.differenceBound()) }

func (p *params) recordBytes() int { return packedSize(p.m+p.l1, p.logP()) }

// batchSize keeps a ciphertext within 4 MiB, and its update to about a second.
func (p *params) batchSize() int { return min(max(4<<20/p.recordBytes(), 1), 256) }

// updateKeyBytes is the size of the hm × (m + l1) entries of an update key.
func (p *params) updateKeyBytes() int64 {
	return int64(p.m+p.l1) * int64(packedSize(p.h()*p.m, p.logP()))
}

// storedParams is the binary form of params. The deployment's name follows it.
type storedParams struct {
	L1, L2, N, M               uint32
	MaxX, MaxY                 int64
	Versions, P                uint64
	Literal                    bool
	TrapdoorLog, UpdateLog, K  uint8
	Rho1, Rho2, Sigma1, Sigma2 uint32
}

func (p *params) encode() []byte {
	stored := storedParams{
		L1: uint32(p.l1), L2: uint32(p.l2), N: uint32(p.n), M: uint32(p.m),
		MaxX: p.maxX, MaxY: p.maxY, Versions: p.versions, P: p.p, Literal: p.literal,
		TrapdoorLog: uint8(p.trapdoorLog), UpdateLog: uint8(p.updateLog), K: uint8(p.k),
		Rho1: uint32(p.rho1), Rho2: uint32(p.rho2), Sigma1: uint32(p.sigma1), Sigma2: uint32(p.sigma2),
	}
	data, _ := binary.Append(nil, binary.BigEndian, stored) // fails only for types of no fixed size
	return append(data, p.deployment...)
}

func decodeParams(body []byte) (params, error) {
	var stored storedParams
	size, err := binary.Decode(body, binary.BigEndian, &stored)
	if err != nil {
		return params{}, fmt.Errorf("%w: the parameters are cut short", scheme.ErrMalformed)
	}
	p := params{
		deployment: string(body[size:]),
		l1:         int(stored.L1), l2: int(stored.L2), n: int(stored.N), m: int(stored.M),
		maxX: stored.MaxX, maxY: stored.MaxY, versions: stored.Versions, p: stored.P, literal: stored.Literal,
		trapdoorLog: int(stored.TrapdoorLog), updateLog: int(stored.UpdateLog), k: int(stored.K),
		rho1: int(stored.Rho1), rho2: int(stored.Rho2), sigma1: int(stored.Sigma1), sigma2: int(stored.Sigma2),
	}
	if !p.plausible() {
		return params{}, fmt.Errorf("%w: the planner cannot have chosen these parameters; plan them again", scheme.ErrMalformed)
	}
	return p, nil
}

// plausible reports whether the planner could have chosen p, here or on a
// machine whose floating point rounds otherwise.
func (p *params) plausible() bool {
	in := func(v, low, high int) bool { return low <= v && v <= high }
	if !in(p.l1, 1, maxColumns) || !in(p.l2, 2, maxInstitutions+1) || !in(p.n, 1, maxN) ||
		!in(p.trapdoorLog, 1, maxBaseLog) || !in(p.updateLog, 1, maxBaseLog) || !in(p.logP(), minLogP, maxLogP) ||
		!in(p.m, p.leastM(), maxM) || p.maxX < 1 || p.maxY < 1 || p.versions < 1 ||
		!new(big.Int).SetUint64(p.p).ProbablyPrime(0) {
		return false
	}
	want := *p
	want.setWidths()
	near := func(a, b int) bool { return math.Abs(float64(a-b)) <= 1 }
	return near(p.rho1, want.rho1) && near(p.rho2, want.rho2) && near(p.sigma1, want.sigma1) &&
		near(p.sigma2, want.sigma2) && in(p.k, 3, want.k+1) && p.qHeadroom() > 0.99 &&
		p.pHeadroom() > 0.99 && p.updateKeyBytes() <= maxUpdateKeyBytes
}
