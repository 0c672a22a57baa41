package reencrypt

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
)

func TestOnlyAPointerAtTheTargetCountsAsProgress(t *testing.T) {
	var p progress
	p.beginRound(3, 1, 2)
	require.False(t, p.hear(cloudstore.Outcome{Batch: 1, Target: 2}), "a late word on an earlier revocation")
	require.True(t, p.hear(cloudstore.Outcome{Batch: 1, Target: 3}))
	require.False(t, p.arrived(1, 2))
	require.Equal(t, []int{1, 2}, p.remaining(), "a worker's word is not enough")

	claimed, _ := p.take()
	require.Equal(t, []int{1}, claimed)
	require.True(t, p.arrived(1, 4))
	require.Equal(t, []int{2}, p.remaining())
}

func TestAFailingJobIsReportedOnce(t *testing.T) {
	var p progress
	p.beginRound(2, 1)
	for attempt := 1; attempt <= 2*failingAfter; attempt++ {
		p.hear(cloudstore.Outcome{Batch: 1, Target: 2, Attempts: attempt, Problem: "no"})
		_, failing := p.take()
		require.Equal(t, attempt == failingAfter, len(failing) == 1, "attempt %d", attempt)
	}
}
