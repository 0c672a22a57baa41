package catalog

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/encoding/cursor"
	"github.com/ehrshare/ehrshare/schema"
)

func TestACursorServesOnlyWhatItsComputationCovered(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)})
	clinic, all := scope{"risk", "clinic"}, scope{"risk", ""}
	for _, test := range []struct {
		given, used scope
		want        error
	}{
		{clinic, clinic, nil},
		{all, clinic, nil},
		{unscoped, clinic, nil},
		{clinic, all, schema.ErrInvalid},
		{clinic, scope{"risk", "hospice"}, schema.ErrInvalid},
		{all, scope{"stay", ""}, schema.ErrInvalid},
	} {
		first, err := c.Select(schema.SelectRequest{Function: test.given.function, Holder: test.given.holder})
		require.NoError(t, err)
		_, err = c.Select(schema.SelectRequest{Function: test.used.function, Holder: test.used.holder, Since: first.Cursor})
		require.ErrorIs(t, err, test.want, "%+v", test)
	}
}

func TestASkippedBatchComesLaterAndIsNeverReportedRemoved(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: batch("b", 0, 1)}, Entry{Batch: batch("c", 0, 1)})
	first, err := c.Select(schema.SelectRequest{Function: "risk"})
	require.NoError(t, err)
	c.Apply(revise("1", Revision{Whole: set(3), Slots: []Slots{{1, set(0)}, {2, set(0)}}}))
	next, err := c.Select(schema.SelectRequest{Function: "risk", Since: cursor.Without(first.Cursor, set(2, 3))})
	require.NoError(t, err)
	require.Equal(t, schema.Selection{Revision: 1, Cursor: next.Cursor, Read: set(2), Records: 9, Reduced: set(1)}, next)

	for _, end := range []string{"", "0", "4", "x", "1-", "99999999999"} {
		_, err := c.Select(schema.SelectRequest{Function: "risk", Since: first.Cursor + "-without-" + end})
		require.ErrorIs(t, err, schema.ErrInvalid, end)
	}
}

func TestOnlyAChangeToItsOwnRecordsOvertakesAComputation(t *testing.T) {
	c := catalog(Entry{Open: 1}, Entry{Batch: batch("a", 0, 1)}, Entry{Batch: batch("b", 0, 1)})
	first, err := c.Select(schema.SelectRequest{Function: "risk"})
	require.NoError(t, err)
	c.Apply(revise("1", Revision{Slots: []Slots{{1, set(0)}}}))
	c.Apply(revise("2", Revision{Slots: []Slots{{1, set(1)}}}))
	covering := func(batches ...int) *schema.Coverage { return &schema.Coverage{Batches: set(batches...)} }

	require.NoError(t, c.checkRevision(0, covering(2), 2))
	require.ErrorIs(t, c.checkRevision(1, covering(1, 2), 2), schema.ErrOvertaken, "it may have read the record already")
	require.ErrorIs(t, c.checkRevision(1, covering(2), 1), schema.ErrOvertaken, "it covers what it reads")
	require.ErrorIs(t, c.checkRevision(1, nil, 2), schema.ErrOvertaken, "it does not say what it covers")
	for _, impossible := range []int{-1, 3} {
		require.ErrorIs(t, c.checkRevision(impossible, covering(2), 2), schema.ErrOvertaken)
	}

	described, err := c.Describe(schema.DescribeRequest{Function: "risk", Batch: 1, Since: first.Cursor, Revision: 1})
	require.NoError(t, err)
	require.Equal(t, []byte(set(0)), described.Removed, "the other is for the next computation")
}
