package broker

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestARationCountsWhatItLeavesOut(t *testing.T) {
	var r ration
	now := time.Now()
	for i := range clientLineBurst + 7 {
		_, ok := r.take(now)
		require.Equal(t, i < clientLineBurst, ok)
	}
	suppressed, ok := r.take(now.Add(2 * clientLineInterval))
	require.True(t, ok)
	require.Equal(t, 7, suppressed)
}

func TestRefusalsHideNoOtherLine(t *testing.T) {
	var out strings.Builder
	log := &serverLog{log: slog.New(slog.NewTextHandler(&out, nil))}
	for range 100 {
		log.Errorf("127.0.0.1:1 - cid:7 - authentication error")
		log.Errorf("no space left on device")
	}
	log.Errorf("127.0.0.1:1 - cid:8 - Publish Violation %s", strings.Repeat("x", 2*maxClientLine))
	require.Equal(t, clientLineBurst, strings.Count(out.String(), "authentication error"))
	require.Equal(t, 100, strings.Count(out.String(), "no space"))
	require.Contains(t, out.String(), "Publish Violation")
	require.NotContains(t, out.String(), strings.Repeat("x", maxClientLine))
}
