package sizing

import (
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/scheme"
)

// precisionDigits is how far a later weight may exceed its precision: ±10 at 0.01.
const precisionDigits = 3

// trim gives back, where data comes first, the room for weights that no ordinary
// precision would use and that costs anything to keep.
func (p *planner) trim(a *attempt) *attempt {
	if p.priority != DataFirst {
		return a
	}
	enough := slices.MaxFunc([]*big.Int{p.wantedWeight(a, leastWeightDigits), weightForPrecision(a)}, (*big.Int).Cmp)
	if enough.Cmp(a.needed.MaxWeight) >= 0 {
		return a
	}
	least := p.try(a, enough)
	if least == nil {
		return a
	}
	key := least.scheme.Limits().UpdateKeyBytes
	return p.widen(least, func(b *attempt) bool { return b != nil && b.scheme.Limits().UpdateKeyBytes <= key })
}

// weightForPrecision is the largest integer weight of any function whose precision
// is 10^−k and whose weights are within 10^(precisionDigits − k).
//
// Rounding the weights moves a result by up to half the sum of the columns' limits,
// in the result's own units, and may take a quarter of the precision. So a result
// needs k decimals, and as many more as twice that sum has digits.
func weightForPrecision(a *attempt) *big.Int {
	sum, fewest := new(big.Int), number.MaxDecimals
	for _, s := range a.scales {
		sum.Add(sum, new(big.Int).SetUint64(s.Limit))
		fewest = min(fewest, s.Decimals)
	}
	digits := len(sum.Lsh(sum, 1).String())
	return decimal.Ceiling(decimal.Shift(big.NewRat(1, 1), digits+precisionDigits-fewest))
}

// fewerPrimes moves to the next size of batch if that saves a quarter of the work.
// At the top of a ring's range its primes are many and small, and the next ring
// holds more with few. But that doubles what a short batch takes, and what a
// revocation keeps, so the samples have to show that batches will be full.
func (p *planner) fewerPrimes(a *attempt) *attempt {
	limits := a.scheme.Limits()
	fills := func(batch int) bool {
		return slices.ContainsFunc(p.needs, func(n Need) bool { return n.Cells >= batch })
	}
	if !fills(limits.BatchSize + 1) {
		return a
	}
	top := p.widen(a, func(b *attempt) bool { return b != nil && b.scheme.Limits().BatchSize == limits.BatchSize })
	next := p.try(a, new(big.Int).Lsh(top.needed.MaxWeight, 1))
	if next == nil {
		return a
	}
	larger := next.scheme.Limits()
	if !fills(larger.BatchSize) || larger.UpdateKeyBytes > p.keyBudget(a) || 4*work(larger) >= 3*work(limits) {
		return a
	}
	return next
}

// work is how many bytes of the update key it takes to re-encrypt a record of a full batch.
func work(l scheme.Limits) int64 { return l.UpdateKeyBytes / int64(max(l.BatchSize, 1)) }
