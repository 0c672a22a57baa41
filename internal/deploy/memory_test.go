package deploy

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func gcPercent() uint64 {
	samples := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()
}

func TestTheHeadroomShrinksBesideALargeKeyAndTheSettingIsRestored(t *testing.T) {
	t.Setenv("GOGC", "")
	before := gcPercent()
	first, second := TuneCollector(), TuneCollector()
	require.Greater(t, gcPercent(), uint64(500))

	key := make([]byte, 10*headroom) // never touched, so it takes no memory
	first()
	require.Eventually(t, func() bool {
		runtime.GC()
		return gcPercent() <= 5
	}, time.Minute, time.Millisecond)
	runtime.KeepAlive(key)
	second()
	require.Equal(t, before, gcPercent())

	t.Setenv("GOGC", "50")
	defer TuneCollector()()
	require.Equal(t, before, gcPercent())
}
