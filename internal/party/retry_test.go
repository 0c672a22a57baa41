package party_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestAStaleStepIsNotRepeatedForEverAtOneVersion(t *testing.T) {
	n := connect(t, start(t).Enroll("auditor", schema.RoleObserver))
	n.Timeout = time.Nanosecond // any pause outlasts it
	tries := 0
	err := n.WhileStale(t.Context(), func() error {
		tries++
		require.LessOrEqual(t, tries, 2)
		return schema.ErrStale
	})
	require.ErrorIs(t, err, schema.ErrFailed)
}
