package flow

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestPipelineKeepsOrderBoundsItsLeadAndStopsAtAnError(t *testing.T) {
	const width, bad = 3, 20
	failure := errors.New("failed")
	var taken atomic.Int64
	endless := func(yield func(int, error) bool) {
		for yield(int(taken.Add(1)), nil) {
		}
	}
	second := make(chan struct{})
	next := 1
	for got, err := range Pipeline(t.Context(), width, endless, func(_ context.Context, n int) (int, error) {
		switch n {
		case 1:
			<-second // finishes out of order
		case 2:
			close(second)
		case bad:
			return n, failure
		}
		return n, nil
	}) {
		require.Equal(t, next, got)
		require.Equal(t, got == bad, errors.Is(err, failure))
		require.Less(t, int(taken.Load()), got+width)
		next++
	}
	require.Equal(t, bad+1, next)
}
