package mi

import (
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func TestErasedSlotsGiveNoResultAndTheOthersKeepTheirPlaces(t *testing.T) {
	ids := []string{"ann", "", "cy"}
	sums := []*big.Int{big.NewInt(1), big.NewInt(2), big.NewInt(3)}
	var erased bitset.Set
	erased.Add(1)
	slots, results, err := pairResults(ids, sums, erased)
	require.NoError(t, err)
	assert.Equal(t, []int{0, 2}, slots)
	assert.Equal(t, []Result{{"ann", sums[0]}, {"cy", sums[2]}}, results)

	_, _, err = pairResults(ids, sums[:2], nil)
	assert.ErrorContains(t, err, "3 identifiers for 2 records")
}

func TestAResultIsOutOfReachOnEitherSideOfZero(t *testing.T) {
	for sum, beyond := range map[int64]bool{10: false, -10: false, 11: true, -11: true} {
		results := []Result{{Sum: new(big.Int)}, {Sum: big.NewInt(sum)}}
		assert.Equal(t, beyond, anyBeyond(results, big.NewInt(10)), sum)
	}
}

func TestOnlyABatchThatTheCloudHasLostIsTheBrokersDamage(t *testing.T) {
	assert.ErrorIs(t, &DamagedBatch{}, party.ErrDamaged)
	assert.NotErrorIs(t, &DamagedBatch{}, schema.ErrDamaged)
	assert.ErrorIs(t, &DamagedBatch{Problem: "lost"}, schema.ErrDamaged)
}

func TestBatchesAreNumberedFromOne(t *testing.T) {
	assert.Equal(t, []int{1, 2, 3}, slices.Collect(batchesUpTo(3).All()))
	assert.Empty(t, slices.Collect(batchesUpTo(-5).All()))
}
