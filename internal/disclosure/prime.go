package disclosure

import (
	"math/big"
	"math/bits"
)

// prime is a modulus between 2^primeBits and 2^(primeBits+1).
type prime uint64

const (
	primeBits        = 60
	firstPrime prime = 1<<61 - 1
)

func (p prime) big() *big.Int { return new(big.Int).SetUint64(uint64(p)) }

func (p prime) previous() prime {
	for p -= 2; !p.big().ProbablyPrime(0); p -= 2 { // exact below 2^64
	}
	return p
}

func (p prime) reduce(x *big.Int) uint64 {
	if !x.IsInt64() {
		return new(big.Int).Mod(x, p.big()).Uint64()
	}
	r := x.Int64() % int64(p)
	if r < 0 {
		r += int64(p)
	}
	return uint64(r)
}

func (p prime) inverse(x uint64) uint64 {
	v := new(big.Int).SetUint64(x)
	return v.ModInverse(v, p.big()).Uint64()
}

// addMul adds c·src to dst. Shoup's precomputed quotient keeps division out of the loop.
func (p prime) addMul(dst, src []uint64, c uint64) {
	if c %= uint64(p); c == 0 {
		return
	}
	quotient, _ := bits.Div64(c, 0, uint64(p))
	for i, x := range src {
		estimate, _ := bits.Mul64(x, quotient)
		sum := dst[i] + x*c - estimate*uint64(p) // below 3p
		sum = min(sum, sum-uint64(p))
		dst[i] = min(sum, sum-uint64(p))
	}
}

func (p prime) subMul(dst, src []uint64, c uint64) { p.addMul(dst, src, uint64(p)-c) }
