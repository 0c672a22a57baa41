package disclosure

import (
	"math"
	"math/big"
	"regexp"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// prior is what an institution is taken to know of a column beforehand: its
// encoded values are whole steps apart, and about normal.
type prior struct {
	step *big.Int
	// deviation is in steps, and at least fairDeviation: with less, the normal's thin
	// tails would rule out values that are merely uncommon.
	deviation float64
	// tight is the least that the deviation may really be: that of a rare yes/no
	// column, or of one whose Max was set by an outlier.
	tight float64
}

const (
	fairDeviation = 0.5  // of a yes/no column that is as often one as the other
	rareDeviation = 0.25 // of one that is yes for about one record in 15
	// maxSteps keeps every product of a weight, a step and a deviation within a float64.
	maxSteps = 1 << 62

	// Of a column with no Spread, the largest value is taken to be Max/headroom, as
	// planning sets it, and to be so many deviations. It may then have as few steps
	// to a deviation as a measurement of two digits.
	headroom         = 10
	largestDeviation = 8
	twoDigits        = 32
)

// model is a deployment's columns, each with its prior.
type model struct {
	columns []schema.Column
	priors  []prior
}

func (g Guard) model() model {
	m := model{columns: g.Columns, priors: make([]prior, len(g.Columns))}
	spare := hasSpareDecimals(g.Columns)
	for i, c := range g.Columns {
		var s schema.Spread
		if i < len(g.Spreads) {
			s = g.Spreads[i]
		}
		m.priors[i] = newPrior(c, s, spare)
	}
	return m
}

func (m model) names(columns []int) []string {
	var names []string
	for _, i := range columns {
		if i < len(m.columns) {
			names = append(names, m.columns[i].Name)
		}
	}
	return names
}

func newPrior(c schema.Column, s schema.Spread, spare bool) prior {
	unit, deviation, known := parseSpread(s)
	if !known {
		unit, deviation = guessSpread(c, spare)
	}
	p := prior{step: big.NewInt(1)}
	if step := decimal.Shift(unit, c.Decimals); step.IsInt() && step.Num().IsInt64() {
		p.step = step.Num()
	}
	steps, _ := new(big.Rat).Quo(decimal.Shift(deviation, c.Decimals), new(big.Rat).SetInt(p.step)).Float64()
	p.deviation = min(max(steps, fairDeviation), maxSteps)
	p.tight = min(max(steps, rareDeviation), p.deviation)
	if !known {
		p.tight = min(p.tight, twoDigits)
	}
	return p
}

var spreadNumber = regexp.MustCompile(`^[0-9]{1,40}(\.[0-9]{1,40})?$`)

func parseSpread(s schema.Spread) (unit, deviation *big.Rat, ok bool) {
	if !spreadNumber.MatchString(s.Unit) || !spreadNumber.MatchString(s.Deviation) {
		return nil, nil, false
	}
	unit, _ = new(big.Rat).SetString(s.Unit)
	deviation, _ = new(big.Rat).SetString(s.Deviation)
	return unit, deviation, unit.Sign() > 0 && deviation.Sign() > 0
}

// CheckSpreads reports whether spreads can be the Spreads of a Guard for columns.
// Its error is a schema.ErrInvalid.
func CheckSpreads(columns []schema.Column, spreads []schema.Spread) error {
	if len(spreads) != 0 && len(spreads) != len(columns) {
		return schema.ErrInvalid.Withf("the number of spreads, %d, is not that of the columns, %d; give one for each, or none", len(spreads), len(columns))
	}
	for i, s := range spreads {
		if _, _, ok := parseSpread(s); !ok && s != (schema.Spread{}) {
			return schema.ErrInvalid.Withf("the spread of column %q needs a unit and a deviation that are plain decimals above 0, of at most 40 digits either side of the point; give both, or neither", columns[i].Name)
		}
	}
	return nil
}

// hit is the chance that a normal error of this deviation rounds to 0.
func hit(deviation float64) float64 { return math.Erf(1 / (2 * math.Sqrt2 * deviation)) }
