package ring

import (
	"math/big"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// rowBytes returns the size of n packed residues.
func (p *parameters) rowBytes(n int) int { return (n*p.primeBits() + 7) / 8 }

// polyBytes returns the size of a whole polynomial mod Q: one row for each prime.
func (p *parameters) polyBytes() int { return p.limbs() * p.rowBytes(p.n) }

// polys is a sequence of packed polynomials mod Q, each cut to its first n entries.
type polys struct {
	data              []byte
	n, limbs, rowSize int
}

func (p *parameters) polys(data []byte, n int) polys {
	return polys{data: data, n: n, limbs: p.limbs(), rowSize: p.rowBytes(n)}
}

// row returns polynomial i modulo prime j.
func (p polys) row(i, j int) []byte { return p.data[(i*p.limbs+j)*p.rowSize:][:p.rowSize] }

// validPolys reports whether p is exactly count polynomials with every residue reduced.
func (s *suite) validPolys(p polys, count int) bool {
	if len(p.data) != count*p.limbs*p.rowSize {
		return false
	}
	for i := range count {
		for j, m := range s.tables().q {
			if !m.Valid(p.row(i, j), p.n) {
				return false
			}
		}
	}
	return true
}

// residues is an unpacked polynomial: one slice for each prime.
type residues [][]int64

func newResidues(limbs, n int) residues {
	all := make([]int64, limbs*n)
	r := make(residues, limbs)
	for j := range r {
		r[j] = all[j*n:][:n:n]
	}
	return r
}

// pack returns a polynomial mod Q, whole or cut, in its stored form.
func (s *suite) pack(r residues) []byte {
	n := len(r[0])
	p := s.polys(make([]byte, s.limbs()*s.rowBytes(n)), n)
	for j, m := range s.tables().q {
		m.Pack(p.row(0, j), r[j])
	}
	return p.data
}

// addWeighted adds Σ x_i·p_i to sum.
func (s *suite) addWeighted(sum residues, x scheme.Weights, p polys) {
	row := make([]int64, p.n)
	var quotient, remainder big.Int
	for j, m := range s.tables().q {
		q := big.NewInt(m.Q())
		for i, weight := range x {
			if weight.Sign() != 0 {
				m.Unpack(row, p.row(i, j))
				quotient.DivMod(weight, q, &remainder)
				m.MulAdd(sum[j], row, remainder.Int64())
			}
		}
	}
}

func residue(x *big.Int, m *kernel.Modulus) int64 {
	return new(big.Int).Mod(x, big.NewInt(m.Q())).Int64()
}

// worker is the scratch space of one goroutine.
type worker struct {
	*suite
	sampler                kernel.Sampler
	secret, noise, sum, at []int64
	factor                 kernel.Factor
}

func (s *suite) newWorker() *worker {
	r := newResidues(5, s.n)
	return &worker{suite: s, secret: r[0], noise: r[1], sum: r[2], at: r[3], factor: r[4]}
}

// expand fills dst with the polynomial of width σ1 that seed gives for a purpose.
func (w *worker) expand(dst []int64, seed key, p purpose, version uint64, i, j int) {
	w.sampler.Reset(w.tables().sigma1, w.streamKey(seed, p, version, i, j))
	w.sampler.Read(dst)
}

// packSample packs the NTT form of row·w.factor + w.sum, where w.sum holds
// coefficients: a Ring-LWE sample modulo one prime.
func (w *worker) packSample(dst []byte, m *kernel.Modulus, row []byte) {
	m.Forward(w.sum)
	m.Dot(w.at, [][]byte{row}, []kernel.Factor{w.factor})
	m.MulAdd(w.sum, w.at, 1)
	m.Pack(dst, w.sum)
}

// eachColumn shares the columns among all cores. Each goroutine calls start
// once, and then the function that it returns for each column that it takes.
func (s *suite) eachColumn(start func(w *worker) func(i int)) { s.eachOf(s.columns, start) }

// eachOf is eachColumn for the numbers below count.
func (s *suite) eachOf(count int, start func(w *worker) func(i int)) {
	var next atomic.Int64
	var group sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), count) {
		do := start(s.newWorker())
		group.Go(func() {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	group.Wait()
}
