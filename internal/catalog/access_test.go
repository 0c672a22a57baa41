package catalog

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/schema"
)

func TestAnInstitutionIsAnsweredOnlyWhileItHoldsTheRight(t *testing.T) {
	w := ledgertest.New(t, "age")
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)})
	right := schema.Right{Institution: "lab", Function: "risk"}
	expect := func(want error, institution, function string) {
		t.Helper()
		view := w.View()
		require.ErrorIs(t, MayList(view, c, institution, schema.FunctionRequest{Function: function}), want)
		require.ErrorIs(t, MaySelect(view, c, institution, schema.SelectRequest{Function: function}), want)
		require.ErrorIs(t, MayDescribe(view, c, institution, schema.DescribeRequest{Function: function, Batch: 1}), want)
		require.ErrorIs(t, MayRead(view, c, institution, schema.ReadRequest{Function: function, Batch: 1, Version: view.Version}), want)
	}
	expect(schema.ErrDenied, "lab", "risk")
	w.Add(schema.Granted{Right: right})
	expect(nil, "lab", "risk")
	expect(schema.ErrDenied, "lab", "stay")
	expect(schema.ErrDenied, "insurer", "risk")
	w.Add(schema.VersionBumped{Version: 2, Revoked: []schema.Right{right}})
	expect(schema.ErrDenied, "lab", "risk")
}

func TestOnlyWhatCountsNowCanBeRead(t *testing.T) {
	w := ledgertest.New(t, "age")
	w.Add(schema.Granted{Right: schema.Right{Institution: "lab", Function: "risk"}})
	w.Add(schema.ReadsClosed{Version: 1})
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: batch("b", 0, 1)}, Entry{Batch: pending("c", 0, "c")},
		revise("1", Revision{Whole: set(2)}))
	for name, test := range map[string]struct {
		change func(*schema.ReadRequest)
		want   error
	}{
		"a projection":      {func(*schema.ReadRequest) {}, nil},
		"a whole batch":     {func(r *schema.ReadRequest) { r.Project = false }, schema.ErrDenied},
		"another version":   {func(r *schema.ReadRequest) { r.Version = 2 }, schema.ErrStale},
		"an older revision": {func(r *schema.ReadRequest) { r.Revision = 0 }, schema.ErrOvertaken},
		"an erased batch":   {func(r *schema.ReadRequest) { r.Batch = 2 }, schema.ErrNotFound},
		"a pending batch":   {func(r *schema.ReadRequest) { r.Batch = 3 }, schema.ErrNotFound},
		"no batch":          {func(r *schema.ReadRequest) { r.Batch = 4 }, schema.ErrNotFound},
	} {
		req := schema.ReadRequest{Function: "risk", Version: 1, Batch: 1, Revision: 1, Project: true}
		test.change(&req)
		require.ErrorIs(t, MayRead(w.View(), c, "lab", req), test.want, name)
	}
	require.ErrorIs(t, MayDescribe(w.View(), c, "lab", schema.DescribeRequest{Function: "risk", Batch: 1}), schema.ErrOvertaken)
	require.ErrorIs(t, MaySelect(w.View(), c, "lab", schema.SelectRequest{Function: "risk", Holder: "nobody"}), schema.ErrNotFound)
}

func TestAHolderReachesOnlyItsOwnRecords(t *testing.T) {
	w := ledgertest.New(t, "age")
	clinic := w.Enroll("clinic", schema.RoleHolder)
	w.Enroll("hospice", schema.RoleHolder)
	w.Add(schema.PartyRemoved{Name: "hospice", Role: schema.RoleHolder})

	holder, err := HolderFor(w.View(), clinic, "")
	require.NoError(t, err)
	require.Equal(t, "clinic", holder)
	_, err = HolderFor(w.View(), clinic, "hospice")
	require.ErrorIs(t, err, schema.ErrDenied)

	holder, err = HolderFor(w.View(), w.Deployment.Operator, "hospice")
	require.NoError(t, err)
	require.Equal(t, "hospice", holder, "a removed holder still has records")
	_, err = HolderFor(w.View(), w.Deployment.Operator, "synthetic-7")
	require.ErrorIs(t, err, schema.ErrNotFound)
	require.NotContains(t, err.Error(), "synthetic-7", "a refusal is published")
}
