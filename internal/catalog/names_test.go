package catalog

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestWhichLabelsCanBeRowNumbers(t *testing.T) {
	for labels, want := range map[string]string{
		"1,2,3":       "1,2,3",
		"2,5,6":       "2,5,6",
		",2,,4,":      "1,2,3,4,5",
		"1,1,2":       "",
		"2,1":         "",
		"01,02":       "",
		"0,1":         "",
		"1,p2":        "",
		"10001,10002": "",
		",":           "",
	} {
		require.Equal(t, want, strings.Join(RowNumbers(State{}, strings.Split(labels, ",")), ","), labels)
	}
	require.NotNil(t, RowNumbers(State{Offset: 10000}, []string{"10001", "10002"}))
	require.Nil(t, RowNumbers(State{Batch: Batch{Labels: schema.LabelIdentifiers}}, []string{"1"}))
}

func TestANumberedBatchIsNeverScreened(t *testing.T) {
	withdrawn := Withdrawal{1}
	c := catalog(Entry{Open: 1}, revise("1", Revision{Withdrawals: withdrawn[:], Ahead: true}))
	for labels, want := range map[schema.Labels]int{schema.LabelRowNumbers: 0, schema.LabelIdentifiers: 1, "": 1} {
		b := batch("a", 0, 1)
		b.Labels = labels
		entry, err := c.CommitBatch(*b, func() []Withdrawal { return []Withdrawal{withdrawn} }, time.Time{})
		require.NoError(t, err)
		require.Equal(t, want, entry.Batch.Withdrawn.Len(), labels)
	}
}
