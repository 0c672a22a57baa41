package kernel

import (
	"math"
	"math/big"
)

// TailCut is the number of standard deviations that no sample reaches.
const TailCut = 14

// Width is a standard deviation σ0·2^Shift, where σ0 = Mantissa/2^15 lies in [1, 2).
type Width struct {
	Mantissa uint16
	Shift    uint8
}

const mantissaOne = 1 << 15

// WidthAtLeast returns the least Width whose square is at least variance, which
// must be 1 or more. It reports false if the sampler cannot go so wide.
func WidthAtLeast(variance *big.Rat) (Width, bool) {
	scaled := new(big.Int).Lsh(variance.Num(), 30)
	root := SqrtUp(divideUp(scaled, variance.Denom()))
	shift := root.BitLen() - 16
	if shift >= 63 {
		return Width{}, false
	}
	mantissa := divideUp(root, new(big.Int).Lsh(big.NewInt(1), uint(shift))).Uint64()
	if mantissa == 2*mantissaOne {
		mantissa, shift = mantissaOne, shift+1
	}
	w := Width{Mantissa: uint16(mantissa), Shift: uint8(shift)}
	return w, w.Valid()
}

// SqrtUp returns ⌈√x⌉.
func SqrtUp(x *big.Int) *big.Int {
	root := new(big.Int).Sqrt(x)
	if new(big.Int).Mul(root, root).Cmp(x) < 0 {
		root.Add(root, big.NewInt(1))
	}
	return root
}

func divideUp(x, y *big.Int) *big.Int {
	sum := new(big.Int).Add(x, y)
	return sum.Div(sum.Sub(sum, big.NewInt(1)), y)
}

// Valid reports whether w is in normal form and TailCut·σ fits an int64.
func (w Width) Valid() bool {
	cut := big.NewInt(TailCut * int64(w.Mantissa))
	return w.Mantissa >= mantissaOne && cut.BitLen()+int(w.Shift)-15 <= 63
}

// Variance returns σ² exactly.
func (w Width) Variance() *big.Rat {
	square := big.NewInt(int64(w.Mantissa) * int64(w.Mantissa))
	return new(big.Rat).SetFrac(square.Lsh(square, 2*uint(w.Shift)), big.NewInt(mantissaOne*mantissaOne))
}

// Float returns σ exactly.
func (w Width) Float() float64 { return math.Ldexp(float64(w.Mantissa), int(w.Shift)-15) }
