package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/dataset/internal/fixed"
	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Compile puts the formula in fixed point for a deployment. It is exact if the
// limits allow, and otherwise keeps as many digits as fit and sets ErrorBound.
// It refuses a weight that would round to zero. With a Precision it keeps only the
// digits that this calls for, and a weight may then round to zero.
func (f *Formula) Compile(columns []schema.Column, limits scheme.Limits) (schema.Function, error) {
	scales, err := fixed.Scales(columns)
	if err != nil {
		return schema.Function{}, err
	}
	a, err := f.align(columns)
	if err != nil {
		return schema.Function{}, err
	}
	if limits.MaxWeight == nil || limits.MaxWeight.Sign() <= 0 {
		return schema.Function{}, errors.New("the limits leave no room for weights")
	}
	c, err := a.compile(scales, limits.MaxWeight)
	if err == nil && a.Precision != nil {
		if err = precision.CheckRoom(c.Function, columns, limits); err != nil {
			return schema.Function{}, f.wrap(err)
		}
	}
	return c.Function, err
}

// Precision says in a sentence how far f's results can be trusted.
func Precision(f schema.Function) string {
	bound, ok := new(big.Float).SetString(f.ErrorBound)
	if !ok {
		return "results are exact"
	}
	if width, _ := precision.Width(f); width > 0 {
		return "each result is within ±" + f.Precision + " of the exact one, and its finer digits are noise"
	}
	return "numbers are rounded, so a result may be off by up to " + bound.Text('g', 2)
}

// aligned is a formula with one weight per column.
type aligned struct {
	*Formula
	weights []*big.Rat
	places  []int
}

func (f *Formula) align(columns []schema.Column) (aligned, error) {
	weights, intercept, err := f.weigh(columns)
	if err != nil {
		return aligned{}, err
	}
	f = new(*f)
	f.Intercept = intercept
	a, some := aligned{f, weights, make([]int, len(weights))}, false
	for i, w := range weights {
		var finite bool
		if a.places[i], finite = w.FloatPrec(); !finite {
			return aligned{}, f.wrap(fmt.Errorf("the weight of %q is not a decimal", columns[i].Name))
		}
		some = some || w.Sign() != 0
	}
	if !some {
		return aligned{}, f.wrap(errors.New("every weight is 0, so it computes nothing"))
	}
	if f.Precision != nil {
		if _, err := precision.Parse(f.Precision.FloatString(decimal.Places(f.Precision))); err != nil {
			return aligned{}, f.wrap(err)
		}
	}
	if f.Intercept != nil {
		if _, err := number.Literal(decimal.Plain(f.Intercept)); err != nil || decimal.Shift(f.Intercept, decimal.Places(f.Intercept)).Denom().BitLen() > 1 {
			return aligned{}, f.wrap(fmt.Errorf("the intercept is not a decimal of at most %d characters", number.MaxLength))
		}
	}
	return a, nil
}

// exactly returns the decimals that hold every weight, and the largest integer
// weight that they give.
func (a aligned) exactly(scales []fixed.Scale) (decimals int, largest *big.Int) {
	for i, w := range a.weights {
		if w.Sign() != 0 {
			decimals = max(decimals, scales[i].Decimals+a.places[i])
		}
	}
	largest = new(big.Int)
	for i, w := range a.weights {
		if x := decimal.Shift(w, decimals-scales[i].Decimals).Num(); x.CmpAbs(largest) > 0 {
			largest.Abs(x)
		}
	}
	return decimals, largest
}

type compiled struct {
	schema.Function
	integers []*big.Int // the weights
	rounded  bool       // some weight was
	relative *big.Rat   // the error bound as a share of the largest result
}

func columnsOf(scales []fixed.Scale) []schema.Column {
	columns := make([]schema.Column, len(scales))
	for i, s := range scales {
		columns[i] = s.Column
	}
	return columns
}

func (a aligned) compile(scales []fixed.Scale, maxWeight *big.Int) (c compiled, err error) {
	columns := columnsOf(scales)
	var r precision.Rounding
	if a.Precision == nil {
		decimals, largest := a.exactly(scales)
		for excess := new(big.Rat).SetFrac(largest, maxWeight); excess.Cmp(big.NewRat(1, 1)) > 0; excess = decimal.Shift(excess, -1) {
			decimals--
		}
		r = precision.Round(a.weights, columns, max(decimals, 0))
		c.Function = r.Function()
	} else if c.Function, err = precision.Fit(a.weights, columns, a.Precision); err == nil {
		r = precision.Round(a.weights, columns, c.Decimals)
	}
	if err = cmp.Or(err, a.checkWeights(r.Weights, columns, maxWeight)); err != nil {
		return compiled{}, a.wrap(err)
	}
	c.Name, c.integers, c.rounded, c.relative = a.Name, r.Weights, r.OfWeights.Sign() != 0, r.Bound()
	c.Link, c.Baseline = a.link, a.baseline
	if a.Intercept != nil && a.Intercept.Sign() != 0 {
		c.Intercept = decimal.Plain(a.Intercept)
	}
	if c.relative.Sign() != 0 {
		reach := r.Bound()
		for i, w := range a.weights {
			size := new(big.Rat).Abs(w)
			reach.Add(reach, size.Mul(size, scales[i].Bound.Rat()))
		}
		c.relative.Quo(c.relative, reach)
	}
	return c, nil
}

func (a aligned) checkWeights(integers []*big.Int, columns []schema.Column, maxWeight *big.Int) error {
	if i := slices.IndexFunc(integers, func(x *big.Int) bool { return x.CmpAbs(maxWeight) > 0 }); i >= 0 {
		if a.Precision != nil {
			return fmt.Errorf("at this precision the weight of %q has more digits than the deployment can hold; choose a larger precision, or plan a deployment with it", columns[i].Name)
		}
		return fmt.Errorf("the weight of %q is larger than the deployment can hold; scale the function down, or plan a deployment with it", columns[i].Name)
	}
	for i, x := range integers {
		if a.Precision == nil && x.Sign() == 0 && a.weights[i].Sign() != 0 {
			return fmt.Errorf("the weight of %q is so small beside the others that it would round to zero; set it to 0, or plan a deployment with this function and fewer decimals", columns[i].Name)
		}
	}
	return nil
}
