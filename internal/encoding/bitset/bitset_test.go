package bitset

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSetsAgreeWithSortedLists(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() (s Set, list []int) {
		for k := range random.IntN(40) {
			if random.IntN(3) == 0 {
				s.Add(k)
				list = append(list, k)
			}
		}
		return s, list
	}
	for n := range 200 {
		a, inA := draw()
		b, inB := draw()
		either := slices.Compact(slices.Sorted(slices.Values(slices.Concat(inA, inB))))
		onlyA := slices.DeleteFunc(slices.Clone(inA), func(k int) bool { return slices.Contains(inB, k) })
		require.True(t, slices.Equal(either, slices.Collect(a.Union(b).All())))
		require.True(t, slices.Equal(onlyA, slices.Collect(a.Without(b).All())))
		require.Equal(t, inA, slices.Collect(a.All()), "neither changes its arguments")
		require.Equal(t, slices.Contains(inA, n-1), a.Has(n-1))
		require.Equal(t, n, Below(n).Len())
		require.False(t, Below(n).Has(n))
	}
	require.Equal(t, Set{0xff, 0x03}, Below(10), "the low bit comes first")
}
