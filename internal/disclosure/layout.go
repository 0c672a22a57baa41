package disclosure

import (
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// A column with no Spread is judged by how planning lays columns out.

// guessSpread is told whether planning had room for spare decimals.
func guessSpread(c schema.Column, spare bool) (unit, deviation *big.Rat) {
	limit := limitOf(c)
	if unit, deviation, ok := codedSpread(c, limit); ok {
		return unit, deviation
	}
	places := c.Decimals
	if spare {
		places -= spareDecimals(c)
	}
	return decimal.Shift(big.NewRat(1, 1), -places), limit.Quo(limit, big.NewRat(headroom*largestDeviation, 1))
}

func limitOf(c schema.Column) *big.Rat {
	if limit, ok := new(big.Rat).SetString(c.Max); ok {
		return limit
	}
	return new(big.Rat)
}

// large reports whether the sample had values above 10.
func large(c schema.Column) bool { return limitOf(c).Cmp(big.NewRat(10*headroom, 1)) > 0 }

// spareDecimals is how many planning may have added: two to a fraction, and one to a large whole number.
func spareDecimals(c schema.Column) int {
	switch {
	case c.Rounded:
		return 0
	case c.Decimals > 2:
		return 2
	case c.Decimals == 1 && large(c):
		return 1
	}
	return 0
}

// hasSpareDecimals goes by the majority. Planning adds them to all columns or to
// none, but settings can override it for some.
func hasSpareDecimals(columns []schema.Column) bool {
	balance := 0
	for _, c := range columns {
		if spareDecimals(c) > 0 {
			balance++
		} else if len(c.Codes) == 0 && (c.Decimals == 2 || c.Decimals == 0 && large(c)) {
			balance--
		}
	}
	return balance >= 0
}

// codedSpread fails unless the column is a category: one that takes other numbers too has headroom.
func codedSpread(c schema.Column, limit *big.Rat) (unit, deviation *big.Rat, ok bool) {
	var codes []*big.Int
	for _, text := range c.Codes {
		if code, ok := new(big.Rat).SetString(text); ok {
			codes = append(codes, decimal.Nearest(decimal.Shift(code, c.Decimals)))
		}
	}
	step, span, largest := new(big.Int), new(big.Int), new(big.Int)
	if len(codes) > 0 {
		low, high := slices.MinFunc(codes, (*big.Int).Cmp), slices.MaxFunc(codes, (*big.Int).Cmp)
		for _, code := range codes {
			step.GCD(nil, nil, step, new(big.Int).Sub(code, low))
		}
		span.Sub(high, low)
		largest.Abs(slices.MaxFunc(codes, (*big.Int).CmpAbs))
	}
	value := func(encoded *big.Int, times *big.Rat) *big.Rat {
		return decimal.Shift(times.Mul(times, new(big.Rat).SetInt(encoded)), -c.Decimals)
	}
	if step.Sign() == 0 || limit.Cmp(value(largest, big.NewRat(2, 1))) > 0 {
		return nil, nil, false
	}
	// The codes are taken to span four deviations.
	return value(step, big.NewRat(1, 1)), value(span, big.NewRat(1, 4)), true
}
