package gm

import (
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// These keep a bump, with its broadcasts, within the size of an event.
const (
	maxFunctions    = 1000
	maxInstitutions = 3000
	maxReason       = 1000
)

// facts is all that a decision goes by, beside the request.
type facts struct {
	view  ledger.View
	cause schema.Cause // who asks, and under which operation ID

	suite    string
	limits   scheme.Limits
	projects bool     // whether the suite can serve projections in place of whole batches
	fits     sizeTest // for a ledger entry
}

// decision returns the entry that a request calls for, or refuses the request. It
// returns neither if the ledger already says what is asked for. It does no I/O.
type decision func(facts) (schema.Event, error)

// entriesFor lists what a request adds to the ledger: any entry that must come first, and then its own.
func entriesFor(f facts, decide decision) ([]schema.Event, error) {
	entry, err := decide(f)
	if entry == nil || err != nil {
		return nil, err
	}
	first, err := prerequisite(f, entry)
	if err != nil {
		return nil, err
	}
	if first == nil {
		return []schema.Event{entry}, nil
	}
	return []schema.Event{first, entry}, nil
}

// prerequisite returns the entry that the ledger needs before this one, or nil if it needs none.
func prerequisite(f facts, entry schema.Event) (schema.Event, error) {
	if !needsClosedReads(f, entry) {
		return nil, nil
	}
	// The operation ID belongs to the request's own entry, by which a repeat is recognised.
	f.cause.Operation = ""
	return decideCloseReads(f)
}
