package flow

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestSilenceEndsInWhatIsDiagnosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		full := errors.New("full")
		finding := full
		pacer := NewPacer(&nats.Conn{})
		pacer.DiagnoseWith(func(context.Context) error { return finding })
		ctx := pacer.With(t.Context())
		require.NoError(t, Diagnose(ctx, time.Second), "a short silence is an election")

		bounded, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		require.ErrorIs(t, Retry(bounded, func(context.Context) error { return nats.ErrNoResponders }), full)
		require.ErrorIs(t, Diagnose(ctx, 0), full, "the next exchange need not wait")

		finding = nil
		time.Sleep(diagnosisLasts)
		require.NoError(t, Diagnose(ctx, 0))
	})
}

func TestNoSuitablePeersIsALimitUnlessANodeIsOnlyDown(t *testing.T) {
	for reasons, want := range map[string]error{
		"":                                     schema.ErrLimit,
		", insufficient storage":               schema.ErrLimit,
		", peer offline, insufficient storage": schema.ErrLimit,
		", peer offline":                       schema.ErrUnavailable,
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			refusal := &jetstream.APIError{ErrorCode: NoPeers, Description: "no suitable peers for placement" + reasons}
			require.ErrorIs(t, Retry(ctx, func(context.Context) error { return refusal }), want, reasons)
		})
	}
}
