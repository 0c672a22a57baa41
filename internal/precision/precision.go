// Package precision is the arithmetic behind a function's precision p. Of the
// error that p allows, rounded weights and cells take up to 0.25·p, the cloud's
// noise up to 0.74·p, and printing up to 0.005·p.
package precision

import (
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// Terms is how many uniform integers, each in [−W, W], add up to a result's noise.
const Terms = 4

const (
	maxWidthBits = 60 // keeps the noise within an int64
	shownColumns = 6
)

var (
	roundingShare = big.NewRat(1, 4)
	termShare     = big.NewRat(185, 1000)
	plainForm     = regexp.MustCompile(`^[0-9]{1,40}(\.[0-9]{1,40})?$`)
)

// Parse reads a precision as schema.Function has it.
func Parse(text string) (*big.Rat, error) {
	if plainForm.MatchString(text) {
		if p, _ := new(big.Rat).SetString(text); p.Sign() > 0 {
			return p, nil
		}
	}
	return nil, fmt.Errorf("a precision is a decimal above 0, such as 0.01, of at most 40 digits either side of the point; %.40q is not", text)
}

// Rounding is a function's weights in fixed point, with what that costs.
type Rounding struct {
	Decimals int
	Weights  []*big.Int
	// OfWeights and OfCells bound the error of any result from rounding each.
	OfWeights, OfCells *big.Rat
}

// Round puts weights, in the columns' own units, in fixed point for results of so many decimals.
func Round(weights []*big.Rat, columns []schema.Column, decimals int) Rounding {
	r := Rounding{Decimals: decimals, OfWeights: new(big.Rat), OfCells: new(big.Rat)}
	// With w and y rounded to W and Y, WY − wy = (W − w)Y + w(Y − y).
	for i, w := range weights {
		c := columns[i]
		x := decimal.Nearest(decimal.Shift(w, decimals-c.Decimals))
		r.Weights = append(r.Weights, x)
		miss := new(big.Rat).Sub(decimal.Shift(new(big.Rat).SetInt(x), c.Decimals-decimals), w)
		r.OfWeights.Add(r.OfWeights, miss.Mul(miss.Abs(miss), limit(c)))
		if c.Rounded {
			size := new(big.Rat).Abs(w)
			r.OfCells.Add(r.OfCells, size.Mul(size, decimal.Shift(big.NewRat(1, 2), -c.Decimals)))
		}
	}
	return r
}

// limit is 0 for a Max that is not a number, which no planned deployment has.
func limit(c schema.Column) *big.Rat {
	if r, ok := new(big.Rat).SetString(c.Max); ok {
		return r
	}
	return new(big.Rat)
}

// Bound is the whole error of the rounding.
func (r Rounding) Bound() *big.Rat { return new(big.Rat).Add(r.OfWeights, r.OfCells) }

// Function has the weights and the error bound, and no name or intercept.
func (r Rounding) Function() schema.Function {
	f := schema.Function{Decimals: r.Decimals}
	for _, x := range r.Weights {
		f.Weights = append(f.Weights, x.String())
	}
	if bound := r.Bound(); bound.Sign() != 0 {
		f.ErrorBound = decimal.Plain(decimal.RoundUp(bound, 2))
	}
	return f
}

// BoundWith is f's error bound on records in which some columns were rounded at upload.
func BoundWith(f schema.Function, columns []schema.Column, rounded bitset.Set) string {
	// A cell is off by up to half of its unit, and so a result by half of the integer weight.
	extra := new(big.Rat)
	for i, c := range columns {
		if rounded.Has(i) && !c.Rounded && i < len(f.Weights) {
			if x, ok := new(big.Rat).SetString(f.Weights[i]); ok {
				extra.Add(extra, x.Abs(x))
			}
		}
	}
	if extra.Sign() == 0 {
		return f.ErrorBound
	}
	bound := decimal.Shift(extra.Quo(extra, big.NewRat(2, 1)), -f.Decimals)
	if own, ok := new(big.Rat).SetString(f.ErrorBound); ok {
		bound.Add(bound, own)
	}
	return decimal.Plain(decimal.RoundUp(bound, 2))
}

// Fit rounds decimal weights, not all 0, to the fewest decimals that p allows.
// The function has no name or intercept.
func Fit(weights []*big.Rat, columns []schema.Column, p *big.Rat) (schema.Function, error) {
	allowed := new(big.Rat).Mul(p, roundingShare)
	// This ends at the latest with the decimals that hold every weight exactly.
	for decimals := 0; ; decimals++ {
		r := Round(weights, columns, decimals)
		if r.OfCells.Cmp(allowed) > 0 {
			least := decimal.RoundUp(r.OfCells.Quo(r.OfCells, roundingShare), 2)
			return schema.Function{}, fmt.Errorf("rounded cells alone can move a result too far for the precision %s; the least that works is %s", decimal.Plain(p), decimal.Plain(least))
		}
		if r.Bound().Cmp(allowed) > 0 || !slices.ContainsFunc(r.Weights, func(x *big.Int) bool { return x.Sign() != 0 }) {
			continue
		}
		f := r.Function()
		f.Precision = decimal.Plain(p)
		width, err := Width(f)
		if width > 0 {
			f.ErrorBound = f.Precision
		}
		return f, err
	}
}

// Width is W = ⌊0.185·p/u⌋, for results in units of u. It is 0 for a function with no noise.
func Width(f schema.Function) (int64, error) {
	if f.Precision == "" {
		return 0, nil
	}
	p, err := Parse(f.Precision)
	if err != nil {
		return 0, err
	}
	exact := decimal.Shift(p.Mul(p, termShare), f.Decimals)
	width := new(big.Int).Quo(exact.Num(), exact.Denom())
	if width.BitLen() > maxWidthBits {
		return 0, fmt.Errorf("the precision %s is far coarser than the results; choose a smaller one", f.Precision)
	}
	return width.Int64(), nil
}

// Printed is how many decimals a result shows: two more than p's first digit needs.
func Printed(p *big.Rat) int { return max(0, 1-decimal.Magnitude(p)) + 2 }

// Notes says what a user may not expect of a function that Fit made from weights.
func Notes(f schema.Function, weights []*big.Rat, columns []schema.Column) (notes []string) {
	if f.Precision == "" {
		return nil
	}
	var dropped []string
	for i, w := range weights {
		if w.Sign() != 0 && f.Weights[i] == "0" {
			dropped = append(dropped, strconv.Quote(columns[i].Name))
		}
	}
	if len(dropped) > shownColumns {
		dropped = append(dropped[:shownColumns], fmt.Sprintf("and %d more", len(dropped)-shownColumns))
	}
	if dropped != nil {
		notes = append(notes, fmt.Sprintf("function %q: at the precision %s, a weight rounds to zero and is left out: %s", f.Name, f.Precision, strings.Join(dropped, ", ")))
	}
	if width, _ := Width(f); width == 0 {
		least := decimal.RoundUp(decimal.Shift(new(big.Rat).Inv(termShare), -f.Decimals), 1)
		notes = append(notes, fmt.Sprintf("function %q gets no noise: its results come in steps of %s, which the precision %s is too fine to blur; that takes at least %s",
			f.Name, decimal.Plain(decimal.Shift(big.NewRat(1, 1), -f.Decimals)), f.Precision, decimal.Plain(least)))
	}
	return notes
}
