package gm

import (
	"math/big"
	"reflect"
	"regexp"
	"slices"

	"github.com/ehrshare/ehrshare/internal/number/probability"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file decides which functions are defined and retired.

const maxDecimals = 400

// plainDecimal matches a number with no exponent, or nothing.
var plainDecimal = regexp.MustCompile(`^(-?[0-9]{1,400}(\.[0-9]{1,400})?)?$`)

func decideDefine(f facts, function schema.Function) (schema.Event, error) {
	if function.Precision != "" && !f.projects {
		return nil, suites.NoPrecision(f.suite)
	}
	if err := checkFunction(f.view.Deployment().Columns, f.limits, function); err != nil {
		return nil, err
	}
	existing, taken := f.view.Function(function.Name)
	switch {
	case f.view.Retired(function.Name):
		return nil, schema.ErrConflict.Withf("%q has been retired, and a name is never used again; choose another", function.Name)
	case taken && reflect.DeepEqual(existing, function):
		return nil, nil
	case taken:
		return nil, schema.ErrConflict.Withf("%q is already defined with other weights or another precision or link, and a definition never changes; choose another name", function.Name)
	case len(f.view.Functions()) >= maxFunctions:
		return nil, schema.ErrLimit.Withf("this deployment already has %d functions, which is the limit; make another deployment", maxFunctions)
	}
	return schema.FunctionDefined{Cause: f.cause, Function: function}, nil
}

func decideRetire(f facts, name string) (schema.Event, error) {
	if _, ok := f.view.Function(name); !ok {
		return nil, schema.ErrNotFound.Withf("no function is named %.128q; `ehrshare function list` lists them", name)
	}
	if f.view.Retired(name) {
		return nil, nil
	}
	return schema.FunctionRetired{Cause: f.cause, Function: name}, nil
}

// checkFunction refuses a function that is malformed, or that the deployment's parameters cannot compute.
func checkFunction(columns []schema.Column, limits scheme.Limits, f schema.Function) error {
	if err := schema.CheckName("function", f.Name); err != nil {
		return err
	}
	if len(f.Weights) != len(columns) {
		return schema.ErrInvalid.Withf("%q has %d weights; give one for each of the %d columns", f.Name, len(f.Weights), len(columns))
	}
	scaleFits := -maxDecimals <= f.Decimals && f.Decimals <= maxDecimals
	if !scaleFits || !plainDecimal.MatchString(f.Intercept) || !plainDecimal.MatchString(f.ErrorBound) {
		return schema.ErrInvalid.Withf("the scale, intercept or error bound of %q is not a plain decimal of at most %d places", f.Name, maxDecimals)
	}
	if _, err := probability.NewLink(f.Link, f.Baseline); err != nil || !plainDecimal.MatchString(f.Baseline) {
		return schema.ErrInvalid.Withf("the link of %q is not logit, or cox with a plain decimal between 0 and 1 as its baseline", f.Name)
	}
	weights, err := party.Weights(f)
	if err != nil {
		return err
	}
	for i, w := range weights {
		if w.CmpAbs(limits.MaxWeight) > 0 {
			return schema.ErrInvalid.Withf("the weight of %q on column %q is too large for this deployment; give it fewer digits", f.Name, columns[i].Name)
		}
	}
	if !slices.ContainsFunc(weights, func(w *big.Int) bool { return w.Sign() != 0 }) {
		return schema.ErrInvalid.Withf("every weight of %q is zero; give it at least one that is not", f.Name)
	}
	if f.Precision != "" {
		if err := precision.CheckRoom(f, columns, limits); err != nil {
			return schema.ErrInvalid.Withf("function %q: %v", f.Name, err)
		}
	}
	return nil
}
