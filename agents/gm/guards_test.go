package gm

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/schema"
)

func TestARetiredFunctionTakesNoGrantAndKeepsItsName(t *testing.T) {
	w := setting(t)
	_, err := decideRetire(factsOf(w), "nothing")
	require.ErrorIs(t, err, schema.ErrNotFound)
	entry, err := decideRetire(factsOf(w), "sum")
	require.NoError(t, err)
	w.Add(entry)

	entry, err = decideRetire(factsOf(w), "sum")
	require.NoError(t, err)
	require.Nil(t, entry)
	_, err = grant(w, right("lab", "sum"), true)
	require.ErrorIs(t, err, schema.ErrDenied)
	_, err = decideDefine(factsOf(w), function("sum", "1", "1", "1", "1"))
	require.ErrorIs(t, err, schema.ErrConflict)
}

func TestARightNamesAnEnrolledInstitutionAndADefinedFunction(t *testing.T) {
	w := setting(t)
	w.Add(schema.PartyRemoved{Name: "insurer", Role: schema.RoleInstitution})
	for message, r := range map[string]schema.Right{
		"has been removed":        right("insurer", "sum"),
		"no institution is named": right("nobody", "sum"),
		"no function is named":    right("lab", "nothing"),
	} {
		_, err := grant(w, r, true)
		require.ErrorContains(t, err, message)
		_, err = revoke(w, r)
		require.ErrorContains(t, err, message)
	}
}

func TestAStrictDeploymentNeedsForceForAnyFinding(t *testing.T) {
	w := setting(t)
	w.Add(schema.FunctionDefined{Function: function("double", "2", "2", "2", "2")})
	w.Add(schema.Granted{Right: right("lab", "sum")})
	_, err := revoke(w, right("lab", "sum"))
	require.NoError(t, err)
	req := schema.GrantRequest{Right: right("lab", "double")}
	entry, err := decideGrant(factsOf(w), req)
	require.NoError(t, err)
	require.NotEmpty(t, entry.(schema.Granted).Findings)

	w.Add(schema.StrictEnabled{})
	_, err = decideGrant(factsOf(w), req)
	require.ErrorIs(t, err, schema.ErrDisclosure)
	require.ErrorContains(t, err, `rebuild the revoked function "sum"`)
	_, err = grant(w, right("university", "double"), false)
	require.NoError(t, err, "this one has no finding")
}

func TestAnInstitutionLosesAllOfItsRightsOrNoneIsRevoked(t *testing.T) {
	w := setting(t)
	w.Add(schema.Granted{Right: right("lab", "sum")})
	w.Add(schema.Granted{Right: right("lab", "other")})
	entry, err := decideRevoke(factsOf(w), schema.RevokeRequest{Institutions: []string{"lab"}})
	require.NoError(t, err)
	require.Equal(t, []schema.Right{right("lab", "sum"), right("lab", "other")}, entry.(schema.VersionBumped).Revoked)
	for name, want := range map[string]error{"university": schema.ErrNotHeld, "nobody": schema.ErrNotFound} {
		_, err := decideRevoke(factsOf(w), schema.RevokeRequest{Institutions: []string{"lab", name}})
		require.ErrorIs(t, err, want)
	}
}

func TestARevocationWarnsOfAFunctionThatCanBeRebuilt(t *testing.T) {
	w := setting(t)
	w.Add(schema.FunctionDefined{Function: function("double", "2", "2", "2", "2")})
	for _, name := range []string{"sum", "double", "other"} {
		w.Add(schema.Granted{Right: right("lab", name)})
	}
	bump, err := revoke(w, right("lab", "sum"), right("lab", "other"))
	require.NoError(t, err)
	require.Equal(t, []schema.Ineffective{{Right: right("lab", "sum"), Through: []string{"double"}}}, bump.Ineffective)
}

func TestARotationNeedsItsVersionAndAShortReason(t *testing.T) {
	f := factsOf(setting(t))
	for from, rotates := range map[uint64]bool{0: true, 1: true, 2: false} {
		entry, err := decideRotate(f, schema.RotateRequest{From: from})
		require.NoError(t, err)
		require.Equal(t, rotates, entry != nil, "from %d", from)
	}
	for _, reason := range []string{strings.Repeat("x", maxReason+1), "\xff"} {
		_, err := decideRotate(f, schema.RotateRequest{Reason: reason})
		require.ErrorIs(t, err, schema.ErrInvalid)
	}
}

