package lwe

import (
	"math/big"
	"math/bits"
)

// field is Z_p, for a prime p below 2^61.
type field uint64

// vector holds residues in [0, p). Short integer vectors, such as the columns of
// Z, are held as residues too, and centre gives them back.
type vector []uint64

// matrix is a list of columns.
type matrix []vector

// lazyTerms is the number of products that 128 bits can add up unreduced.
const lazyTerms = 64

func newMatrix(rows, columns int) matrix {
	entries := make(vector, rows*columns)
	m := make(matrix, columns)
	for j := range m {
		m[j] = entries[j*rows : (j+1)*rows : (j+1)*rows]
	}
	return m
}

func (m matrix) transposed() matrix {
	t := newMatrix(len(m), len(m[0]))
	for j, column := range m {
		for i, v := range column {
			t[i][j] = v
		}
	}
	return t
}

func (f field) modulus() *big.Int { return new(big.Int).SetUint64(uint64(f)) }

// residue reduces v, which must lie in (−p, p).
func (f field) residue(v int64) uint64 { return uint64(v + v>>63&int64(f)) }

// centre lifts v to (−p/2, p/2).
func (f field) centre(v uint64) int64 {
	if v > uint64(f)/2 {
		return int64(v) - int64(f)
	}
	return int64(v)
}

func (f field) add(a, b uint64) uint64 { return f.residue(int64(a+b) - int64(f)) }
func (f field) sub(a, b uint64) uint64 { return f.residue(int64(a) - int64(b)) }

func (f field) mul(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return bits.Rem64(hi, lo, uint64(f))
}

// div returns a/b for a non-zero b.
func (f field) div(a, b uint64) uint64 {
	inverse := new(big.Int).SetUint64(b)
	return f.mul(a, inverse.ModInverse(inverse, f.modulus()).Uint64())
}

// dot returns ⟨a, b⟩.
func (f field) dot(a, b vector) uint64 {
	var sum uint64
	for len(a) > 0 {
		count := min(len(a), lazyTerms)
		hi, lo := wideDot(a[:count], b[:count])
		sum = f.add(sum, bits.Rem64(hi, lo, uint64(f)))
		a, b = a[count:], b[count:]
	}
	return sum
}

// wideDot is where UptKeyGen and CTUpdate spend their time, hence the unrolling.
func wideDot(a, b vector) (hi, lo uint64) {
	i := 0
	for ; i+4 <= len(a); i += 4 {
		x, y := (*[4]uint64)(a[i:i+4]), (*[4]uint64)(b[i:i+4])
		hi, lo = mulAdd(hi, lo, x[0], y[0])
		hi, lo = mulAdd(hi, lo, x[1], y[1])
		hi, lo = mulAdd(hi, lo, x[2], y[2])
		hi, lo = mulAdd(hi, lo, x[3], y[3])
	}
	for ; i < len(a); i++ {
		hi, lo = mulAdd(hi, lo, a[i], b[i])
	}
	return hi, lo
}

func mulAdd(hi, lo, a, b uint64) (uint64, uint64) {
	productHi, productLo := bits.Mul64(a, b)
	lo, carry := bits.Add64(lo, productLo, 0)
	hi, _ = bits.Add64(hi, productHi, carry)
	return hi, lo
}

// transposeTimes returns Mᵀ·v.
func (f field) transposeTimes(m matrix, v vector) vector {
	out := make(vector, len(m))
	for j, column := range m {
		out[j] = f.dot(column, v)
	}
	return out
}

// times returns M·v.
func (f field) times(m matrix, v vector) vector {
	hi, lo := make(vector, len(m[0])), make(vector, len(m[0]))
	for j, column := range m {
		for i, entry := range column {
			hi[i], lo[i] = mulAdd(hi[i], lo[i], entry, v[j])
		}
		// The reduced sum takes up the room of one term.
		if (j+1)%(lazyTerms-1) == 0 || j == len(m)-1 {
			for i := range lo {
				hi[i], lo[i] = 0, bits.Rem64(hi[i], lo[i], uint64(f))
			}
		}
	}
	return lo
}

// product returns A·B.
func (f field) product(a, b matrix) matrix {
	rows := a.transposed()
	out := make(matrix, len(b))
	for j, column := range b {
		out[j] = f.transposeTimes(rows, column)
	}
	return out
}

func (f field) plus(a, b vector) vector {
	return entrywise(a, func(i int, v uint64) uint64 { return f.add(v, b[i]) })
}

func (f field) minus(a, b vector) vector {
	return entrywise(a, func(i int, v uint64) uint64 { return f.sub(v, b[i]) })
}

func (f field) scaled(c uint64, a vector) vector {
	return entrywise(a, func(_ int, v uint64) uint64 { return f.mul(c, v) })
}

// shifted returns a + (c, …, c).
func (f field) shifted(a vector, c uint64) vector {
	return entrywise(a, func(_ int, v uint64) uint64 { return f.add(v, c) })
}

func entrywise(a vector, op func(i int, v uint64) uint64) vector {
	out := make(vector, len(a))
	for i, v := range a {
		out[i] = op(i, v)
	}
	return out
}
