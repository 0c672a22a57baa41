package dataset

import "math/big"

// shifted returns r·10^places, which may be r itself.
func shifted(r *big.Rat, places int) *big.Rat {
	if places == 0 {
		return r
	}
	power := new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(places, -places))), nil))
	if places < 0 {
		return power.Quo(r, power)
	}
	return power.Mul(r, power)
}

// placesOf is how many decimals hold r, if any number of them does.
func placesOf(r *big.Rat) int {
	places, _ := r.FloatPrec()
	return places
}

// plain writes a decimal in full, without an exponent.
func plain(r *big.Rat) string { return r.FloatString(placesOf(r)) }

// nearest rounds halves away from zero.
func nearest(r *big.Rat) *big.Int {
	twice := new(big.Int).Lsh(r.Num(), 1)
	twice.Add(twice, new(big.Int).Mul(r.Denom(), big.NewInt(int64(r.Sign()))))
	return twice.Quo(twice, new(big.Int).Lsh(r.Denom(), 1))
}

// ceiling rounds up r, which is not negative.
func ceiling(r *big.Rat) *big.Int {
	whole := new(big.Int).Quo(r.Num(), r.Denom())
	if !r.IsInt() {
		whole.Add(whole, big.NewInt(1))
	}
	return whole
}

// magnitude is the m with 10^(m-1) ≤ |r| < 10^m, for r other than 0.
func magnitude(r *big.Rat) int {
	m := len(new(big.Int).Abs(r.Num()).String()) - len(r.Denom().String())
	if scaled := shifted(r, -m); scaled.Num().CmpAbs(scaled.Denom()) >= 0 {
		m++
	}
	return m
}

// roundUp keeps some significant digits of r, which is above 0.
func roundUp(r *big.Rat, significant int) *big.Rat {
	places := significant - magnitude(r)
	return shifted(new(big.Rat).SetInt(ceiling(shifted(r, places))), -places)
}