func TestAtTheLastVersionNothingCallsForAnother(t *testing.T) {
	w := setting(t)
	w.Add(schema.Granted{Right: right("lab", "sum")})
	f := factsOf(w)
	f.limits.MaxVersions = 1
	f.limits.MaxInstitutions = 0
	for name, decide := range map[string]decision{
		"closing reads": decideCloseReads,
		"strictness":    decideStrict,
		"a removal":     func(f facts) (schema.Event, error) { return decideRemove(f, "lab") },
		"a rekey": func(f facts) (schema.Event, error) {
			return decideRekey(f, w.Identity("lab", schema.RoleInstitution).Party)
		},
	} {
		_, err := entriesFor(f, decide)
		require.ErrorIs(t, err, schema.ErrLimit, name)
	}
	_, err := initialRestrictions(f, false)
	require.ErrorIs(t, err, schema.ErrLimit)
}

func TestReadsAreClosedBeforeAPrecisionOrStrictness(t *testing.T) {
	w := setting(t)
	f := factsOf(w)
	f.cause = schema.Cause{By: "operator", Operation: "id"}
	closed := schema.ReadsClosed{Cause: schema.Cause{By: "operator"}, Version: 2}
	exact := schema.FunctionDefined{Function: schema.Function{Name: "exact"}}
	noisy := schema.FunctionDefined{Function: schema.Function{Name: "noisy", Precision: "1"}}
	strict := schema.StrictEnabled{}
	entriesOf := func(entry schema.Event) []schema.Event {
		entries, err := entriesFor(f, func(facts) (schema.Event, error) { return entry, nil })
		require.NoError(t, err)
		return entries
	}
	require.Empty(t, entriesOf(nil))
	require.Equal(t, []schema.Event{exact}, entriesOf(exact))
	require.Equal(t, []schema.Event{closed, noisy}, entriesOf(noisy))
	require.Equal(t, []schema.Event{closed, strict}, entriesOf(strict))

	f.projects = false
	require.Equal(t, []schema.Event{strict}, entriesOf(strict), "this suite serves only whole batches")
	_, err := decideDefine(f, schema.Function{Name: "noisy", Weights: []string{"1", "1", "1", "1"}, Precision: "1"})
	require.ErrorContains(t, err, "suite")

	w.Add(closed)
	w.Add(strict)
	f = factsOf(w)
	require.Equal(t, []schema.Event{noisy}, entriesOf(noisy))
	entry, err := decideStrict(f)
	require.NoError(t, err)
	require.Nil(t, entry)
}

func TestInitialRestrictionsCallForAVersionOnlyAfterAGrant(t *testing.T) {
	w := setting(t)
	lacking := func(projects, strict bool) []schema.Event {
		f := factsOf(w)
		f.projects = projects
		entries, err := initialRestrictions(f, strict)
		require.NoError(t, err)
		return entries
	}
	require.Equal(t, []schema.Event{schema.ReadsClosed{Version: 1}}, lacking(true, false))
	require.Equal(t, []schema.Event{schema.StrictEnabled{}}, lacking(false, true))
	w.Add(schema.Granted{Right: right("lab", "sum")})
	require.Equal(t, []schema.Event{schema.ReadsClosed{Version: 2}, schema.StrictEnabled{}}, lacking(true, true))

	fresh := setting(t)
	fresh.Add(schema.ReadsClosed{Version: 1})
	entries, err := initialRestrictions(factsOf(fresh), false)
	require.NoError(t, err)
	require.Empty(t, entries)
}

func TestAGrantIsRefusedIfTheLargestRevocationWouldNotFit(t *testing.T) {
	w := setting(t)
	for _, r := range []schema.Right{right("lab", "sum"), right("lab", "other")} {
		w.Add(schema.Granted{Right: r})
	}
	var tested schema.VersionBumped
	f := factsOf(w)
	f.fits = func(entry schema.Event) bool {
		tested = entry.(schema.VersionBumped)
		return false
	}
	_, err := decideGrant(f, schema.GrantRequest{Right: right("insurer", "sum")})
	require.ErrorIs(t, err, schema.ErrLimit)
	require.Equal(t, []schema.Right{right("lab", "sum"), right("lab", "other")}, tested.Revoked)
	require.Len(t, tested.Broadcasts, 2)
}

