package integration_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
)

// Tests that run side by side stop and restart their brokers, and must find their ports still free.
func TestNoTwoDeploymentsOfAProcessGetTheSamePort(t *testing.T) {
	planned := map[string]bool{}
	for range 600 {
		brokers, err := localnet.PlanBrokers(false)
		require.NoError(t, err)
		require.False(t, planned[brokers.URL()], "%s was planned twice", brokers.URL())
		planned[brokers.URL()] = true
	}
}
