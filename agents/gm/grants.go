package gm

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file decides a grant, by the guard's verdict on what it would give away.

// shownNames is the most columns or functions that a refusal lists.
const shownNames = 8

func decideGrant(f facts, req schema.GrantRequest) (schema.Event, error) {
	function, held, err := findRight(f.view, req.Right)
	if err != nil || held {
		return nil, err
	}
	if f.view.Retired(function.Name) {
		return nil, schema.ErrDenied.Withf("%q has been retired, and takes no new grants; grant the function that has taken its place", function.Name)
	}
	verdict := judge(f.view, req.Institution, function)
	granted := schema.Granted{
		Cause:         f.cause,
		Right:         req.Right,
		Version:       f.view.Version,
		SafePrecision: verdict.Precision,
		Findings:      joinExposed(verdict.Findings),
		Exposes:       exposedColumns(verdict.Findings),
	}
	// An exposed column always needs force. In a strict deployment, any finding does.
	granted.Forced = len(granted.Exposes) > 0 || (f.view.Strict() && len(granted.Findings) > 0)
	if granted.Forced && !req.Force {
		return nil, refuseDisclosure(req.Right, verdict)
	}
	if err := checkRevocable(f, req.Right); err != nil {
		return nil, err
	}
	return granted, nil
}

// findRight returns the function of a right whose two names are valid, and says whether the right is held.
func findRight(view ledger.View, right schema.Right) (function schema.Function, held bool, err error) {
	if err := checkInstitution(view, right.Institution); err != nil {
		return function, false, err
	}
	function, ok := view.Function(right.Function)
	if !ok {
		return function, false, schema.ErrNotFound.Withf("no function is named %.128q; check the name, or add it first", right.Function)
	}
	_, refusal := view.Authorize(right)
	return function, refusal == nil, nil
}

func checkInstitution(view ledger.View, name string) error {
	if view.Removed(name) {
		return schema.ErrNotFound.Withf("%q has been removed, and holds nothing; enrol it under a new name", name)
	}
	party, ok := view.Party(name)
	if !ok {
		return schema.ErrNotFound.Withf("no institution is named %.128q; check the name, or enrol it first", name)
	}
	if party.Role != schema.RoleInstitution {
		return schema.ErrInvalid.Withf("%q is %s, and only an institution can hold a function", name, words.A(party.Role))
	}
	return nil
}

// judge asks the guard what one more function would give away to an institution.
func judge(view ledger.View, institution string, function schema.Function) disclosure.Verdict {
	held := view.FunctionsOf(ledger.Held(view.TenuresOf(institution)))
	isHeld := func(f schema.Function) bool {
		return slices.ContainsFunc(held, func(h schema.Function) bool { return h.Name == f.Name })
	}
	// Functions once held count too: the institution may have kept their results.
	revoked := slices.DeleteFunc(view.FunctionsOf(view.TenuresOf(institution)), isHeld)
	guard := disclosure.Guard{Columns: view.Deployment().Columns, Spreads: view.Spreads()}
	return guard.Judge(function, held, revoked)
}

func exposedColumns(findings []schema.Finding) (columns []string) {
	for _, finding := range findings {
		if finding.Kind == schema.FindingExposed {
			columns = append(columns, finding.Columns...)
		}
	}
	return columns
}

// refuseDisclosure says what a grant would give away, and how to make it all the same.
func refuseDisclosure(right schema.Right, verdict disclosure.Verdict) error {
	advice := "use force to grant it anyway"
	if verdict.Precision != "" {
		advice = fmt.Sprintf("define it under a new name with a precision of at least %s (coarser is safer), or %s", verdict.Precision, advice)
	}
	return schema.ErrDisclosure.Withf("granting %q would let %q %s; %s", right.Function, right.Institution, describeGravest(verdict.Findings), advice)
}

// joinExposed makes one finding of all the exposed columns, so that the entry stays small on a wide table.
func joinExposed(findings []schema.Finding) (joined []schema.Finding) {
	for _, f := range findings {
		if f.Kind != schema.FindingExposed || len(joined) == 0 {
			joined = append(joined, schema.Finding{Kind: f.Kind, Columns: slices.Clone(f.Columns), Function: f.Function, From: slices.Clone(f.From)})
			continue
		}
		all := &joined[0] // the guard lists exposed columns first
		all.Columns = append(all.Columns, f.Columns...)
		for _, name := range f.From {
			if !slices.Contains(all.From, name) {
				all.From = append(all.From, name)
			}
		}
	}
	return joined
}

// describeGravest says what the gravest finding lets an institution do.
func describeGravest(findings []schema.Finding) string {
	exposed := len(exposedColumns(findings))
	decoded := slices.IndexFunc(findings, func(f schema.Finding) bool { return f.Kind == schema.FindingDecoded })
	f := findings[0]
	if exposed == 0 && decoded >= 0 {
		f = findings[decoded]
	}
	from := quoteAll(f.From)
	switch f.Kind {
	case schema.FindingExposed:
		others := ""
		if exposed > 1 {
			others = fmt.Sprintf(" (and %d more)", exposed-1)
		}
		return fmt.Sprintf("work out the column %q%s for every patient, from %s", f.Columns[0], others, from)
	case schema.FindingReadOff:
		return fmt.Sprintf("read a patient's %s off the results of %s", quoteAll(f.Columns), from)
	case schema.FindingDecoded:
		return fmt.Sprintf("decode a patient's %s from the results of %s", quoteAll(f.Columns), from)
	default:
		return fmt.Sprintf("rebuild the revoked function %q from %s", f.Function, from)
	}
}

// quoteAll lists names as in `"a", "b" and 3 more`.
func quoteAll(names []string) string {
	var quoted []string
	for _, name := range names[:min(len(names), shownNames)] {
		quoted = append(quoted, fmt.Sprintf("%q", name))
	}
	if len(names) > shownNames {
		quoted = append(quoted, fmt.Sprintf("%d more", len(names)-shownNames))
	}
	last := len(quoted) - 1
	if last < 1 {
		return strings.Join(quoted, "")
	}
	return strings.Join(quoted[:last], ", ") + " and " + quoted[last]
}
