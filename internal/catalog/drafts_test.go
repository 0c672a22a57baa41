package catalog

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestNoCommitOfADroppedDraftLands(t *testing.T) {
	b := batch("a", 0, 1)
	draft := Draft{Holder: "clinic", Version: 1, Name: b.Origin.Name, Dropped: true}
	c := catalog(Entry{Open: 1})
	c.Apply(*c.NoteDraft(draft, "fence"))
	require.Nil(t, c.NoteDraft(draft, "fence"))
	_, err := c.CommitBatch(*b, nil, time.Time{})
	require.ErrorIs(t, err, schema.ErrStale)

	require.Nil(t, catalog(Entry{Open: 1}, Entry{Batch: b}).NoteDraft(draft, "fence"), "the commit came first")
}

func TestADraftIsOwedAPurgeOnceItsHolderHasHadAnErasure(t *testing.T) {
	b := batch("a", 0, 1)
	draft := Draft{Holder: "clinic", Version: 1, Name: b.Origin.Name, Time: 5000}
	left := Entry{Fence: "fence", Draft: &draft}
	erasure := revise("found nothing", Revision{How: schema.EditErase})
	due := time.UnixMilli(draft.Time).Add(time.Hour)

	require.False(t, catalog(Entry{Open: 1}, left).PurgeDue(time.Hour, due))
	c := catalog(Entry{Open: 1}, left, erasure)
	require.False(t, c.PurgeDue(time.Hour, due.Add(-1)))
	require.True(t, c.PurgeDue(time.Hour, due))
	require.False(t, catalog(Entry{Open: 1}, left, erasure, Entry{Batch: b}).PurgeDue(time.Hour, due), "it was committed after all")

	c.Apply(Entry{Open: 2})
	require.False(t, c.PurgeDue(time.Hour, due), "its purge is under way")
	waiting, _ := c.UnpurgedDrafts(0)
	require.Equal(t, 1, waiting)
	c.Apply(Entry{Completed: 2})
	waiting, _ = c.UnpurgedDrafts(0)
	require.Zero(t, waiting)
}
