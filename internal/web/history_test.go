package web

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

var epoch = time.Date(2026, 3, 1, 9, 0, 0, 0, time.UTC)

// tell adds synthetic events, a second apart.
func (h *history) tell(payloads ...schema.Event) *history {
	for _, payload := range payloads {
		n := uint64(h.feed.added + 1)
		h.add(events.Event{Kind: payload.Kind(), Position: n, Entry: n, Time: epoch.Add(time.Duration(n) * time.Second), Sender: "gm", Payload: payload})
	}
	return h
}

func right(institution, function string) schema.Right {
	return schema.Right{Institution: institution, Function: function}
}

func enrolled(name string, role schema.Role) schema.Enrolled {
	return schema.Enrolled{Party: schema.Party{Name: name, Role: role}}
}

func TestARoundCarriesEveryVersionUpToItsOwn(t *testing.T) {
	h := newHistory().tell(schema.VersionBumped{Version: 2}, schema.VersionBumped{Version: 3}, schema.VersionBumped{Version: 4})
	stages := func() (all []string) {
		for _, r := range h.revocations.rows(0).Items {
			all = append(all, fmt.Sprint(r.Version, r.UpdateKey, r.Round, !r.Deleted.IsZero()))
		}
		return all
	}
	h.tell(schema.UpdateKeyIssued{Version: 2})
	require.Equal(t, []string{"4 false <nil> false", "3 false <nil> false", "2 true <nil> false"}, stages())
	h.tell(schema.ReencryptionProgress{Version: 3, Done: 1, Total: 5})
	require.Equal(t, []string{"4 false <nil> false", "3 true &{3 1 5} false", "2 true &{3 1 5} false"}, stages())
	require.Equal(t, epoch.Add(time.Second), h.revocations.oldest())

	h.tell(schema.ReencryptionCompleted{Version: 3, Batches: 5}, schema.ReencryptionProgress{Version: 4, Done: 2, Total: 6})
	require.Equal(t, []string{"4 true &{4 2 6} false", "3 true &{3 5 5} true", "2 true &{3 5 5} true"}, stages())
	require.Equal(t, epoch.Add(3*time.Second), h.revocations.oldest())
}

func TestABroadcastInSeveralEventsCountsOnce(t *testing.T) {
	risk, stay := schema.Broadcast{Function: "risk"}, schema.Broadcast{Function: "stay"}
	h := newHistory().tell(schema.VersionBumped{Version: 2, Broadcasts: []schema.Broadcast{risk, stay}},
		schema.UPIBroadcast{Broadcast: risk, Version: 2, Holders: []string{"a"}}, schema.UPIBroadcast{Broadcast: risk, Version: 2, Holders: []string{"b"}})
	require.Equal(t, 1, h.revocations.rows(0).Items[0].Broadcast)
	h.tell(schema.UPIBroadcast{Broadcast: stay, Version: 2}, schema.UPIBroadcast{Broadcast: stay, Version: 2})
	require.Equal(t, 2, h.revocations.rows(0).Items[0].Broadcast)
}

func TestRecordsCountOnceAndErasuresWaitForALaterVersion(t *testing.T) {
	stored := schema.BatchStored{Batch: 1, Holder: "north", Records: 10}
	erased := schema.RecordsChanged{Revision: 1, Holder: "north", Erased: 2, Discarded: 1, Version: 1}
	h := newHistory().tell(stored, erased, stored, erased, schema.BatchStored{Batch: 2, Holder: "north", Records: 5, Pending: true},
		schema.RecordsChanged{Revision: 2, Holder: "north", Added: 5, Erased: 4, Version: 2})
	require.Equal(t, stock{9, 7, epoch.Add(2 * time.Second)}, h.holders.total())
	h.tell(schema.RecordsPurged{Version: 2}, schema.PartyRemoved{Name: "north", Role: schema.RoleHolder})
	require.Equal(t, []holderRow{{"north", true, stock{9, 4, epoch.Add(6 * time.Second)}}}, h.holders.rows(query{}).Items)
}

