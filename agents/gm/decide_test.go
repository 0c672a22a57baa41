package gm

import (
	"math/big"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

var limits = scheme.Limits{Requirements: scheme.Requirements{MaxWeight: big.NewInt(100), MaxVersions: 3, MaxInstitutions: 3}}

// factsOf is for a suite that projects, and a broker that takes events of any size.
func factsOf(w *ledgertest.Writer) facts {
	return facts{view: w.View(), limits: limits, projects: true, fits: func(schema.Event) bool { return true }}
}

func function(name string, weights ...string) schema.Function {
	return schema.Function{Name: name, Weights: weights}
}

func right(institution, function string) schema.Right {
	return schema.Right{Institution: institution, Function: function}
}

// setting has three institutions. "sum" and "tilted" differ by exactly the column "age".
func setting(t *testing.T) *ledgertest.Writer {
	w := ledgertest.New(t, "age", "bmi", "ldl", "sbp")
	for _, name := range []string{"lab", "university", "insurer"} {
		w.Enroll(name, schema.RoleInstitution)
	}
	w.Enroll("clinic", schema.RoleHolder)
	for _, f := range []schema.Function{
		function("sum", "1", "1", "1", "1"), function("tilted", "2", "1", "1", "1"), function("other", "0", "1", "5", "-3"), function("unused", "1", "7", "2", "9"),
	} {
		w.Add(schema.FunctionDefined{Function: f})
	}
	return w
}

func grant(w *ledgertest.Writer, r schema.Right, force bool) (schema.Event, error) {
	event, err := decideGrant(factsOf(w), schema.GrantRequest{Right: r, Force: force})
	if event != nil {
		w.Add(event)
	}
	return event, err
}

func revoke(w *ledgertest.Writer, rights ...schema.Right) (schema.VersionBumped, error) {
	event, err := decideRevoke(factsOf(w), schema.RevokeRequest{Rights: rights})
	if err != nil {
		return schema.VersionBumped{}, err
	}
	w.Add(event)
	return event.(schema.VersionBumped), nil
}

func TestEnrolment(t *testing.T) {
	w := setting(t)
	known, _ := w.View().Party("lab")
	event, err := decideEnroll(factsOf(w), known)
	require.NoError(t, err)
	require.Nil(t, event, "enrolling again changes nothing")

	renamed := known
	renamed.Name = "twin"
	damaged := w.Identity("new", schema.RoleHolder).Party
	damaged.SigningKey = damaged.SigningKey[1:]
	unnamed := w.Identity("new", schema.RoleHolder).Party
	unnamed.Name = ""
	for name, c := range map[string]struct {
		party schema.Party
		want  error
	}{
		"a name that is taken":   {w.Identity("lab", schema.RoleHolder).Party, schema.ErrConflict},
		"a founder's name":       {w.Identity("cloud", schema.RoleWorker).Party, schema.ErrConflict},
		"the broker's name":      {w.Identity("broker", schema.RoleHolder).Party, schema.ErrConflict},
		"another party's keys":   {renamed, schema.ErrConflict},
		"a second CA":            {w.Identity("ca-2", schema.RoleCA).Party, schema.ErrInvalid},
		"no name":                {unnamed, schema.ErrInvalid},
		"a damaged key":          {damaged, schema.ErrInvalid},
		"past the suite's bound": {w.Identity("fourth", schema.RoleInstitution).Party, schema.ErrLimit},
	} {
		_, err := decideEnroll(factsOf(w), c.party)
		require.ErrorIs(t, err, c.want, name)
	}
}

func TestDefinitions(t *testing.T) {
	w := setting(t)
	event, err := decideDefine(factsOf(w), function("sum", "1", "1", "1", "1"))
	require.NoError(t, err)
	require.Nil(t, event)
	for message, f := range map[string]schema.Function{
		"never changes":       function("sum", "1", "1", "1", "2"),
		"each of the 4":       function("f", "1"),
		`on column "ldl"`:     function("f", "1", "1", "-101", "1"),
		"weight 2 ":           function("f", "1", "1.5", "1", "1"),
		"weight 1 ":           function("f", strings.Repeat("9", 5000), "1", "1", "1"),
		"every weight":        function("f", "0", "0", "0", "0"),
		"control character":   function("a\nb", "1", "1", "1", "1"),
		"not a plain decimal": {Name: "f", Weights: []string{"1", "1", "1", "1"}, Intercept: "1e999999999"},
		"the scale":           {Name: "f", Weights: []string{"1", "1", "1", "1"}, Decimals: maxDecimals + 1},
		"error bound":         {Name: "f", Weights: []string{"1", "1", "1", "1"}, ErrorBound: "1e9"},
		`function "f": `:      {Name: "f", Weights: []string{"1", "1", "1", "1"}, Precision: "-1"},
		"is not logit":        {Name: "f", Weights: []string{"1", "1", "1", "1"}, Link: "probit"},
		"as its baseline":     {Name: "f", Weights: []string{"1", "1", "1", "1"}, Link: "cox", Baseline: "0x1p-1"},
	} {
		_, err := decideDefine(factsOf(w), f)
		require.ErrorContains(t, err, message)
	}
}

func TestTheGuardJudgesEachGrantByWhatItAdds(t *testing.T) {
	w := setting(t)
	_, err := grant(w, right("lab", "sum"), false)
	require.NoError(t, err)
	event, err := grant(w, right("lab", "sum"), false)
	require.NoError(t, err)
	require.Nil(t, event, "it is held already")
	event, err = grant(w, right("university", "tilted"), true)
	require.NoError(t, err)
	require.False(t, event.(schema.Granted).Forced, "there was nothing to override")

	_, err = grant(w, right("lab", "tilted"), false)
	require.ErrorIs(t, err, schema.ErrDisclosure)
	require.ErrorContains(t, err, `the column "age" for every patient, from "sum" and "tilted"`)
	_, err = grant(w, right("lab", "tilted"), true)
	require.NoError(t, err)
	_, err = grant(w, right("lab", "other"), false)
	require.NoError(t, err, "it exposes nothing more")

	_, err = revoke(w, right("lab", "tilted"))
	require.NoError(t, err)
	_, err = grant(w, right("lab", "tilted"), false)
	require.ErrorIs(t, err, schema.ErrDisclosure, "granting it again needs force again")
	_, err = grant(w, right("clinic", "sum"), false)
	require.ErrorContains(t, err, "only an institution")
}

func TestARevocationBroadcastsToTheRemainingInstitutionsOnly(t *testing.T) {
	w := setting(t)
	for _, r := range []schema.Right{right("lab", "sum"), right("lab", "other"), right("university", "sum"), right("insurer", "tilted")} {
		_, err := grant(w, r, false)
		require.NoError(t, err)
	}
	before := w.View()
	bump, err := revoke(w, right("lab", "sum"), right("insurer", "tilted"), right("lab", "sum"))
	require.NoError(t, err)
	require.Len(t, bump.Revoked, 2)
	audiences := map[string]scheme.Audience{}
	for _, a := range audiencesAfter(before, bump.Revoked) {
		audiences[a.function.Name] = a.aliases
	}
	require.Equal(t, map[string]scheme.Audience{
		"sum":    {Holders: []string{"university"}, Others: []string{"lab", "insurer"}},
		"tilted": {Others: []string{"lab", "university", "insurer"}},
		"other":  {Holders: []string{"lab"}, Others: []string{"university", "insurer"}},
	}, audiences)

	_, err = revoke(w, right("lab", "sum"))
	require.ErrorIs(t, err, schema.ErrNotHeld)
	_, err = revoke(w)
	require.ErrorIs(t, err, schema.ErrInvalid)
	_, err = revoke(w, right("lab", "other"))
	require.NoError(t, err)
	_, err = revoke(w, right("university", "sum"))
	require.ErrorIs(t, err, schema.ErrLimit, "noise was planned for three versions")
	require.ErrorContains(t, checkRevocable(factsOf(w), right("lab", "sum")), "could never be revoked")
}

func TestAColumnThatOnlyARevokedFunctionExposedIsNoExcuse(t *testing.T) {
	w := setting(t)
	w.Add(schema.FunctionDefined{Function: function("age", "1", "0", "0", "0")})
	w.Add(schema.FunctionDefined{Function: function("twice", "2", "0", "0", "0")})
	_, err := grant(w, right("lab", "age"), true)
	require.NoError(t, err)
	_, err = revoke(w, right("lab", "age"))
	require.NoError(t, err)

	_, err = grant(w, right("lab", "twice"), false)
	require.ErrorIs(t, err, schema.ErrDisclosure)
	_, err = grant(w, right("lab", "other"), false)
	require.NoError(t, err, "it has nothing to do with age")
	event, err := grant(w, right("lab", "twice"), true)
	require.NoError(t, err)
	require.True(t, event.(schema.Granted).Forced)
	require.Equal(t, []string{"age"}, event.(schema.Granted).Exposes)
}
