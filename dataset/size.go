package dataset

import (
	"reflect"
	"slices"

	"github.com/ehrshare/ehrshare/dataset/internal/sizing"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Sizing is what is known when a deployment is planned.
//
// The deployment gets the columns that Columns, Formulas and Options.Columns
// name. If the first two name none, or All is set, it also gets every column of
// numbers in the first sample, except the identifier. A term for a category's level
// gets a 0/1 column, and a scoring file one for each variant that the first sample has.
type Sizing struct {
	Samples  []*Table
	Formulas []*Formula
	Columns  []string
	All      bool
	// Options is normally what the samples were opened with. A column with no
	// sample needs a Max or Codes here.
	Options Options
	// Strict says that the deployment will be. As with a formula's Precision, spare
	// decimals and a low cost then come before room for later weights, whose digits
	// would be refused.
	Strict bool
}

// Plan is a deployment's columns and parameters.
type Plan struct {
	Columns      []schema.Column
	Spreads      []schema.Spread   // one for each column, or nil if the samples are too small to tell
	Functions    []schema.Function // one for each formula, in order
	Requirements scheme.Requirements
	Scheme       scheme.Scheme // what the suite returned for Requirements
	Notes        []string      // what was rounded, left out or left tight, for the user to read
}

// Suite plans parameters, and wraps scheme.ErrInfeasible if none fit. Size sets
// only Columns, MaxValue and MaxWeight, and calls it many times.
type Suite func(scheme.Requirements) (scheme.Scheme, error)

// Size gives each column a scale and a range, and chooses the parameters.
//
// Results are exact if any of the suite's sizes can hold them. Columns get ten
// times the range of the samples, and spare decimals, where that costs no
// exactness. Whatever room is left goes to the weights of later functions, but
// with Strict or a Precision only as much as an ordinary precision needs.
func Size(s Sizing, suite Suite) (*Plan, error) {
	if err := s.Options.Validate(); err != nil {
		return nil, err
	}
	var notes []string
	for _, f := range s.Formulas {
		notes = append(notes, f.notes...)
	}
	wanted, err := s.columns(&notes)
	if err != nil {
		return nil, err
	}
	needs, err := s.measure(wanted, &notes)
	if err != nil {
		return nil, err
	}
	columns := make([]schema.Column, len(wanted))
	for i, c := range wanted {
		columns[i] = schema.Column{Name: c.name, Codes: c.codes}
		if !reflect.ValueOf(c.origin).IsZero() {
			columns[i].Origin = &c.origin
		}
	}
	priority := sizing.WeightsFirst
	if s.Strict || slices.ContainsFunc(s.Formulas, func(f *Formula) bool { return f.Precision != nil }) {
		priority = sizing.DataFirst
	}
	var formulas []aligned
	var functions []sizing.Function
	for _, f := range s.Formulas {
		a, err := f.align(columns)
		if err != nil {
			return nil, err
		}
		formulas, functions = append(formulas, a), append(functions, sized{a})
	}
	chosen, err := sizing.Choose(needs, functions, priority, suite)
	if err != nil {
		return nil, err
	}
	plan, err := newPlan(chosen, formulas, notes)
	if err != nil {
		return nil, err
	}
	for i := range columns {
		plan.Columns[i].Origin = columns[i].Origin
	}
	if slices.ContainsFunc(plan.Columns, func(c schema.Column) bool { return c.Origin != nil && c.Origin.Variant != nil && c.Decimals == 0 }) {
		plan.Notes = append(plan.Notes, "variants are kept as whole calls; for later files with imputed dosages, or with missing calls to fill in, start again with missing set to mean")
	}
	spreads := make([]schema.Spread, len(needs))
	for i := range needs {
		if spreads[i] = needs[i].Sample.Spread(); spreads[i] != (schema.Spread{}) {
			plan.Spreads = spreads
		}
	}
	return plan, nil
}
