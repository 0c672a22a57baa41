package main

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
)

// asAgent, as the first argument, makes the test binary an outside agent.
const asAgent = "own-agent"

// ownAgent prints its other arguments, and then the kind of each event until it is stopped.
func ownAgent(dir string, others []string) error {
	fmt.Printf("%q\n", others)
	subscription, err := events.Subscribe(context.Background(), events.Config{Dir: dir})
	if err != nil {
		return err
	}
	for event, err := range subscription.All(context.Background()) {
		if err != nil {
			return err
		}
		fmt.Println(event.Kind)
	}
	return nil
}

func scenarioFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "s.yaml")
	require.NoError(t, os.WriteFile(path, []byte("functions: {sum: {weights: {age: 1, bmi: 1}}}\n"+text), 0o600))
	return path
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(text)
}

func TestOutsideAgentsRunWithNoShellAndAreMeasured(t *testing.T) {
	t.Parallel()
	self, err := os.Executable()
	require.NoError(t, err)
	out, path := t.TempDir(), scenarioFile(t, `
vars: {program: none}
agents:
  auditor: {run: ["${program}", own-agent, "${dir}", "$HOME; a b"]}
  broken: {role: institution, run: ["${program}", own-agent, absent]}
steps:
  - upload: {holder: clinic, synthetic: {rows: 5}}
  - grant: {institution: broken, function: sum}
  - revoke: {institution: broken}
`)
	status, _, stderr := runSim(t, "run", path, "--set", "program="+self)
	assert.Equal(t, exitBadInput, status)
	assert.Contains(t, stderr, "--allow-run")

	status, stdout, _ := runSim(t, "run", path, "--set", "program="+self, "--allow-run", "--out", out)
	assert.Equal(t, exitFailed, status)
	assert.Contains(t, stdout, "ok    auditor runs without a fault")
	assert.Contains(t, stdout, "FAIL  broken runs without a fault: it ended by itself, with exit status 1")
	assert.Regexp(t, `^\["\$HOME; a b"\]\ndeployment-created\n`, read(t, out, "agent-auditor.log"))
	assert.Contains(t, read(t, out, "agent-broken.log"), "not a party's folder")
	assert.Regexp(t, `\nauditor,observer,[1-9]\d+,[1-9]\d+,\d`, read(t, out, "parties.csv"))
}

func TestASweepHasARowAndAFolderForEachRun(t *testing.T) {
	t.Parallel()
	out, path := t.TempDir(), scenarioFile(t, `
vars: {rows: 1, expect: ok, seed: x}
steps:
  - upload: {holder: clinic, synthetic: {rows: "${rows}", seed: "${seed}"}}
  - compute: {institution: lab, function: sum, expect: "${expect}"}
`)
	sweep := []string{"sweep", path, "--out", out, "--set", "seed=4", "--vary", "expect=denied,ok"}
	status, _, stderr := runSim(t, append(sweep, "--vary", "rows=5,many")...)
	assert.Equal(t, exitBadInput, status)
	assert.Contains(t, stderr, `rows is a whole number, not "many" (with expect=denied rows=many)`)
	assert.NoDirExists(t, filepath.Join(out, "run-1"))

	status, stdout, stderr := runSim(t, append(sweep, "--vary", "rows=5,7", "--repeat", "2", "--json")...)
	assert.Equal(t, exitFailed, status)
	assert.Contains(t, stderr, "4 of 8 runs failed")
	rows, err := csv.NewReader(strings.NewReader(read(t, out, "sweep.csv"))).ReadAll()
	require.NoError(t, err)
	require.Len(t, rows, 9)
	assert.Equal(t, strings.Fields("expect rows repeat held seconds records revocations exposure_median exposure_max peak_stored_bytes"), rows[0][:10])
	assert.Equal(t, []string{"denied", "7", "2", "true", rows[6][4], "7", "0", "", ""}, rows[6][:9])
	assert.Equal(t, []string{"ok", "5", "1", "false"}, rows[3][:4])
	assert.Contains(t, read(t, out, "run-6", "totals.csv"), rows[6][4]+",7,")
	assert.Contains(t, read(t, out, "report.html"), "4 of 8 runs failed")
	assert.Contains(t, read(t, out, "plots", "records-by-rows.svg"), "expect = denied")

	var last sim.Summary
	lines := strings.Split(strings.TrimSpace(stdout), "\n")
	require.Len(t, lines, 8)
	require.NoError(t, json.Unmarshal([]byte(lines[7]), &last))
	assert.Equal(t, map[string]string{"expect": "ok", "rows": "7", "seed": "4"}, last.Vars)
	assert.False(t, last.Held || last.Verdicts[0].Held)

	status, _, stderr = runSim(t, sweep...)
	assert.Equal(t, exitBadInput, status)
	assert.Contains(t, stderr, "never overwritten")
}

// Each study starts with the command that sweeps it. This plays it once, small.
func TestTheStudiesHold(t *testing.T) {
	t.Parallel()
	for name, measured := range map[string]func(metrics.Totals) *float64{
		"exposure": func(m metrics.Totals) *float64 { return m.ExposureMax },
		"groups":   func(m metrics.Totals) *float64 { return m.CPUSeconds },
		"threats":  func(m metrics.Totals) *float64 { return m.GainColludes },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := "../../examples/studies/" + name + ".yaml"
			command, _, _ := strings.Cut(read(t, path), "\n")
			assert.Contains(t, read(t, "../../docs/studies.md"), strings.TrimPrefix(command, "# sim "))
			cheap := map[string]string{"exposure": "--set rows=100 --set uplink=1Gbit", "groups": "--set rows=100 --set for=500ms --processes"}
			status, stdout, stderr := runSim(t, append([]string{"run", path, "--json"}, strings.Fields(cheap[name])...)...)
			require.Equal(t, exitHeld, status, stderr)
			var summary sim.Summary
			require.NoError(t, json.Unmarshal([]byte(stdout), &summary))
			assert.Positive(t, *measured(summary.Totals))
		})
	}
}
