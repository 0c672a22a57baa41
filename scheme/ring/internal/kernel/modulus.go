// Package kernel holds the inner loops of the ring suite: arithmetic in
// Z_q[t]/(t^N + 1) for one prime q, bit packing, and Gaussian sampling.
//
// Each loop has a portable form, an AVX2 form and an AVX-512 IFMA form, which
// give the same results. None branches on, or indexes by, a coefficient.
//
// A residue is an int64 in [0, q). A row is a sequence of residues packed into bytes.
package kernel

import "math/bits"

//go:generate go run -C _asm . -set AVX2 -out ../avx2_amd64.s -stubs ../avx2_amd64.go -pkg kernel
//go:generate go run -C _asm . -set AVX512 -out ../avx512_amd64.s -stubs ../avx512_amd64.go -pkg kernel

// MaxBits bounds a prime's size, so that 4q fits the 52 bits of IFMA and of a double's mantissa.
const MaxBits = 50

const (
	lanes  = 8 // words in a group: one AVX-512 register, or two of AVX2
	mask52 = 1<<52 - 1
)

// Modulus is a prime with the tables for one ring degree. It is safe for concurrent use.
type Modulus struct {
	q    uint64
	qInv uint64 // 1/q mod 2^52
	nInv int64  // 1/N mod q
	rInv int64  // 1/2^52 mod q
	bits int
	path Path

	forward, inverse twiddles
	layout           layout
}

// NewModulus prepares a prime q of 16 to MaxBits bits with q ≡ 1 mod 2n, where
// n is a power of two from 32 to 2^14.
func NewModulus(q int64, n int, path Path) *Modulus {
	m := &Modulus{q: uint64(q), bits: bits.Len64(uint64(q)), path: path}
	m.qInv = m.q // right in 3 bits; each Newton step doubles that
	for range 5 {
		m.qInv *= 2 - m.q*m.qInv
	}
	m.qInv &= mask52
	m.nInv, m.rInv = m.Invert(int64(n)), m.Invert(1<<52)
	psi := m.root(n)
	m.forward, m.inverse = m.newTwiddles(psi, n), m.newTwiddles(m.Invert(psi), n)
	m.layout = newLayout(m.bits, path)
	return m
}

// Q returns the prime.
func (m *Modulus) Q() int64 { return int64(m.q) }

// Pow returns base^exp mod q. It is for public numbers: its time depends on them.
func Pow(base, exp, q int64) int64 {
	result := int64(1)
	for ; exp > 0; exp >>= 1 {
		if exp&1 == 1 {
			result = mulMod(result, base, q)
		}
		base = mulMod(base, base, q)
	}
	return result
}

// Invert returns 1/a mod q, for a public a > 0.
func (m *Modulus) Invert(a int64) int64 { return Pow(a%m.Q(), m.Q()-2, m.Q()) }

func mulMod(a, b, q int64) int64 {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	return int64(bits.Rem64(hi, lo, uint64(q)))
}

// shoup returns ⌊w·2^64 / q⌋, with which mulLazy multiplies by w without dividing.
func (m *Modulus) shoup(w int64) uint64 {
	quotient, _ := bits.Div64(uint64(w), 0, m.q)
	return quotient
}

// mulLazy returns a number in [0, 2q) that is x·w mod q, for any x.
func mulLazy(x, w, wShoup, q uint64) int64 {
	estimate, _ := bits.Mul64(x, wShoup)
	return int64(x*w - estimate*q)
}

// fold maps [0, 2·bound) to [0, bound).
func fold(x, bound int64) int64 {
	x -= bound
	return x + x>>63&bound
}

// MulAdd adds w·src[k] to each residue acc[k]. src may hold any integers; w is
// a public residue.
func (m *Modulus) MulAdd(acc, src []int64, w int64) {
	src = src[:len(acc)]
	q := m.Q()
	// A negative source read as unsigned is 2^64 too large.
	wShoup := m.shoup(w)
	correction := q - int64(-(wShoup * m.q))
	done := m.mulAddVector(acc, src, w, correction)
	acc, src = acc[done:], src[done:]
	for k, x := range src {
		sum := acc[k] + mulLazy(uint64(x), uint64(w), wShoup, uint64(q)) + x>>63&correction
		acc[k] = fold(fold(sum, 2*q), q)
	}
}

// Mul sets dst[k] to the residue of w·src[k]. The two must not overlap.
func (m *Modulus) Mul(dst, src []int64, w int64) {
	clear(dst)
	m.MulAdd(dst, src, w)
}

// Centre replaces each residue by its representative in (−q/2, q/2).
func (m *Modulus) Centre(a []int64) {
	q := m.Q()
	for k, x := range a {
		a[k] = x - (q/2-x)>>63&q
	}
}

// Factor is a polynomial in NTT form times 2^52, as Dot multiplies by it.
type Factor []int64

// SetFactor makes dst stand for w times the polynomial with coefficients src.
func (m *Modulus) SetFactor(dst Factor, src []int64, w int64) {
	m.Mul(dst, src, mulMod(w, 1<<52, m.Q()))
	m.Forward(dst)
}

// MaxTerms bounds the length of a Dot, whose sum must stay under 8q after reduction.
const MaxTerms = 16

// Dot sets dst to Σ rows[j]·factors[j]. The rows and dst are whole polynomials in NTT form.
func (m *Modulus) Dot(dst []int64, rows [][]byte, factors []Factor) {
	if len(rows) == 0 || len(rows) > MaxTerms || len(rows) != len(factors) {
		panic("kernel: wrong number of terms")
	}
	for j := range rows {
		if len(rows[j]) != m.RowBytes(len(dst)) || len(factors[j]) != len(dst) {
			panic("kernel: a term has the wrong length")
		}
	}
	if m.dotVector(dst, rows, factors) {
		return
	}
	const chunk = 256
	var unpacked [chunk]int64
	var sums [chunk]struct{ hi, lo uint64 }
	q := m.Q()
	for at := 0; at < len(dst); at += chunk {
		n := min(chunk, len(dst)-at)
		clear(sums[:])
		for j, row := range rows {
			m.Unpack(unpacked[:n], row[m.RowBytes(at):])
			for k, f := range factors[j][at : at+n] {
				hi, lo := bits.Mul64(uint64(unpacked[k]), uint64(f))
				lo, carry := bits.Add64(lo, sums[k].lo, 0)
				hi, _ = bits.Add64(hi, sums[k].hi, carry)
				sums[k].hi, sums[k].lo = hi, lo
			}
		}
		for k, sum := range sums[:n] {
			// Montgomery reduction: subtract the multiple of q with the same low 52 bits.
			multiple, _ := bits.Mul64(sum.lo*m.qInv<<12, m.q)
			x := int64(sum.hi<<12|sum.lo>>52) - int64(multiple) + q
			dst[at+k] = fold(fold(fold(x, 4*q), 2*q), q)
		}
	}
}
