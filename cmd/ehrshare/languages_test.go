//go:build linux

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// example returns the path of a file in examples, if its interpreter is installed.
func example(t *testing.T, interpreter, file string) string {
	t.Helper()
	if _, err := exec.LookPath(interpreter); err != nil && os.Getenv("EHRSHARE_REQUIRE_TOOLS") != "1" {
		t.Skipf("no %s is on PATH", interpreter)
	}
	t.Parallel()
	path, err := filepath.Abs(filepath.Join("../../examples", file))
	require.NoError(t, err)
	return path
}

func TestNodeDrivesARevocationThroughTheCommand(t *testing.T) {
	script := example(t, "node", "node-command/revocation.test.js")
	out, err := exec.CommandContext(t.Context(), "node", "--test", "--test-reporter=tap", script).CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "ok 1 - a revoked institution is refused")
}

func TestThePythonConsumerOfTheManualResumes(t *testing.T) {
	script := example(t, "python3", "python-consumer/revocations.py")
	code, err := os.ReadFile(script)
	require.NoError(t, err)
	manual, err := os.ReadFile("../../docs/events.md")
	require.NoError(t, err)
	require.Contains(t, string(manual), "```python\n"+string(code)+"```")

	s := newSite(t, "nats")
	require.Contains(t, s.spawnProgram("python3", script, "absent").ends(t, 2), "holds no deployment.json")
	s.start("all")
	s.run("enroll", "observer", "auditor", "--out", "auditor")
	consume := func(institution string) (output, want string) {
		s.run("enroll", "institution", institution)
		s.run("rotate")
		for _, function := range []string{"risk", "stay"} {
			s.run("grant", institution, function)
			s.run("revoke", institution, function)
			want += fmt.Sprintf("operator revoked %s from %s\n", function, institution)
		}
		consumer := s.spawnProgram("python3", script, "auditor")
		consumer.await(t, &consumer.stdout, want)

		// The consumer ends with its watch, which is its only child.
		child, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", consumer.Process.Pid))
		require.NoError(t, err)
		watch, err := strconv.Atoi(strings.TrimSpace(string(child)))
		require.NoError(t, err)
		require.NoError(t, syscall.Kill(watch, syscall.SIGTERM))
		consumer.ends(t, 0)
		return consumer.stdout.String(), want
	}
	output, want := consume("lab")
	require.Equal(t, want, output)
	// The last event of a run may come again, but none before it.
	output, want = consume("uni")
	require.Equal(t, want, strings.TrimPrefix(output, "operator revoked stay from lab\n"))
}
