package ops

import (
	"context"
	"iter"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

func TestAComputationReadsTheUploadsThatCountedWhenItBegan(t *testing.T) {
	computation := schema.CiphertextsServed{Batches: 5, Revision: 3}
	for upload, counted := range map[schema.UploadState]bool{
		{Batch: 5}:                true,
		{Batch: 6}:                false,
		{Batch: 1, Pending: true}: false,
		{Batch: 1, Added: 3}:      true,
		{Batch: 1, Added: 4}:      false,
		{Batch: 1, Ended: 3}:      false,
		{Batch: 1, Ended: 4}:      true,
	} {
		assert.Equal(t, counted, countedIn(upload, computation), "%+v", upload)
	}
}

func TestAnErrorNamesOnlyTheFirstUnknownIdentifiers(t *testing.T) {
	ids := []string{"a", "b", "c", "d", "e"}
	assert.Empty(t, listIDs(ids, nil))
	assert.Equal(t, `"a", "b", "c"`, listIDs(ids, bitset.Below(3)))
	assert.Equal(t, `"a", "b", "c", or 2 more`, listIDs(ids, bitset.Below(9)), "indexes past the request's are ignored")
}

func TestOnlyAStaleComputationStartsAgain(t *testing.T) {
	for name, c := range map[string]struct {
		outcomes []error
		want     error
	}{
		"overtaken once":   {[]error{schema.ErrStale, nil}, nil},
		"then refused":     {[]error{schema.ErrStale, schema.ErrDenied}, schema.ErrDenied},
		"always overtaken": {[]error{schema.ErrStale, schema.ErrStale, schema.ErrStale}, schema.ErrStale},
	} {
		calls := 0
		err := RestartIfStale(3, func() error {
			require.Less(t, calls, len(c.outcomes), name)
			calls++
			return c.outcomes[calls-1]
		})
		assert.ErrorIs(t, err, c.want, name)
		assert.Equal(t, len(c.outcomes), calls, name)
	}
}

func TestRowsCountSlotsFromOneAndMarkRemovedRecords(t *testing.T) {
	batch := mi.Batch{Number: 7, Holder: "clinic", Upload: 2, Slots: []int{4}}
	want := Row{Holder: "clinic", Upload: 2, Batch: 7, Slot: 5, Removed: true}
	assert.Equal(t, []Row{want}, slices.Collect(Rows(batch)))

	batch.Results = []mi.Result{{ID: "synthetic-1", Sum: big.NewInt(42)}}
	want = Row{Holder: "clinic", Upload: 2, Batch: 7, Slot: 5, ID: "synthetic-1", Sum: big.NewInt(42)}
	assert.Equal(t, []Row{want}, slices.Collect(Rows(batch)))
}

func TestAFunctionThatReleaseOneWouldMisreadGoesByANewerOperation(t *testing.T) {
	assert.Equal(t, schema.OpDefine, defineOp(schema.Function{}))
	assert.Equal(t, schema.OpDefineWithPrecision, defineOp(schema.Function{Precision: "0.1"}))
	assert.Equal(t, schema.OpDefineWithPrecision, defineOp(schema.Function{Link: "logit"}))
}

func TestAnUploadIsNamedByItsDigestAndCarriesItsRoundedColumns(t *testing.T) {
	table, err := dataset.Read("synthetic", strings.NewReader("age\n63\n"), dataset.Options{})
	require.NoError(t, err)
	defer table.Close()
	checked, err := table.Check([]schema.Column{{Name: "age", Max: "120"}})
	require.NoError(t, err)
	checked.Summary.Digest = [32]byte{0xab}
	checked.Summary.RoundedColumns = []int{0}

	var name string
	var options eh.Options
	holder := func(_ context.Context, gotName string, _ iter.Seq2[schema.Record, error], got eh.Options) (eh.Outcome, error) {
		name = gotName
		options = got
		return eh.Outcome{}, nil
	}
	_, err = Upload{Table: checked, Copy: "second", Options: eh.Options{Compare: true}}.Store(t.Context(), holder)
	require.NoError(t, err)
	assert.Equal(t, "ab"+strings.Repeat("00", 31)+"second", name, "stored uploads are known by this name")
	assert.Equal(t, eh.Options{Compare: true, Rounded: []int{0}, Labels: schema.LabelRowNumbers, Records: 1}, options)
}
