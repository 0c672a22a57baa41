package catalog

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

func set(members ...int) (s bitset.Set) {
	for _, k := range members {
		s.Add(k)
	}
	return s
}

// pending is a batch of an update. Its object differs from that of any earlier one.
func pending(upload string, index int, object string) *Batch {
	b := batch(upload, index, 1)
	b.Part.Pending, b.Origin.Name, b.Origin.Blob.SHA256 = true, object, object
	return b
}

func revise(request string, r Revision) Entry {
	r.Request, r.Holder, r.Attempt, r.Time = request, "clinic", request, 1000
	return Entry{Revision: &r}
}

func TestARevisionTakesEffectWithItsLastPieceHoweverItIsCut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	stored := []Entry{{Open: 1}, {Batch: pending("new", 0, "new")}}
	whole := Revision{Request: "r", Holder: "clinic", How: schema.EditUpdate, Adds: 1, Whole: set(2)}
	for i := range 30 {
		stored = append(stored, Entry{Batch: batch("old", i, 1)})
		whole.Slots = append(whole.Slots, Slots{i + 2, set(random.IntN(10), random.IntN(10))})
		whole.Withdrawals = append(whole.Withdrawals, bytes.Repeat([]byte{byte(i)}, len(Withdrawal{}))...)
	}
	want := catalog(append(stored, Entry{Revision: &whole})...)
	require.EqualValues(t, 10, want.LastRevision().Added)
	for _, room := range []int{16, 17, 100, 400, 1 << 20} {
		c, pieces := catalog(stored...), whole.split("attempt", room)
		require.Equal(t, room < 1<<20, len(pieces) > 1)
		// An attempt that a crash cut short counts for nothing.
		for _, piece := range whole.split("earlier", 20)[:3] {
			c.Apply(Entry{Revision: &piece})
		}
		for _, piece := range pieces {
			require.Equal(t, schema.Holdings{Batches: 30, Records: 300}, c.Holdings, "room %d", room)
			require.False(t, c.Screens("clinic"))
			c.Apply(Entry{Revision: &piece})
		}
		require.Equal(t, want.Notices, c.Notices)
		require.Equal(t, want.StatesOf("clinic"), c.StatesOf("clinic"))
		require.Equal(t, want.history.withdrawn, c.history.withdrawn)
	}
}

func TestAnUploadIsARepeatOnlyWhileItStands(t *testing.T) {
	part := schema.Part{Upload: "a", Pending: true}
	c := catalog(Entry{Open: 1}, Entry{Batch: pending("a", 0, "first")})
	require.Zero(t, c.Holdings)
	require.Zero(t, c.Find("clinic", schema.Part{Upload: "a"}).Batch, "a plain upload must not take a pending one for stored")

	c.Apply(revise("1", Revision{Adds: 1}))
	require.Equal(t, 1, c.Find("clinic", part).Batch)
	require.Equal(t, 1, c.Find("clinic", schema.Part{Upload: "a"}).Batch)
	require.ErrorIs(t, c.Admit(*pending("a", 1, "more")), schema.ErrConflict, "it would count at once")

	c.Apply(revise("2", Revision{Slots: []Slots{{1, set(3)}}}))
	require.Zero(t, c.Find("clinic", part).Batch, "an update brings the file back")
	require.Equal(t, 1, c.Find("clinic", schema.Part{Upload: "a"}).Batch, "a plain upload would double the rest")

	c.Apply(revise("3", Revision{Whole: set(1)}))
	require.Zero(t, c.Find("clinic", schema.Part{Upload: "a"}).Batch)
	require.ErrorIs(t, c.Admit(*pending("a", 0, "first")), ErrUploadErased, "a late copy of the first commit")
	require.NoError(t, c.Admit(*pending("a", 0, "second")))
}

func TestALateCopyOfAnErasureSparesLaterUploads(t *testing.T) {
	c := catalog(Entry{Open: 1}, revise("nothing", Revision{}), Entry{Batch: batch("a", 0, 1)}, revise("nothing", Revision{Whole: set(1)}))
	require.EqualValues(t, 10, c.Holdings.Records)
	require.Zero(t, c.Revision())
}

func TestOnlyALaterVersionPurges(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: batch("b", 0, 1)},
		revise("1", Revision{Slots: []Slots{{1, set(0, 9, 10)}}}), Entry{Open: 2}, revise("2", Revision{Whole: set(2)}))
	job, _ := c.Job(1, 2)
	require.Equal(t, set(0, 9), job.Erased)
	require.Equal(t, []int{1}, c.Before(2), "a batch with nothing left is not moved")
	due, _ := c.Unpurged(c.Version)
	require.EqualValues(t, 10, due)

	c.Apply(Entry{Completed: 2})
	require.Contains(t, c.Notices, schema.RecordsPurged{Version: 2, Records: 2})
	waiting, since := c.Unpurged(0)
	require.Equal(t, []int64{10, 1000}, []int64{waiting, since}, "a worker may have copied it into version 2")
}

func TestACursorGivesWhatWasAddedAndRemovedSince(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: pending("b", 0, "b")}, revise("1", Revision{Slots: []Slots{{1, set(1)}}}))
	first, err := c.Select(schema.SelectRequest{Function: "risk", Since: start})
	require.NoError(t, err)
	require.Equal(t, schema.Selection{Revision: 1, Cursor: first.Cursor, Read: set(1), Records: 9}, first)

	c.Apply(revise("2", Revision{Adds: 2, Slots: []Slots{{1, set(1, 2)}, {2, set(5)}}}))
	second, err := c.Select(schema.SelectRequest{Function: "risk", Since: first.Cursor})
	require.NoError(t, err)
	require.Equal(t, schema.Selection{Revision: 2, Cursor: second.Cursor, Read: set(2), Records: 9, Reduced: set(1)}, second)
	described, err := c.Describe(schema.DescribeRequest{Function: "risk", Batch: 1, Revision: 2, Since: first.Cursor})
	require.NoError(t, err)
	require.Equal(t, schema.Description{Holder: "clinic", Upload: 1, Records: 8, Removed: set(2)}, described)

	for _, query := range [][2]string{{"", second.Cursor}, {"hospice", first.Cursor}} {
		none, err := c.Select(schema.SelectRequest{Function: "risk", Holder: query[0], Since: query[1]})
		require.NoError(t, err)
		require.Equal(t, schema.Selection{Revision: 2, Cursor: none.Cursor}, none)
		require.Equal(t, query[0] == "", none.Cursor == second.Cursor, "one holder's cursor is not that of all")
	}
	restored := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: pending("b", 0, "b")}, revise("other", Revision{Slots: []Slots{{1, set(4)}}}))
	for _, cursor := range []string{first.Cursor, second.Cursor, "x", "-1-0-", "1--1-", "9-0-00000000"} {
		_, err := restored.Select(schema.SelectRequest{Function: "risk", Since: cursor})
		require.ErrorIs(t, err, schema.ErrInvalid, cursor)
	}
}