func TestAFindingStandsWhileItsRightsAreHeld(t *testing.T) {
	h := newHistory().tell(
		schema.Granted{Right: right("old", "alone"), Forced: true, Exposes: []string{"age"}},
		schema.Granted{Right: right("lab", "risk")},
		schema.Granted{Right: right("lab", "stay"), Findings: []schema.Finding{{Kind: schema.FindingReadOff, Columns: []string{"sbp"}, From: []string{"risk", "stay"}}}})
	listed := func() (all []string) {
		for _, f := range h.findings.rows(&h.rights, 0).Items {
			all = append(all, fmt.Sprintln(f.Institution, f.Kind, f.Columns.Items, f.Stands))
		}
		return all
	}
	require.Equal(t, []string{"lab read-off [sbp] true\n", "old exposed [age] true\n"}, listed())
	h.tell(schema.VersionBumped{Version: 2, Revoked: []schema.Right{right("lab", "risk")}})
	require.Equal(t, []string{"old exposed [age] true\n", "lab read-off [sbp] false\n"}, listed())
	h.tell(schema.VersionBumped{Version: 3, Revoked: []schema.Right{right("old", "alone")}})
	standing, _ := h.findings.standing(&h.rights)
	require.Zero(t, standing)
}

func TestRightsAreFoundByEitherName(t *testing.T) {
	h := newHistory().tell(enrolled("idle", schema.RoleInstitution), enrolled("gone", schema.RoleInstitution), enrolled("north", schema.RoleHolder),
		schema.Granted{Right: right("Lab", "risk")}, schema.Granted{Right: right("Lab", "Stay")}, schema.PartyRemoved{Name: "gone", Role: schema.RoleInstitution})
	lab := rightsRow{"Lab", firstFew([]string{"risk", "Stay"})}
	require.Equal(t, []rightsRow{lab, {"idle", firstFew([]string{})}}, h.rights.rows(query{}).Items)
	require.Equal(t, []rightsRow{lab}, h.rights.rows(query{text: "lab"}).Items)
	require.Equal(t, []rightsRow{{"Lab", firstFew([]string{"Stay"})}}, h.rights.rows(query{text: "stay"}).Items)
	require.Equal(t, 2, h.rights.enrolled())
}

func TestDenialsIncludeThoseWithNoEvent(t *testing.T) {
	require.Equal(t, 6, newHistory().tell(schema.RequestDenied{}, schema.RequestDenied{Suppressed: 4}).denials["gm"])
}

func TestTheFeedKeepsTheNewestAndFindsThem(t *testing.T) {
	var f feed
	for n := range uint64(feedLength + 10) {
		f.add(line{Position: n + 1, Kind: schema.KindKeyIssued, Text: fmt.Sprintf("Lab %d.", n+1)})
	}
	f.add(line{Position: feedLength + 11, Kind: schema.KindGranted, Text: "x" + strings.Repeat("é", maxText)})
	require.Equal(t, "x"+strings.Repeat("é", maxText/2-1)+"…", f.rows(feedQuery{}).Items[0].Text)
	for want, q := range map[[2]int]feedQuery{
		{feedLength, feedLength + 11}: {},
		{1, feedLength + 11}:          {kind: schema.KindGranted},
		{1, 12}:                       {query: query{text: "lab 12."}},
		{89, 100 - linesPerPage}:      {query: query{text: "key-", offset: linesPerPage}, until: 100},
	} {
		got := f.rows(q)
		require.Equal(t, want, [2]int{got.Total, int(got.Items[0].Position)})
	}
	require.Empty(t, f.rows(feedQuery{query: query{text: "lab 11."}}).Items)
}

func TestAPagePastTheEndIsTheLastOne(t *testing.T) {
	for offset, want := range map[int][]int{0: {0, 1}, 2: {2, 3}, 4: {4}, 40: {4}} {
		got := cut(slices.Values([]int{0, 1, 2, 3, 4}), offset, 2, func(n int) int { return n })
		require.Equal(t, excerpt[int]{Items: want, Offset: want[0], Size: 2, Total: 5}, got)
	}
}
