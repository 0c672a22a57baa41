package ops

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func TestOnlyAServiceThatStaysDownEndsAWait(t *testing.T) {
	var down outage
	start := time.Now()
	endsAt := func(second int, err error) bool {
		return down.final(err, start.Add(time.Duration(second)*time.Second), party.DefaultTimeout)
	}
	require.False(t, endsAt(100, schema.ErrUnavailable))
	require.False(t, endsAt(120, schema.ErrUnavailable), "a standby may take this long")
	require.False(t, endsAt(125, nil))
	require.False(t, endsAt(140, schema.ErrUnavailable), "each outage counts from its own start")
	require.True(t, endsAt(170, schema.ErrUnavailable))
	require.True(t, endsAt(171, schema.ErrUnauthenticated))
}
