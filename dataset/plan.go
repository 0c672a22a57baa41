package dataset

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/dataset/internal/fixed"
	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/dataset/internal/sizing"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/precision"
)

// newPlan compiles the formulas for the chosen columns, and adds to the notes what was given up.
func newPlan(chosen *sizing.Choice, formulas []aligned, notes []string) (*Plan, error) {
	plan := &Plan{Requirements: chosen.Requirements, Scheme: chosen.Scheme, Notes: notes}
	var rounded []string
	for _, s := range chosen.Scales {
		plan.Columns = append(plan.Columns, s.Column)
		if s.Rounded {
			rounded = append(rounded, s.Name)
		}
	}
	if chosen.Tight {
		plan.Notes = append(plan.Notes, "the suite leaves little or no headroom above the sample's values; a later upload with larger ones will be refused")
	}
	if chosen.Unspared != nil {
		plan.Notes = append(plan.Notes, "there is no room for spare decimals in "+quote.List(chosen.Unspared)+
			", so a later value with more than the sample's will be refused unless its holder sets round; to keep it whole, start again with decimals under columns")
	}
	if rounded != nil {
		plan.Notes = append(plan.Notes, "cells are rounded to their column's decimals in "+quote.List(rounded))
	}
	for _, f := range formulas {
		c, err := f.compile(chosen.Scales, chosen.Requirements.MaxWeight)
		if err != nil {
			return nil, err
		}
		plan.Functions = append(plan.Functions, c.Function)
		plan.Notes = append(plan.Notes, precision.Notes(c.Function, f.weights, plan.Columns)...)
		if c.rounded && f.Precision == nil {
			plan.Notes = append(plan.Notes, fmt.Sprintf("function %q has more digits in its weights than fit", c.Name))
		}
		if c.ErrorBound != "" {
			plan.Notes = append(plan.Notes, fmt.Sprintf("function %q: %s", c.Name, Precision(c.Function)))
		}
	}
	return plan, nil
}

// sized is a formula as the search for a layout sees it.
type sized struct{ formula aligned }

func (s sized) LargestWeight(columns []fixed.Scale) *big.Int {
	_, largest := s.formula.exactly(columns)
	if s.formula.Precision == nil {
		return largest
	}
	c, err := s.formula.compile(columns, largest.Lsh(largest, 1))
	if err != nil {
		return big.NewInt(1) // no room would help, and compiling says why
	}
	// Columns·MaxWeight·MaxValue has to hold the noise too.
	maxValue := max(1, int64(slices.MaxFunc(columns, func(a, b fixed.Scale) int { return cmp.Compare(a.Limit, b.Limit) }).Limit))
	reach, _ := precision.Reach(c.Function, columnsOf(columns), maxValue) // it was just compiled
	largest = decimal.Ceiling(new(big.Rat).SetFrac(reach, new(big.Int).Mul(big.NewInt(int64(len(columns))), big.NewInt(maxValue))))
	for _, x := range c.integers {
		if x.CmpAbs(largest) > 0 {
			largest.Abs(x)
		}
	}
	return largest
}

func (s sized) RelativeError(columns []fixed.Scale, maxWeight *big.Int) (*big.Rat, error) {
	c, err := s.formula.compile(columns, maxWeight)
	return c.relative, err
}
