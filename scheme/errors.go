package scheme

import "errors"

// Every error from a suite wraps one of these. None holds a secret or a record's value.
var (
	// ErrMalformed marks bytes that are cut short, damaged or in an unknown format.
	ErrMalformed = errors.New("malformed object")
	// ErrForeign marks an object of another kind, suite or set of parameters.
	ErrForeign = errors.New("foreign object")
	// ErrVersion marks objects from different versions or groups used together.
	ErrVersion = errors.New("version mismatch")
	// ErrRange marks a value, weight, length or count outside the Limits.
	ErrRange = errors.New("out of range")
	// ErrWrongKey marks a key that does not fit the other keys given with it.
	ErrWrongKey = errors.New("wrong key")
	// ErrRevoked marks a broadcast that leaves this institution out.
	ErrRevoked = errors.New("function revoked")
	// ErrExhausted marks an update past the last planned version.
	ErrExhausted = errors.New("no versions left")
	// ErrInfeasible marks Requirements that no allowed parameters can meet.
	ErrInfeasible = errors.New("no parameters fit")
)
