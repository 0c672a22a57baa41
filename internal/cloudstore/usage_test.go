package cloudstore

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"
)

func TestAnAccountsLimitIsSharedByItsReplicasButATiersIsNot(t *testing.T) {
	tier := func(maxStore int64) jetstream.Tier {
		return jetstream.Tier{Limits: jetstream.AccountLimits{MaxStore: maxStore}}
	}
	require.Zero(t, maxFileOfOneReplica(&jetstream.AccountInfo{Tier: tier(-1)}, 1))
	require.EqualValues(t, 300, maxFileOfOneReplica(&jetstream.AccountInfo{Tier: tier(300)}, 0))
	require.EqualValues(t, 100, maxFileOfOneReplica(&jetstream.AccountInfo{Tier: tier(300)}, 3))
	tiered := &jetstream.AccountInfo{Tiers: map[string]jetstream.Tier{"R1": tier(50), "R3": tier(300)}}
	require.EqualValues(t, 300, maxFileOfOneReplica(tiered, 3))
}
