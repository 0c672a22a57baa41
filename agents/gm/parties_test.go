package gm

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

func TestWhoCanBeRemoved(t *testing.T) {
	w := setting(t)
	w.Enroll("helper", schema.RoleWorker)
	w.Add(schema.Granted{Right: right("lab", "sum")})
	for name, want := range map[string]error{"ca": schema.ErrInvalid, "gm": schema.ErrInvalid, "cloud": schema.ErrInvalid, "nobody": schema.ErrNotFound, "operator": schema.ErrConflict} {
		_, err := decideRemove(factsOf(w), name)
		require.ErrorIs(t, err, want, name)
	}
	w.Enroll("second", schema.RoleOperator)
	for name, version := range map[string]uint64{"lab": 2, "helper": 2, "insurer": 0, "clinic": 0, "operator": 0} {
		entry, err := decideRemove(factsOf(w), name)
		require.NoError(t, err)
		require.Equal(t, schema.PartyRemoved{Name: name, Role: w.View().RoleOf(name), Version: version}, entry)
	}

	clinic, _ := w.View().Party("clinic")
	w.Add(schema.PartyRemoved{Name: "clinic", Role: schema.RoleHolder})
	w.Add(schema.PartyRemoved{Name: "operator", Role: schema.RoleOperator})
	entry, err := decideRemove(factsOf(w), "clinic")
	require.NoError(t, err)
	require.Nil(t, entry)
	_, err = decideRemove(factsOf(w), "second")
	require.ErrorIs(t, err, schema.ErrConflict, "it is the last by now")

	renamed := clinic
	renamed.Name = "clinic-2"
	for _, p := range []schema.Party{clinic, w.Identity("clinic", schema.RoleHolder).Party, renamed} {
		_, err = decideEnroll(factsOf(w), p)
		require.ErrorIs(t, err, schema.ErrConflict, "neither its name nor its keys come back")
	}
}

func TestARekeyTakesWhollyNewKeysForTheSameRole(t *testing.T) {
	w := setting(t)
	roomy := factsOf(w)
	roomy.limits.MaxInstitutions = 0
	old, _ := w.View().Party("lab")
	fresh := w.Identity("lab", schema.RoleInstitution).Party
	with := func(change func(*schema.Party)) schema.Party {
		p := fresh
		change(&p)
		return p
	}
	for what, c := range map[string]struct {
		party schema.Party
		want  error
	}{
		"the old nkey":        {with(func(p *schema.Party) { p.NKey = old.NKey }), schema.ErrConflict},
		"the old signing key": {with(func(p *schema.Party) { p.SigningKey = old.SigningKey }), schema.ErrConflict},
		"the old sealing key": {with(func(p *schema.Party) { p.SealingKey = old.SealingKey }), schema.ErrConflict},
		"a damaged key":       {with(func(p *schema.Party) { p.SigningKey = p.SigningKey[1:] }), schema.ErrInvalid},
		"another role":        {w.Identity("lab", schema.RoleOperator).Party, schema.ErrConflict},
		"a service":           {w.Identity("ca", schema.RoleCA).Party, schema.ErrInvalid},
		"a stranger":          {w.Identity("nobody", schema.RoleHolder).Party, schema.ErrNotFound},
	} {
		_, err := decideRekey(roomy, c.party)
		require.ErrorIs(t, err, c.want, what)
	}
	_, err := decideRekey(factsOf(w), fresh)
	require.ErrorIs(t, err, schema.ErrLimit, "a suite with a bound counts the old user key too")

	entry, err := decideRekey(roomy, old)
	require.NoError(t, err)
	require.Nil(t, entry, "it has these keys already")

	entry, err = decideRekey(roomy, fresh)
	require.NoError(t, err)
	w.Add(schema.Granted{Right: right("lab", "sum")})
	w.Add(entry)
	view := w.View()
	require.ErrorIs(t, view.Admit(old), schema.ErrUnauthenticated)
	require.NoError(t, view.At(view.Head.Number-1).Admit(old))
	require.ErrorIs(t, schema.CheckName("institution", view.Alias("lab")), schema.ErrInvalid, "nobody can enrol under the alias")

	owed, ok := view.OwesVersion()
	require.True(t, ok)
	audiences := audiencesAfter(view, owedVersion(view, owed.Event).Revoked)
	require.Len(t, audiences, 1)
	require.Equal(t, []string{"lab"}, audiences[0].institutions)
	require.Equal(t, scheme.Audience{Holders: []string{view.Alias("lab")}, Others: []string{"lab", "university", "insurer"}}, audiences[0].aliases)
}

func TestTheVersionAfterARemovalRevokesAllThatThePartyHolds(t *testing.T) {
	w := setting(t)
	for _, r := range []schema.Right{right("lab", "sum"), right("university", "sum"), right("lab", "other")} {
		w.Add(schema.Granted{Right: r})
	}
	removed := schema.PartyRemoved{Cause: schema.Cause{By: "operator", Operation: "id"}, Name: "lab", Role: schema.RoleInstitution, Version: 2}
	w.Add(removed)
	bump := owedVersion(w.View(), removed)
	require.Equal(t, []schema.Right{right("lab", "sum"), right("lab", "other")}, bump.Revoked)
	require.Equal(t, schema.Cause{By: "operator"}, bump.Cause)
}
