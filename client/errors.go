package client

import (
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

var (
	// ErrDamaged marks a file, a ledger or stored records that cannot be trusted.
	ErrDamaged = party.ErrDamaged
	// ErrLocked marks a folder that another process is using.
	ErrLocked = party.ErrLocked
	// ErrRejected marks an audit that found messages which no party has accepted.
	ErrRejected = errors.New("the event stream holds messages that are forged, altered or out of order")
)

// kinds says what each cause counts as. The first match counts.
var kinds = []struct{ cause, kind error }{
	{ErrDamaged, ErrDamaged},
	{schema.ErrDamaged, ErrDamaged},
	{ledger.ErrBroken, ErrDamaged},
	{ledger.ErrForeign, ErrDamaged},
	{ErrRejected, ErrRejected},
	{ErrLocked, ErrLocked},
	{context.Canceled, context.Canceled},
	{schema.ErrUnavailable, schema.ErrUnavailable},
	{schema.ErrStale, schema.ErrStale},
	{schema.ErrInvalid, schema.ErrInvalid},
	{schema.ErrNotFound, schema.ErrNotFound},
	{schema.ErrUnauthenticated, schema.ErrUnauthenticated},
	{schema.ErrDenied, schema.ErrDenied},
	{schema.ErrNotHeld, schema.ErrNotHeld},
	{schema.ErrDisclosure, schema.ErrDisclosure},
	{schema.ErrLimit, schema.ErrLimit},
	{schema.ErrConflict, schema.ErrConflict},
	{fs.ErrExist, schema.ErrConflict},
	{fs.ErrNotExist, schema.ErrNotFound},
}

var ownCodes = map[error]string{ErrDamaged: "damaged", ErrRejected: "rejected", ErrLocked: "locked", context.Canceled: "interrupted"}

// marked is an error that also matches its kind.
type marked struct{ kind, cause error }

func (e marked) Error() string   { return strings.TrimSuffix(e.cause.Error(), ": "+fs.ErrExist.Error()) }
func (e marked) Unwrap() []error { return []error{e.kind, e.cause} }

func kindOf(err error) error {
	if m, ok := errors.AsType[marked](err); ok {
		return m.kind
	}
	for _, k := range kinds {
		if errors.Is(err, k.cause) {
			return k.kind
		}
	}
	return schema.ErrFailed
}

// mark makes an error match one of the kinds that the package promises. Everything that is exported defers it.
func mark(err *error) {
	if *err != nil {
		*err = marked{kindOf(*err), *err}
	}
}

// badInput blames an error on a file or setting that the caller gave.
func badInput(err error) error {
	if err == nil {
		return nil
	}
	return marked{schema.ErrInvalid, err}
}

// Code names an error's kind as `ehrshare --json` does: "damaged", "rejected",
// "locked", "interrupted", or the Code of a schema.Error. It is empty for nil.
func Code(err error) string {
	if err == nil {
		return ""
	}
	kind := kindOf(err)
	if refusal, ok := errors.AsType[*schema.Error](kind); ok {
		return refusal.Code
	}
	return ownCodes[kind]
}
