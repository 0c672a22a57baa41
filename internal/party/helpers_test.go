package party_test

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/party"
)

func start(t *testing.T) *ehrtest.Deployment {
	t.Parallel()
	return ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "1", "bmi": "2", "ldl": "3"}}})
}

// founder returns the settings of the GM, the CA or the cloud.
func founder(d *ehrtest.Deployment, name string) agents.Config {
	return agents.Config{Dir: filepath.Join(d.Dir(), name), URL: d.URL()}
}

func connect(t *testing.T, cfg agents.Config) *party.Node {
	t.Helper()
	n, err := party.OpenShared(t.Context(), cfg)
	require.NoError(t, err)
	t.Cleanup(n.Close)
	return n
}
