package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/release"
)

// A scenario that several releases have, word for word, runs once.
func TestTheReleasesScenariosHold(t *testing.T) {
	t.Parallel()
	ran := map[string]bool{}
	for _, r := range release.All {
		scenarios, err := filepath.Glob(r.Path(t, "examples", "scenarios", "*.yaml"))
		require.NoError(t, err)
		require.NotEmpty(t, scenarios)
		for _, scenario := range scenarios {
			text, err := os.ReadFile(scenario)
			require.NoError(t, err)
			if ran[string(text)] {
				continue
			}
			ran[string(text)] = true
			t.Run(string(r)+"/"+filepath.Base(scenario), func(t *testing.T) {
				status, stdout, stderr := runSim(t, "run", scenario)
				assert.Equal(t, exitHeld, status, "%s%s", stdout, stderr)
			})
		}
	}
}
