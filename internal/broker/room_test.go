package broker

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAStoreThatHasOutgrownItsLimitCanStillBeWrittenTo(t *testing.T) {
	require.EqualValues(t, 750, defaultMaxStore(0, 1000))
	require.EqualValues(t, 750, defaultMaxStore(400, 600), "a restart does not move the limit")
	require.EqualValues(t, 950, defaultMaxStore(900, 100))

	require.EqualValues(t, 3000, cloudShare(3200, 1000, 100))
	require.EqualValues(t, 3090, cloudShare(3200, 3080, 100))
}
