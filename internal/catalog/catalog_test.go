package catalog

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func batch(upload string, index int, version uint64) *Batch {
	return &Batch{Holder: "clinic", Part: schema.Part{Upload: upload, Index: index}, Records: 10, Origin: Location{Version: version, Name: fmt.Sprint(upload, index)}}
}

func catalog(records ...Entry) *Catalog {
	c := New()
	for _, r := range records {
		c.Apply(r)
		c.Apply(r) // a repeat must change nothing
	}
	return c
}

func TestNoBatchOfAnOldVersionFollowsTheOpeningOfANewOne(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Open: 2}, Entry{Batch: batch("a", 1, 1)}, Entry{Batch: batch("b", 0, 2)})
	require.Len(t, c.Batches, 2)
	require.Equal(t, int64(20), c.Holdings.Records)
	require.Equal(t, []int{1}, c.Before(2))
	require.ErrorIs(t, c.Admit(*batch("a", 1, 1)), schema.ErrStale)
	require.ErrorIs(t, c.Admit(*batch("a", 2, 2)), schema.ErrInvalid)
	require.NoError(t, c.Admit(*batch("a", 1, 2)))
	require.Equal(t, 2, c.Find("clinic", schema.Part{Upload: "b"}).Batch)
	require.Zero(t, c.Find("hospice", schema.Part{Upload: "b"}).Batch, "each holder names its own uploads")
}

func TestAJobNeedsEveryKeyUpToItsTarget(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Open: 2}, Entry{Open: 3}, Entry{Key: &Location{Version: 2}})
	_, ok := c.Job(1, 3)
	require.False(t, ok)
	require.True(t, c.NeedsKey(2))
	require.False(t, c.NeedsKey(4), "that version is not open")

	c.Apply(Entry{Key: &Location{Version: 1}})
	job, ok := c.Job(1, 3)
	require.True(t, ok)
	require.Equal(t, []Location{{Version: 1}, {Version: 2}}, job.Keys)

	c.Apply(Entry{Completed: 2})
	c.Apply(Entry{Key: &Location{Version: 1}})
	require.Equal(t, []Location{{Version: 2}}, c.Keys(3), "a spent key does not come back")
	require.Equal(t, []schema.Event{
		schema.BatchStored{Batch: 1, Holder: "clinic", Records: 10, Version: 1},
		schema.ReencryptionCompleted{Version: 2, Batches: 1, Records: 10},
	}, c.Notices)
}

func FuzzEntry(f *testing.F) {
	for _, r := range []Entry{{Open: 3}, {Batch: batch("a", 1, 2)}, {Key: &Location{Version: 1}}, {Completed: 2}, {Completed: 1 << 60}, revise("r", Revision{Adds: 1, Whole: set(1, 9), Slots: []Slots{{1, set(3)}}})} {
		data, err := schema.Marshal(r)
		require.NoError(f, err)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = schema.Unmarshal[Job](data)
		r, err := schema.Unmarshal[Entry](data)
		if err != nil {
			return
		}
		c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Open: 2}, r)
		require.LessOrEqual(t, c.Completed, c.Version)
		require.LessOrEqual(t, len(c.Batches), 2)
	})
}

func TestACatalogThatHasBeenHandedOutNeverChanges(t *testing.T) {
	withdrawn := Withdrawal{1}
	entries := []Entry{
		{Open: 1}, {Batch: batch("a", 0, 1)}, {Batch: batch("a", 1, 1)}, {Batch: pending("b", 0, "b")},
		revise("1", Revision{Slots: []Slots{{1, set(1)}}, Withdrawals: withdrawn[:]}), revise("2", Revision{Adds: 2, Whole: set(1, 2)}),
		{Open: 2}, {Key: &Location{Version: 1, Name: "key"}}, {Completed: 2},
	}
	handedOut := []*Catalog{New()}
	for i, e := range entries {
		next := handedOut[i].Clone()
		next.Apply(e)
		handedOut = append(handedOut, next)
	}
	for i, c := range handedOut {
		want := New()
		for _, e := range entries[:i] {
			want.Apply(e)
		}
		want.history.shared = c.history.shared
		require.Equal(t, want, c, "after %d entries", i)
	}
}

func TestAStoredKeyMakesWayOnlyIfItIsDamaged(t *testing.T) {
	first, second := Location{Version: 1, Name: "first"}, Location{Version: 1, Name: "second"}
	sound := func(Location) bool { return false }
	damaged := func(Location) bool { return true }
	c := catalog(Entry{Open: 1}, Entry{Open: 2})
	require.Equal(t, &Entry{Key: &first}, c.CommitKey(first, sound))
	c.Apply(Entry{Key: &first})
	require.Nil(t, c.CommitKey(second, sound))
	require.Nil(t, c.CommitKey(first, damaged))
	require.Equal(t, &Entry{Replacement: &second}, c.CommitKey(second, damaged))
	c.Apply(Entry{Completed: 2})
	require.Nil(t, c.CommitKey(second, damaged), "it is spent")
}

func TestAGapIsBridgedOnlyIfItHeldNoBatchAndNoRevision(t *testing.T) {
	before := []Entry{{Open: 1}, {Batch: batch("a", 0, 1)}}
	bridges := func(lost ...Entry) bool {
		whole, c := New(), New()
		for _, e := range before {
			whole.Apply(e)
			c.Apply(e)
		}
		for _, e := range lost {
			whole.Apply(e)
		}
		return c.Bridge(whole.Stamp()) && c.Version == whole.Version
	}
	require.True(t, bridges(Entry{Open: 2}, Entry{Key: &Location{Version: 1}}, Entry{Completed: 2}))
	require.False(t, bridges(Entry{Batch: batch("a", 1, 1)}))
	require.False(t, bridges(revise("1", Revision{Whole: set(1)})))
}
