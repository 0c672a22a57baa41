package lwe

import "math/big"

// lattice is a basis with its Gram–Schmidt vectors. It is written for a handful
// of dimensions, not for speed.
type lattice struct {
	basis      bigMatrix
	orthogonal [][]*big.Float
}

func newFloat() *big.Float { return new(big.Float).SetPrec(320) }

func floats(v bigVector) []*big.Float {
	out := make([]*big.Float, len(v))
	for i := range v {
		out[i] = newFloat().SetInt(&v[i])
	}
	return out
}

func floatDot(a, b []*big.Float) *big.Float {
	sum := newFloat()
	for i := range a {
		sum.Add(sum, newFloat().Mul(a[i], b[i]))
	}
	return sum
}

// coefficient is v's coordinate along the j-th Gram–Schmidt vector.
func (l *lattice) coefficient(v []*big.Float, j int) *big.Float {
	return newFloat().Quo(floatDot(v, l.orthogonal[j]), floatDot(l.orthogonal[j], l.orthogonal[j]))
}

// projected returns v less its part in the span of the first count basis vectors.
func (l *lattice) projected(v bigVector, count int) []*big.Float {
	out := floats(v)
	for j := range count {
		c := l.coefficient(out, j)
		for i := range out {
			out[i].Sub(out[i], newFloat().Mul(c, l.orthogonal[j][i]))
		}
	}
	return out
}

// subtractNearest is Babai's nearest plane, over the first count basis vectors.
func (l *lattice) subtractNearest(v bigVector, count int) {
	for j := count - 1; j >= 0; j-- {
		c := l.coefficient(floats(v), j)
		rounded, _ := c.Add(c, big.NewFloat(0.5*float64(c.Sign()))).Int(nil)
		for i := range v {
			v[i].Sub(&v[i], new(big.Int).Mul(rounded, &l.basis[j][i]))
		}
	}
}

// lll reduces basis in place, by the algorithm of Lenstra, Lenstra and Lovász.
func lll(basis bigMatrix) *lattice {
	l := &lattice{basis, make([][]*big.Float, len(basis))}
	for k := 0; k < len(basis); k++ {
		l.subtractNearest(basis[k], k)
		l.orthogonal[k] = l.projected(basis[k], k)
		if k == 0 {
			continue
		}
		swapped, before := l.projected(basis[k], k-1), l.orthogonal[k-1]
		if ratio, _ := newFloat().Quo(floatDot(swapped, swapped), floatDot(before, before)).Float64(); ratio < 0.99 {
			basis[k-1], basis[k] = basis[k], basis[k-1]
			k -= 2
		}
	}
	return l
}
