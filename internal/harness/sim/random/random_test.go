package random

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

var usual = Size{Institutions: 5, Functions: 3, Holders: 3}

func generate(t *testing.T, seed uint64, steps int, size Size, faults bool) *Plan {
	t.Helper()
	p, err := Generate(seed, steps, size, faults)
	require.NoError(t, err)
	return p
}

func TestTheSeedFixesThePlan(t *testing.T) {
	assert.Equal(t, generate(t, 1, 60, usual, true), generate(t, 1, 60, usual, true))
	assert.NotEqual(t, generate(t, 1, 60, usual, true).Steps, generate(t, 2, 60, usual, true).Steps)
	assert.False(t, slices.ContainsFunc(generate(t, 1, 500, usual, false).Steps, func(s Step) bool { return s.fault() || s.GiveUp > 0 }))
	kinds := map[string]bool{}
	for seed := range uint64(300) {
		p := generate(t, seed, 60, []Size{usual, {2, 1, 1}, {200, 20, 50}}[seed%3], true)
		require.NoError(t, p.check(), "seed %d", seed)
		kinds[p.Ending.Do] = true
		for _, s := range p.Steps {
			kinds[s.Do] = true
			require.False(t, s.Do == doRevoke && (s.Who == keptRight.Institution || slices.Contains(s.Rights, keptRight)))
		}
	}
	assert.Len(t, kinds, 22)
}

func TestSavedPlans(t *testing.T) {
	plan, path := generate(t, 7, 60, usual, true), filepath.Join(t.TempDir(), planFile)
	var saved bytes.Buffer
	require.NoError(t, plan.write(&saved))
	read := func(old, edited string) (*Plan, error) {
		require.NoError(t, os.WriteFile(path, bytes.Replace(saved.Bytes(), []byte(old), []byte(edited), 1), 0o600))
		return ReadPlan(path)
	}
	again, err := read("", "")
	require.NoError(t, err)
	assert.Equal(t, plan, again)
	for old, edited := range map[string]string{`"format":1`: `"format":2`, `"lab-1"`: `"lab-9"`, `"grant"`: `"give"`, `"seed"`: `"sead"`, `"holders":3`: `"holders":0`, `"flip"`: `"flop"`} {
		_, err := read(old, edited)
		assert.ErrorContains(t, err, "not a usable plan", edited)
	}
}

func TestSeedsHold(t *testing.T) {
	t.Parallel()
	for seed, c := range []struct {
		faults bool
		localnet.Topology
	}{{false, localnet.Topology{}}, {true, localnet.Topology{}}, {true, localnet.Topology{Workers: 3}}, {true, localnet.Topology{Cluster: true}}} {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			if c.Cluster {
				testrun.Long(t)
			}
			t.Parallel()
			var out strings.Builder
			err := Run(t.Context(), generate(t, uint64(seed), 40, usual, c.faults), sim.Options{Topology: c.Topology, Stdout: &out})
			require.NoError(t, err, out.String())
			assert.True(t, strings.HasPrefix(out.String(), fmt.Sprintf("seed %d\n", seed)))
			assert.Contains(t, out.String(), []string{"11 of 11", "12 of 12", "18 of 18", "15 of 15"}[seed]+" checks held")
			assert.Regexp(t, `[1-9]\d* kept keys? tried`, out.String())
		})
	}
}
