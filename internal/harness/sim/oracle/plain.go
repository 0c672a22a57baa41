// Package oracle judges results against answers that it computes in the clear,
// from the cells and weights as they were written. Those answers use none of the
// fixed-point encoding that they are there to check.
package oracle

import (
	"cmp"
	"fmt"
	"math/big"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/schema"
)

// Answer is one record's true result.
type Answer struct {
	ID    string
	Value *big.Rat
	// Rounded is the sum by Rounded, for a function with a precision.
	Rounded *big.Int
}

// Sum is a weighted sum in exact arithmetic.
type Sum struct {
	// The weights share one denominator, so that a record costs one reduction and not one for each cell.
	numerators  []*big.Int
	denominator *big.Int
	intercept   *big.Rat
}

// NewSum takes one weight for each column, and an intercept that may be nil.
func NewSum(weights []*big.Rat, intercept *big.Rat) Sum {
	s := Sum{denominator: big.NewInt(1), intercept: cmp.Or(intercept, new(big.Rat))}
	for _, w := range weights {
		s.denominator.Mul(s.denominator, lacking(s.denominator, w.Denom()))
	}
	for _, w := range weights {
		n := new(big.Int).Quo(s.denominator, w.Denom())
		s.numerators = append(s.numerators, n.Mul(n, w.Num()))
	}
	return s
}

// lacking is the least factor that makes a a multiple of b.
func lacking(a, b *big.Int) *big.Int {
	gcd := new(big.Int).GCD(nil, nil, a, b)
	return gcd.Quo(b, gcd)
}

// Of is the sum for one record.
func (s Sum) Of(cells []*big.Rat) *big.Rat {
	var total, term, factor, rest big.Int
	unit := big.NewInt(1) // the cells' common denominator so far
	for i, cell := range cells {
		if s.numerators[i].Sign() == 0 || cell.Sign() == 0 {
			continue
		}
		factor.QuoRem(unit, cell.Denom(), &rest)
		if rest.Sign() != 0 {
			more := lacking(unit, cell.Denom())
			total.Mul(&total, more)
			factor.Quo(unit.Mul(unit, more), cell.Denom())
		}
		total.Add(&total, term.Mul(rest.Mul(&factor, cell.Num()), s.numerators[i]))
	}
	sum := new(big.Rat).SetFrac(&total, unit.Mul(unit, s.denominator))
	return sum.Add(sum, s.intercept)
}

// scorer reads decrypted sums as a user would see them.
type scorer struct {
	function schema.Function
	bound    *big.Rat
}

func newScorer(f schema.Function) (scorer, error) {
	bound, ok := new(big.Rat).SetString(cmp.Or(f.ErrorBound, "0"))
	if !ok {
		return scorer{}, fmt.Errorf("the error bound of %q is not a number", f.Name)
	}
	return scorer{f, bound}, nil
}

// score returns the result in the decimals that a result file would hold, and its distance from the truth.
func (s scorer) score(sum *big.Int, truth *big.Rat) (value, off *big.Rat, err error) {
	text, err := dataset.Result(s.function, sum)
	if err != nil {
		return nil, nil, err
	}
	value, ok := new(big.Rat).SetString(text)
	if !ok {
		return nil, nil, fmt.Errorf("a result of %q is not a number", s.function.Name)
	}
	off = new(big.Rat).Sub(value, truth)
	return value, off.Abs(off), nil
}

// Comparison sets one computation's results against the answers, record by record.
type Comparison struct {
	scorer
	records, wrong, firstWrong int
	worst                      big.Rat
}

// NewComparison demands exact results, unless the function states a bound on their error.
func NewComparison(f schema.Function) (*Comparison, error) {
	s, err := newScorer(f)
	return &Comparison{scorer: s}, err
}

// Add takes the next result. want is the zero Answer if there should be none.
func (c *Comparison) Add(got mi.Result, want Answer) error {
	c.records++
	if want.Value != nil && got.ID == want.ID {
		_, off, err := c.score(got.Sum, want.Value)
		if err != nil {
			return err
		}
		if off.Cmp(c.bound) <= 0 {
			if off.Cmp(&c.worst) > 0 {
				c.worst.Set(off)
			}
			return nil
		}
	}
	c.wrong++
	c.firstWrong = cmp.Or(c.firstWrong, c.records)
	return nil
}

// Records counts the results so far.
func (c *Comparison) Records() int { return c.records }

// Wrong counts those of them that were not right.
func (c *Comparison) Wrong() int { return c.wrong }

// Verdict says whether there were this many results, and all were right.
func (c *Comparison) Verdict(records int) (held bool, detail string) {
	switch worst, _ := c.worst.Float64(); {
	case c.wrong > 0:
		return false, fmt.Sprintf("%d of %d records wrong, first record %d", c.wrong, c.records, c.firstWrong)
	case c.records != records:
		return false, fmt.Sprintf("results for %d of %d records", c.records, records)
	case worst == 0:
		return true, fmt.Sprintf("exact on %d of %d records", c.records, records)
	case c.function.Precision != "":
		return true, fmt.Sprintf("within ±%s on %d of %d records", c.function.ErrorBound, c.records, records)
	default:
		return true, fmt.Sprintf("%d of %d records within the stated bound of %s; the largest error is %.2g", c.records, records, c.function.ErrorBound, worst)
	}
}
