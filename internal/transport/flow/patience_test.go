package flow

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestPatienceRunsOutAsADeadlineDoes(t *testing.T) {
	ctx, cancel := WithPatience(t.Context(), time.Millisecond)
	defer cancel()
	child, cancelChild := context.WithCancel(ctx)
	defer cancelChild()
	<-child.Done()
	require.ErrorIs(t, child.Err(), context.DeadlineExceeded)

	ctx, cancel = WithPatience(t.Context(), time.Hour)
	cancel()
	require.ErrorIs(t, ctx.Err(), context.Canceled)
}

// tenMinutesOfProgress reports progress twice a minute. The tests that use it run on synctest's clock.
func tenMinutesOfProgress(ctx context.Context) {
	for range 20 {
		time.Sleep(30 * time.Second)
		Progress(ctx)
	}
}

func TestProgressRenewsEveryPatienceAroundItButNoDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outer, stopOuter := WithPatience(t.Context(), time.Minute)
		defer stopOuter()
		hard, cancel := context.WithTimeout(outer, 15*time.Minute)
		defer cancel()
		inner, stopInner := WithPatience(hard, time.Minute)
		defer stopInner()

		tenMinutesOfProgress(inner)
		require.NoError(t, inner.Err())
		tenMinutesOfProgress(inner)
		require.ErrorIs(t, inner.Err(), context.DeadlineExceeded)
		require.NoError(t, outer.Err())
	})
}

func TestAWaitForAMutexIsRenewedOnlyByProgressOnItsConnection(t *testing.T) {
	own := NewPacer(nil)
	for pacer, want := range map[*Pacer]error{own: nil, NewPacer(nil): schema.ErrUnavailable} {
		synctest.Test(t, func(t *testing.T) {
			mu := NewMutex()
			require.NoError(t, mu.Lock(t.Context()))
			ctx, patience := NewPatience(own.With(t.Context()), time.Minute)
			defer patience.Stop()
			locked := make(chan error, 1)
			go func() { locked <- mu.Lock(ctx) }()

			tenMinutesOfProgress(pacer.With(t.Context()))
			mu.Unlock()
			require.ErrorIs(t, <-locked, want)

			steps := patience.Steps()
			Progress(own.With(t.Context()))
			require.Equal(t, steps, patience.Steps(), "the renewals end with the wait")
		})
	}
}
