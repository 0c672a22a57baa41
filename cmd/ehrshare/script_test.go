package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

// TestMain puts this binary on the PATH as ehrshare.
func TestMain(m *testing.M) { testscript.Main(tuned{m}, map[string]func(){"ehrshare": main}) }

// tuned tunes the process that runs the tests, and not the copies of it that act as the command.
type tuned struct{ tests *testing.M }

func (m tuned) Run() int {
	testrun.Tune()
	return m.tests.Run()
}

func runScripts(t *testing.T, dir string, setups ...func(*testscript.Env)) {
	testscript.Run(t, testscript.Params{
		Dir: dir, RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			// Each script has a port of its own, and so never meets a broker at the default address.
			brokers, err := localnet.PlanBrokers(false)
			env.Setenv("EHRSHARE_URL", brokers.URL())
			for _, setup := range setups {
				setup(env)
			}
			return err
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "unescape": unescape},
	})
}

// exits STATUS COMMAND... runs a command that must end with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("want exit status %s, got %v", args[0], err)
	}
}

// unescape NAME TEXT sets a variable to text with Go's escapes.
func unescape(ts *testscript.TestScript, _ bool, args []string) {
	text, err := strconv.Unquote(`"` + args[1] + `"`)
	ts.Check(err)
	ts.Setenv(args[0], text)
}

func TestScripts(t *testing.T) {
	t.Parallel()
	runScripts(t, "testdata")
}

// TestTutorial runs the dialogue that the tutorial prints, and expects the answers printed there.
func TestTutorial(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/tutorial.md")
	require.NoError(t, err)
	var dialogue string
	for _, block := range regexp.MustCompile("(?s)```console(\n.*?)\n```").FindAllStringSubmatch(string(page), -1) {
		dialogue += block[1]
	}

	var script, files strings.Builder
	for _, turn := range strings.Split(dialogue, "\n$ ")[1:] {
		command, answer, _ := strings.Cut(turn+"\n", "\n")
		name, isFile := strings.CutPrefix(command, "cat ")
		switch {
		case isFile:
			fmt.Fprintf(&files, "-- %s --\n%s", name, answer)
		case strings.HasSuffix(command, "&"):
			fmt.Fprintf(&script, "exec %s\n", command)
		case strings.HasPrefix(answer, "ehrshare: "):
			fmt.Fprintf(&script, "! exec %s\nstderr %s\n! stdout .\n", command, pattern(answer))
		default:
			aside := regexp.MustCompile(`(?m)^(note|warning): .*\n`)
			fmt.Fprintf(&script, "exec %s\nstdout %s\nstderr %s\n", command,
				pattern(aside.ReplaceAllString(answer, "")), pattern(strings.Join(aside.FindAllString(answer, -1), "")))
		}
	}
	require.Contains(t, script.String(), "exec ehrshare revoke")
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "dialogue.txtar"), []byte(script.String()+files.String()), 0o600))
	runScripts(t, dir)
}

// pattern matches a whole answer. Three dots stand for any text, and on a line of their own for any lines.
func pattern(answer string) string {
	const dots = `\.\.\.`
	return `'\A` + strings.NewReplacer("\n"+dots+"\n", `\n(.*\n)+`, dots, `.+`, "\n", `\n`, "'", "''").Replace(regexp.QuoteMeta(answer)) + `\z'`
}
