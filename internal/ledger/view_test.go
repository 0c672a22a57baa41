package ledger_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/schema"
)

func TestKeysCountFromTheirEntryUntilARekeyOrARemoval(t *testing.T) {
	w := ledgertest.New(t, "age")
	old := w.Enroll("lab", schema.RoleInstitution)
	fresh := w.Identity("lab", schema.RoleInstitution).Party
	w.Add(schema.PartyRekeyed{Party: fresh})
	w.Add(schema.PartyRemoved{Name: "lab"})
	w.Add(schema.PartyRemoved{Name: "lab"})
	w.Add(schema.PartyRemoved{Name: "nobody"})
	for entry, want := range map[uint64]struct{ old, fresh string }{
		1: {"not enrolled", "not enrolled"},
		2: {"", "replaced"},
		3: {"replaced", ""},
		4: {"removed", "removed"},
	} {
		view := w.View().At(entry)
		check := func(p schema.Party, refusal string) {
			if refusal == "" {
				require.NoError(t, view.Admit(p), "entry %d", entry)
				require.Equal(t, []string{"lab"}, view.Named(schema.RoleInstitution))
				return
			}
			require.ErrorIs(t, view.Admit(p), schema.ErrUnauthenticated, "entry %d", entry)
			require.ErrorContains(t, view.Admit(p), refusal, "entry %d", entry)
		}
		check(old, want.old)
		check(fresh, want.fresh)
		require.Equal(t, entry == 4, view.Removed("lab"))
	}

	view := w.View()
	require.Len(t, view.Parties(), 4, "only the founders are left")
	require.Equal(t, []string{"lab", view.Alias("lab")}, view.Aliases())
	require.NotEqual(t, "lab", view.Alias("lab"))
	for _, p := range []schema.Party{old, fresh} {
		owner, _ := view.Owner(p.NKey)
		require.Equal(t, p, owner)
	}
}

func TestEachFactCountsFromItsFirstEntry(t *testing.T) {
	w := ledgertest.New(t, "age")
	cause := func(id string) schema.Cause { return schema.Cause{Operation: id} }
	for id, c := range map[string]struct {
		entry schema.Event
		holds func(ledger.View) bool
	}{
		"define": {schema.FunctionDefined{Cause: cause("define"), Function: schema.Function{Name: "risk"}}, func(v ledger.View) bool { return len(v.Functions()) == 1 }},
		"retire": {schema.FunctionRetired{Cause: cause("retire"), Function: "risk"}, func(v ledger.View) bool { return v.Retired("risk") }},
		"strict": {schema.StrictEnabled{Cause: cause("strict")}, ledger.View.Strict},
		"grant":  {schema.Granted{Cause: cause("grant"), Right: risk}, func(v ledger.View) bool { return len(v.Tenures()) == 1 }},
		"enrol":  {schema.Enrolled{Cause: cause("enrol"), Party: schema.Party{Name: "lab", Role: schema.RoleInstitution}}, func(v ledger.View) bool { return v.RoleOf("lab") != "" }},
		"remove": {schema.PartyRemoved{Cause: cause("remove"), Name: "operator"}, func(v ledger.View) bool { return v.Removed("operator") }},
		"rekey":  {schema.PartyRekeyed{Cause: cause("rekey"), Party: schema.Party{Name: "cloud"}}, func(v ledger.View) bool { return len(v.KeysOf("cloud")) == 2 }},
		"bump":   {schema.VersionBumped{Cause: cause("bump"), Version: 2}, func(v ledger.View) bool { return v.Version == 2 }},
	} {
		before := w.View()
		w.Add(c.entry)
		after := w.View()
		require.False(t, c.holds(before), id)
		require.True(t, c.holds(after), id)
		require.Zero(t, before.Operation(id), id)
		require.Equal(t, after.Head.Number, after.Operation(id), id)
		require.True(t, after.Contains(before.Head), id)
		require.False(t, before.Contains(after.Head), id)
	}
	view := w.View()
	require.False(t, view.Contains(ledger.Link{Number: 1, Hash: "of another history"}))
	require.False(t, ledger.View{}.Contains(ledger.Link{}))
}

func TestARevocationEndsOnlyTheTenureThatItNames(t *testing.T) {
	w := history(t)
	other := schema.Right{Institution: "lab", Function: "other"}
	w.Add(schema.Granted{Right: other})
	w.Add(schema.VersionBumped{Version: 3, Revoked: []schema.Right{risk}})
	view := w.View()
	require.Equal(t, []ledger.Tenure{{Right: risk, Granted: 4, Revoked: 5}, {Right: risk, Granted: 6, Revoked: 8}, {Right: other, Granted: 7}}, view.TenuresOf("lab"))
	_, err := view.Authorize(risk)
	require.ErrorIs(t, err, schema.ErrDenied, "another right of the institution does not stand in for it")
	require.Len(t, view.FunctionsOf(view.At(6).Tenures()), 1)
}

func TestAVersionIsOwedFromTheEntryThatCallsForItUntilItBegins(t *testing.T) {
	for _, entry := range []schema.Event{schema.PartyRemoved{Name: "lab", Version: 3}, schema.PartyRekeyed{Party: schema.Party{Name: "lab"}, Version: 3}, schema.ReadsClosed{Version: 3}} {
		w := history(t)
		w.Add(entry)
		w.Add(schema.PartyRemoved{Name: "operator"}) // calls for none
		w.Add(schema.VersionBumped{Version: 3})
		for number, want := range map[uint64]bool{6: false, 7: true, 8: true, 9: false} {
			caller, owed := w.View().At(number).OwesVersion()
			require.Equal(t, want, owed, "%s, at entry %d", entry.Kind(), number)
			if owed {
				require.EqualValues(t, 7, caller.Number)
			}
		}
	}
}

func TestReadsAreClosedByTheFirstEntryThatSaysSo(t *testing.T) {
	w := ledgertest.New(t, "age")
	w.Add(schema.ReadsClosed{Version: 1})
	w.Add(schema.ReadsClosed{Version: 2})
	_, closed := w.View().At(1).ReadsClosed()
	require.False(t, closed)
	since, closed := w.View().ReadsClosed()
	require.True(t, closed)
	require.EqualValues(t, 1, since)
}

func TestAnUnknownKindIsPassedOverUnlessItIsRequired(t *testing.T) {
	w := ledgertest.New(t, "age")
	w.AddUnknown(false)
	w.AddRequired(schema.StrictEnabled{})
	w.AddUnknown(true)
	w.AddUnknown(true)
	for entry, want := range map[uint64]struct {
		upgraded bool
		unknown  uint64
	}{2: {false, 0}, 3: {true, 0}, 4: {true, 4}, 5: {true, 4}} {
		view := w.View().At(entry)
		require.Equal(t, want.upgraded, view.Upgraded(), "entry %d", entry)
		require.Equal(t, want.unknown, view.Unknown(), "entry %d", entry)
	}
}
