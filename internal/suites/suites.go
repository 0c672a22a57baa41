// Package suites finds a suite by its name. It is the only place outside scheme
// that knows there is more than one.
package suites

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/lwe"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// The suites' names.
const (
	Ring = "ring"
	LWE  = "lwe"
)

// Planner picks parameters. It wraps scheme.ErrInfeasible when none fit.
type Planner = func(scheme.Requirements) (scheme.Scheme, error)

// Choose returns the planner for a new deployment. The empty suite means Ring.
// LWE protects nothing, so it is refused unless the user has said "insecure".
func Choose(deployment, suite string, insecure bool) (Planner, error) {
	var plan Planner
	switch suite {
	case "", Ring:
		plan = ring.New
	case LWE:
		if !insecure {
			return nil, schema.ErrInvalid.Withf("the suite lwe is for study and does not protect data; use ring, or confirm with the setting insecure")
		}
		plan = func(req scheme.Requirements) (scheme.Scheme, error) { return lwe.NewInsecure(req, lwe.Options{}) }
	default:
		return nil, unknown(suite)
	}
	return func(req scheme.Requirements) (scheme.Scheme, error) {
		req.Deployment = deployment
		return plan(req)
	}, nil
}

// Load opens the stored parameters of an existing deployment.
func Load(name string, parameters []byte) (scheme.Scheme, error) {
	switch name {
	case Ring:
		return ring.Load(parameters)
	case LWE:
		return lwe.LoadInsecure(parameters)
	}
	return nil, unknown(name)
}

func unknown(name string) error {
	return schema.ErrInvalid.Withf("no suite is named %q; the suites are ring and lwe", name)
}

// Advise suggests the ring suite when a deployment does not fit the lwe suite, unless the error already does.
func Advise(suite string, err error) error {
	if suite == LWE && errors.Is(err, scheme.ErrInfeasible) && !strings.Contains(err.Error(), "ring suite") {
		return fmt.Errorf("%w; the lwe suite holds only small whole numbers, and the ring suite holds far more", err)
	}
	return err
}

// NoPrecision refuses a precision in a suite that cannot project.
func NoPrecision(suite string) error {
	return schema.ErrInvalid.Withf("the suite %s cannot add noise, so a function cannot have a precision; leave it out, or use the suite ring", suite)
}
