package party

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyALongRunOfRefusalsStopsAParty(t *testing.T) {
	var run refusalRun
	now := time.Now()
	stops := func(refusals int, gap time.Duration) (stopped bool) {
		for range refusals {
			now = now.Add(gap)
			stopped = run.add(now, longestRefusal)
		}
		return stopped
	}
	require.False(t, stops(100, 100*time.Millisecond), "many in a short time")
	require.False(t, stops(1, time.Hour), "one after an outage")
	require.False(t, stops(3, 10*time.Second), "a few, far apart")
	require.True(t, stops(10, time.Second))
}
