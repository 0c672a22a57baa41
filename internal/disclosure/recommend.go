package disclosure

import (
	"math"
	"math/big"
	"sort"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

// precisionDigits is how many digits a precision may have either side of the point.
const precisionDigits = 40

// leastPrecision is Verdict.Precision. More noise never tells more, so it bisects.
func (t trial) leastPrecision(f schema.Function, isolated [][]int) string {
	columns := t.model.columns
	v := parse(f, max(len(f.Weights), len(columns)))
	weights := make([]*big.Rat, len(columns))
	var deviation float64 // of the integer result
	for i, c := range columns {
		weights[i] = decimal.Shift(new(big.Rat).SetInt(&v.weights[i]), c.Decimals-f.Decimals)
		p := t.model.priors[i]
		deviation = math.Hypot(deviation, toFloat(&v.weights[i])*toFloat(p.step)*p.deviation)
	}
	if !finite(deviation) {
		return ""
	}
	// Below the result's unit there is no noise, and Fit refuses less than four
	// times the error of rounded cells.
	least := decimal.Shift(big.NewRat(1, 1), -f.Decimals)
	cells := precision.Round(weights, columns, f.Decimals).OfCells
	if cells.Mul(cells, big.NewRat(4, 1)).Cmp(least) > 0 {
		least = cells
	}
	candidates := roundNumbers(least, decimal.Shift(new(big.Rat).SetFloat64(deviation), -f.Decimals))

	fitted := make([]schema.Function, len(candidates))
	decimals := 0 // a finer precision never takes fewer
	first := sort.Search(len(candidates), func(i int) bool {
		g, err := fitFrom(decimals, weights, columns, candidates[i])
		if err != nil {
			return true // too coarse, so look lower
		}
		g.Name = f.Name + " refitted" // a definition never changes, so it would be another function
		fitted[i] = g
		if len(t.estimated(g, isolated)) > 0 {
			return false
		}
		decimals = g.Decimals
		return true
	})
	if first == len(candidates) || fitted[first].Weights == nil {
		return ""
	}
	// Rounding can bring a column or a revoked function into the span.
	g := fitted[first]
	if exposed, _ := t.exposed(g); len(exposed)+len(t.rebuilt(g)) > 0 {
		return ""
	}
	return g.Precision
}

// fitFrom is precision.Fit where fewer than so many decimals are known not to do.
// Fit tries each number from 0, which on a wide table is most of the search's time.
func fitFrom(decimals int, weights []*big.Rat, columns []schema.Column, p *big.Rat) (schema.Function, error) {
	shifted := make([]*big.Rat, len(weights))
	for i, w := range weights {
		shifted[i] = decimal.Shift(w, decimals)
	}
	f, err := precision.Fit(shifted, columns, decimal.Shift(p, decimals))
	return schema.Function{Weights: f.Weights, Decimals: f.Decimals + decimals, Precision: decimal.Plain(p)}, err
}

// roundNumbers lists, in order, the precisions from least to most that are 1, 2 or 5 times a power of ten.
func roundNumbers(least, most *big.Rat) []*big.Rat {
	var numbers []*big.Rat
	for power := -precisionDigits; power < precisionDigits; power++ {
		for _, digit := range []int64{1, 2, 5} {
			if p := decimal.Shift(big.NewRat(digit, 1), power); p.Cmp(least) >= 0 && p.Cmp(most) <= 0 {
				numbers = append(numbers, p)
			}
		}
	}
	return numbers
}
