package ops

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestStatusFailsForACloudThatIsBehindOrStandsStill(t *testing.T) {
	t.Parallel()
	const minute = 60_000
	for name, c := range map[string]struct {
		cloud   schema.CloudStatus
		timeout time.Duration
		problem string
	}{
		"just after a revocation":       {cloud: schema.CloudStatus{Version: 2, Completed: 1, Behind: 9}},
		"revoked again since":           {cloud: schema.CloudStatus{Version: 3, Completed: 1}},
		"slow, with a short timeout":    {cloud: schema.CloudStatus{Version: 2, IdleMillis: minute / 2}, timeout: time.Second},
		"slower, with a longer timeout": {cloud: schema.CloudStatus{Version: 2, IdleMillis: 2 * minute}, timeout: time.Hour},
		"stalled":                       {cloud: schema.CloudStatus{Version: 2, IdleMillis: 2 * minute}, problem: "has not moved for 2m0s"},
		"behind":                        {cloud: schema.CloudStatus{Version: 1, Completed: 1}, problem: "at version 1 and the ledger at 2"},
	} {
		if err := checkCloud(c.cloud, 2, c.timeout); c.problem == "" {
			require.NoError(t, err, name)
		} else {
			require.ErrorIs(t, err, schema.ErrFailed, name)
			require.ErrorContains(t, err, c.problem, name)
		}
	}
}
