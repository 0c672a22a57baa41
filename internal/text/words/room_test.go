package words

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestAnAccountThatIsOverItsLimitIsNotToldToEraseFirst(t *testing.T) {
	over := schema.Room{Limit: 1e6, LimitedBy: schema.LimitedByBroker, Used: 2e6, Short: 5e6}
	require.Contains(t, Shortage(over), "above 2.0 MB for each replica, and then erase")
	over.LimitedBy = schema.LimitedByMaxStore
	require.Contains(t, Shortage(over), "finish; erase whole uploads")
}