func TestWarningsAndListsGiveWayToTheSizeOfAnEvent(t *testing.T) {
	bump := schema.VersionBumped{Ineffective: make([]schema.Ineffective, 8)}
	trimmed, err := trimWarnings(bump, func(e schema.Event) bool { return len(e.(schema.VersionBumped).Ineffective) <= 2 })
	require.NoError(t, err)
	require.Len(t, trimmed.Ineffective, 2)
	nothingFits := func(schema.Event) bool { return false }
	_, err = trimWarnings(bump, nothingFits)
	require.ErrorIs(t, err, schema.ErrLimit)

	to := func(names ...string) schema.UPIBroadcast { return schema.UPIBroadcast{Holders: names} }
	twoFit := func(e schema.Event) bool { return len(e.(schema.UPIBroadcast).Holders) <= 2 }
	require.Equal(t, []schema.Event{to("a"), to("b", "c")}, splitBroadcast(to("a", "b", "c"), twoFit))
	require.Equal(t, []schema.Event{to("a")}, splitBroadcast(to("a"), nothingFits))
}

func TestTheNumberOfFunctionsIsBounded(t *testing.T) {
	w := setting(t)
	for i := len(w.View().Functions()); i < maxFunctions; i++ {
		w.Add(schema.FunctionDefined{Function: schema.Function{Name: strconv.Itoa(i)}})
	}
	_, err := decideDefine(factsOf(w), function("one more", "1", "1", "1", "1"))
	require.ErrorIs(t, err, schema.ErrLimit)
}

func TestTheNumberOfInstitutionsIsBounded(t *testing.T) {
	w := setting(t)
	for i := len(w.View().Named(schema.RoleInstitution)); i < maxInstitutions; i++ {
		w.Add(schema.Enrolled{Party: schema.Party{Name: strconv.Itoa(i), Role: schema.RoleInstitution}})
	}
	f := factsOf(w)
	f.limits.MaxInstitutions = 0
	_, err := decideEnroll(f, w.Identity("one more", schema.RoleInstitution).Party)
	require.ErrorIs(t, err, schema.ErrLimit)
	_, err = decideEnroll(f, w.Identity("one more", schema.RoleHolder).Party)
	require.NoError(t, err)
}

func TestAnOutcomeIsKeptWhileACopyOfItsRequestCanPass(t *testing.T) {
	o := outcomes{}
	begun := time.Now()
	o.note("first", nil, begun)
	o.note("second", nil, begun.Add(outcomeLife))
	require.Contains(t, o, "first")
	o.note("third", nil, begun.Add(outcomeLife+time.Second))
	require.NotContains(t, o, "first")
}

func TestARefusalNamesTheGravestFindingAndTheWayOut(t *testing.T) {
	finding := func(kind schema.FindingKind, column string, from ...string) schema.Finding {
		return schema.Finding{Kind: kind, Columns: []string{column}, From: from}
	}
	age := finding(schema.FindingExposed, "age", "f", "g")
	bmi := finding(schema.FindingExposed, "bmi", "g", "h")
	readOff := finding(schema.FindingReadOff, "ldl", "f")
	decoded := finding(schema.FindingDecoded, "sbp", strings.Split("abcdefghij", "")...)
	for want, verdict := range map[string]disclosure.Verdict{
		`the column "age" (and 1 more) for every patient, from "f" and "g"; use force`:          {Findings: []schema.Finding{age, bmi, decoded}},
		`"g", "h" and 2 more; use force`:                                                        {Findings: []schema.Finding{readOff, decoded}},
		`off the results of "f"; define it under a new name with a precision of at least 0.5 (`: {Findings: []schema.Finding{readOff}, Precision: "0.5"},
	} {
		require.ErrorContains(t, refuseDisclosure(right("lab", "f"), verdict), want)
	}
	both := schema.Finding{Kind: schema.FindingExposed, Columns: []string{"age", "bmi"}, From: []string{"f", "g", "h"}}
	require.Equal(t, []schema.Finding{both, readOff}, joinExposed([]schema.Finding{age, bmi, readOff}))
}
