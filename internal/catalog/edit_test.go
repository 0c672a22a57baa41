package catalog

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

// step applies an edit's next entry, and reports whether there was one.
func step(t *testing.T, c *Catalog, e *Edit, attempt string) bool {
	t.Helper()
	entry, err := e.Next(c, attempt, withdrawalSize, time.UnixMilli(1000))
	require.NoError(t, err)
	if entry != nil {
		c.Apply(*entry)
	}
	return entry != nil
}

func TestAnEditIsPlannedAgainIfABatchComesBetweenItsPieces(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)})
	e := &Edit{Request: "r", Holder: "clinic", How: schema.EditErase, All: true, Names: []Name{{Tag{1}, Withdrawal{1}}, {Tag{2}, Withdrawal{2}}}}
	e.Search = NewSearch("nobody", schema.EraseRequest{AllowUnknown: true}) // the two withdrawals take two pieces
	require.True(t, step(t, c, e, "first"))
	c.Apply(Entry{Batch: batch("b", 0, 1)})
	for step(t, c, e, "second") {
	}
	event, _ := c.Outcome("r")
	require.EqualValues(t, 20, event.Erased)
}

func TestAnEditTakesOnlyItsOwnHoldersRecords(t *testing.T) {
	theirs := batch("theirs", 0, 1)
	theirs.Holder = "hospice"
	stored := []Entry{{Open: 1}, {Batch: theirs}, {Batch: batch("a", 0, 1)}, {Batch: batch("b", 0, 1)}, {Batch: pending("c", 0, "c")}}
	for name, test := range map[string]struct {
		edit   Edit
		served []int
	}{
		"one upload":    {Edit{How: schema.EditErase, Upload: 1}, []int{1, 3}},
		"all":           {Edit{How: schema.EditErase, All: true}, []int{1}},
		"an update":     {Edit{How: schema.EditUpdate, Upload: 3, Parts: 1}, []int{1, 2, 3, 4}},
		"a replacement": {Edit{How: schema.EditReplace, Upload: 3, Parts: 1}, []int{1, 4}},
	} {
		c := catalog(stored...)
		test.edit.Request, test.edit.Holder = "r", "clinic"
		for step(t, c, &test.edit, "attempt") {
		}
		selection, err := c.Select(schema.SelectRequest{})
		require.NoError(t, err)
		require.Equal(t, []byte(set(test.served...)), selection.Read, name)
	}

	c := catalog(append(stored, revise("r", Revision{Whole: set(1), Slots: []Slots{{1, set(0)}}}))...)
	require.Zero(t, c.Revision(), "an entry that names another holder's batch")
}

func TestOnlyAWholePendingUploadCanComeToCount(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: pending("b", 0, "b")}, Entry{Batch: pending("c", 0, "c")},
		revise("1", Revision{Whole: set(3)}))
	refusal := func(upload, parts int) error {
		e := Edit{Request: "r", Holder: "clinic", How: schema.EditReplace, Upload: upload, Parts: parts}
		_, err := e.Next(c, "attempt", 1000, time.Time{})
		return err
	}
	require.NoError(t, refusal(2, 1))
	require.ErrorContains(t, refusal(1, 1), "not a pending one")
	require.ErrorContains(t, refusal(2, 2), "of 2 parts")
	require.ErrorContains(t, refusal(3, 1), "was erased")
	require.ErrorIs(t, refusal(4, 1), schema.ErrNotFound)
}

func TestAnErasureSaysInOneWayWhatIsToGo(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)})
	ids := []string{"synthetic-1"}
	for _, req := range []schema.EraseRequest{{IDs: ids}, {Upload: 1}, {IDs: ids, Upload: 1}, {All: true}} {
		require.NoError(t, c.CheckErasure("clinic", req))
	}
	for _, req := range []schema.EraseRequest{{}, {IDs: ids, All: true}, {All: true, AllowUnknown: true}, {IDs: []string{""}, AllowUnknown: true}, {Upload: 1, All: true}} {
		require.ErrorIs(t, c.CheckErasure("clinic", req), schema.ErrInvalid)
	}
	require.ErrorIs(t, c.CheckErasure("clinic", schema.EraseRequest{Upload: 2}), schema.ErrNotFound)
}

func TestAWithdrawnRecordThatComesWithItsDataIsErasedAtOnce(t *testing.T) {
	withdrawn := Withdrawal{1}
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, revise("1", Revision{Withdrawals: withdrawn[:]}))
	b := batch("b", 0, 1)
	b.Blank = set(0)
	now := time.UnixMilli(5000)

	allowed, err := c.CommitBatch(*b, nil, now)
	require.NoError(t, err)
	require.Empty(t, allowed.Batch.Withdrawn)

	entry, err := c.CommitBatch(*b, func() []Withdrawal { return []Withdrawal{withdrawn, {2}, withdrawn} }, now)
	require.NoError(t, err)
	require.True(t, entry.Restricts())
	c.Apply(*entry)
	state, err := c.State(2)
	require.NoError(t, err)
	require.Equal(t, set(0, 2), state.Erased)
	require.False(t, c.PurgeDue(time.Hour, now.Add(time.Hour-1)))
	require.True(t, c.PurgeDue(time.Hour, now.Add(time.Hour)))

	repeat, err := c.CommitBatch(*b, nil, now)
	require.NoError(t, err)
	require.Nil(t, repeat)
}
