// Package decimal does exact arithmetic on numbers that are written in base ten.
package decimal

import "math/big"

// Shift returns r·10^places, which may be r itself.
func Shift(r *big.Rat, places int) *big.Rat {
	if places == 0 {
		return r
	}
	power := new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(places, -places))), nil))
	if places < 0 {
		return power.Quo(r, power)
	}
	return power.Mul(r, power)
}

// Places is how many decimals hold r, if any number of them does.
func Places(r *big.Rat) int {
	places, _ := r.FloatPrec()
	return places
}

// Plain writes a decimal in full, without an exponent.
func Plain(r *big.Rat) string { return r.FloatString(Places(r)) }

// Nearest rounds halves away from zero.
func Nearest(r *big.Rat) *big.Int {
	twice := new(big.Int).Lsh(r.Num(), 1)
	twice.Add(twice, new(big.Int).Mul(r.Denom(), big.NewInt(int64(r.Sign()))))
	return twice.Quo(twice, new(big.Int).Lsh(r.Denom(), 1))
}

// Ceiling rounds up r, which is not negative.
func Ceiling(r *big.Rat) *big.Int {
	whole := new(big.Int).Quo(r.Num(), r.Denom())
	if !r.IsInt() {
		whole.Add(whole, big.NewInt(1))
	}
	return whole
}

// Magnitude is the m with 10^(m-1) ≤ |r| < 10^m, for r other than 0.
func Magnitude(r *big.Rat) int {
	m := len(new(big.Int).Abs(r.Num()).String()) - len(r.Denom().String())
	if scaled := Shift(r, -m); scaled.Num().CmpAbs(scaled.Denom()) >= 0 {
		m++
	}
	return m
}

// RoundUp keeps some significant digits of r, which is above 0.
func RoundUp(r *big.Rat, significant int) *big.Rat {
	places := significant - Magnitude(r)
	return Shift(new(big.Rat).SetInt(Ceiling(Shift(r, places))), -places)
}
