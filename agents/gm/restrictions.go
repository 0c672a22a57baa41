package gm

import "github.com/ehrshare/ehrshare/schema"

// This file decides the two restrictions of a whole deployment, neither of which can be undone.
//
// Closing reads stops the cloud from serving whole batches. A function key opens a whole
// batch exactly, so noise and erasure protect nothing until then.
//
// A strict deployment refuses a grant for any finding of the guard.

// decideCloseReads also calls for a new version, so that no later key opens a batch that was copied earlier.
func decideCloseReads(f facts) (schema.Event, error) {
	if _, closed := f.view.ReadsClosed(); closed {
		return nil, nil
	}
	if err := checkVersionsLeft(f); err != nil {
		return nil, err
	}
	return schema.ReadsClosed{Cause: f.cause, Version: f.view.Version + 1}, nil
}

func decideStrict(f facts) (schema.Event, error) {
	if f.view.Strict() {
		return nil, nil
	}
	return schema.StrictEnabled{Cause: f.cause}, nil
}

// needsClosedReads reports whether an entry promises something that whole-batch reads would undo.
func needsClosedReads(f facts, entry schema.Event) bool {
	switch entry := entry.(type) {
	case schema.FunctionDefined:
		return entry.Function.Precision != ""
	case schema.StrictEnabled:
		return f.projects
	}
	return false
}

// initialRestrictions lists the entries that the ledger still lacks, for a deployment that was made strict or with a precision.
func initialRestrictions(f facts, strict bool) ([]schema.Event, error) {
	var entries []schema.Event
	_, closed := f.view.ReadsClosed()
	switch {
	case closed || !f.projects:
	case len(f.view.Tenures()) == 0:
		// Nobody can have read a batch before the first grant, so this needs no new version.
		entries = append(entries, schema.ReadsClosed{Cause: f.cause, Version: f.view.Version})
	default:
		entry, err := decideCloseReads(f)
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	if strict && !f.view.Strict() {
		entries = append(entries, schema.StrictEnabled{Cause: f.cause})
	}
	return entries, nil
}
