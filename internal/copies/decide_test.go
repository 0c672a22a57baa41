package copies

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWhenACopyStartsWork(t *testing.T) {
	times := func(n int, a answer) []answer { return slices.Repeat([]answer{a}, n) }
	for name, c := range map[string]struct {
		answers  []answer // the wait must end with the last, and no sooner
		tookOver bool
	}{
		"it is the only one":                {times(1, nobody), false},
		"the last one was killed just now":  {[]answer{silence, nobody}, false},
		"its rival is killed":               {slices.Concat(times(20, rival), times(4, nobody)), true},
		"its rival is paused":               {slices.Concat(times(1, rival), times(10, silence)), true},
		"its rival never answered":          {times(10, silence), true},
		"its rival is slow, and then gone":  {slices.Concat(times(9, silence), times(1, rival), times(10, silence)), true},
		"the broker restarts, and then too": {slices.Concat(times(1, rival), times(3, nobody), times(50, offline), times(4, nobody)), true},
	} {
		var w wait
		for i, a := range c.answers {
			require.Equal(t, i == len(c.answers)-1, w.over(a), "%s: answer %d", name, i)
		}
		require.Equal(t, c.tookOver, w.tookOver(), name)
	}
}

func TestOfTwoCopiesAtWorkExactlyOneGoesOn(t *testing.T) {
	ranked := []claim{
		{Copy: "the later to take over", Started: 5, TookOver: 30},
		{Copy: "took over", Started: 4, TookOver: 20},
		{Copy: "the older", Started: 1},
		{Copy: "z", Started: 2},
		{Copy: "a", Started: 2},
	}
	for i, a := range ranked {
		for j, b := range ranked {
			require.Equal(t, i < j, a.outranks(b), "%s against %s", a.Copy, b.Copy)
		}
	}
}
