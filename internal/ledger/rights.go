package ledger

import (
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// appendTenure adds a tenure to a list as it looked at the view's head: not at all if
// it was granted later, and as lasting if it was revoked later.
func (v View) appendTenure(tenures []Tenure, t Tenure) []Tenure {
	if t.Granted > v.Head.Number {
		return tenures
	}
	if t.Revoked > v.Head.Number {
		t.Revoked = 0
	}
	return append(tenures, t)
}

// Tenures lists every right that is or was held, in the order of granting.
func (v View) Tenures() (tenures []Tenure) {
	defer v.lock()()
	for _, t := range v.chain.tenures {
		tenures = v.appendTenure(tenures, t)
	}
	return tenures
}

// TenuresOf lists the rights that one institution holds or once held.
func (v View) TenuresOf(institution string) (tenures []Tenure) {
	defer v.lock()()
	for _, i := range v.chain.byInstitution[institution] {
		tenures = v.appendTenure(tenures, v.chain.tenures[i])
	}
	return tenures
}

// Held drops the tenures that have been revoked. It changes the slice that it is given.
func Held(tenures []Tenure) []Tenure {
	return slices.DeleteFunc(tenures, func(t Tenure) bool { return t.Revoked != 0 })
}

// FunctionsOf gives the functions behind some tenures, each once.
func (v View) FunctionsOf(tenures []Tenure) []schema.Function {
	var functions []schema.Function
	for _, t := range tenures {
		if !slices.ContainsFunc(functions, func(f schema.Function) bool { return f.Name == t.Function }) {
			f, _ := v.Function(t.Function)
			functions = append(functions, f)
		}
	}
	return functions
}

// Authorize returns the tenure by which a right is held, or an ErrDenied that says why it is not.
func (v View) Authorize(right schema.Right) (Tenure, error) {
	for _, t := range slices.Backward(v.TenuresOf(right.Institution)) {
		if t.Right != right {
			continue
		}
		if t.Revoked == 0 {
			return t, nil
		}
		return Tenure{}, schema.ErrDenied.Withf("the right of %q to %q was revoked at version %d; an operator can grant it again",
			right.Institution, right.Function, v.At(t.Revoked).Version)
	}
	if _, defined := v.Function(right.Function); !defined {
		return Tenure{}, schema.ErrDenied.Withf("no function is named %.128q; check the name, or have an operator add and grant it", right.Function)
	}
	return Tenure{}, schema.ErrDenied.Withf("%q has no right to %q; an operator can grant it", right.Institution, right.Function)
}
