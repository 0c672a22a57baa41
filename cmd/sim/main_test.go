package main

import (
	"bufio"
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	example = "../../examples/scenarios/revoke-one-function.yaml"
	// asSim makes the test binary the sim command, for itself and for its children.
	asSim = "EHRSHARE_TEST_AS_SIM"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 2 && os.Args[1] == asAgent {
		log.Fatal(ownAgent(os.Args[2], os.Args[3:]))
	}
	if os.Getenv(asSim) != "" {
		main()
	}
	os.Setenv(asSim, "1")
	testrun.Tune()
	os.Exit(m.Run())
}

func runSim(t *testing.T, args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = execute(t.Context(), args, strings.NewReader(""), &out, &errs)
	return status, out.String(), errs.String()
}

func TestRunsThatHold(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"":                                  "0 of 10000 records right",
		"--processes --cluster --workers 2": "3 brokers, 2 workers, a process for each agent",
		"random --seed 11 --steps 40 --faults --processes --workers 2": "is killed",
		"random --seed 5 --seeds 2 --steps 10":                         "2 of 2 seeds held",
		"run ../../examples/scenarios/paper-suite.yaml --processes":    "5 of 5 checks held",
		"generate --rows 2": "synthetic-1-2,",
	} {
		t.Run(args, func(t *testing.T) {
			if strings.Contains(args, "--workers") {
				testrun.Long(t)
			}
			t.Parallel()
			status, stdout, stderr := runSim(t, strings.Fields(args)...)
			assert.Equal(t, exitHeld, status, stdout)
			assert.Contains(t, stdout, want)
			assert.Empty(t, stderr)
		})
	}
}

func TestVersionIsPrintedAndNothingRuns(t *testing.T) {
	status, stdout, stderr := runSim(t, "--version")
	assert.Equal(t, exitHeld, status)
	assert.Regexp(t, `^sim version (\(devel\)|v\d\S+)\n$`, stdout)
	assert.Empty(t, stderr)
}

func TestBadInputIsStatusTwo(t *testing.T) {
	for args, want := range map[string]string{
		"scenario.yaml":                                      "sim run FILE",
		"--fast":                                             "unknown flag",
		"--listen 192.0.2.1:80":                              "on loopback",
		"--workers 0":                                        "--workers is from 1",
		"run":                                                "one scenario file",
		"run absent.yaml":                                    "absent.yaml: cannot read the scenario",
		"run " + example + " --out main.go":                  "cannot write to main.go",
		"run " + example + " --dir .":                        "never overwritten",
		"run " + example + " --set a=1":                      "has no such variable",
		"run " + example + " --set a":                        "name=value",
		"sweep " + example:                                   "name one with --out",
		"sweep " + example + " --out x --repeat 0":           "--repeat is from 1",
		"sweep " + example + " --out x --vary a=1,1":         "a value twice",
		"sweep " + example + " --out x --vary held=1":        "two columns",
		"sweep " + example + " --out x --vary a=1 --set a=2": "both --set and --vary",
		"random --seed x":                                    "invalid argument",
		"random --steps 0":                                   "from 1 to",
		"random --institutions 1":                            "from 2 to",
		"random --plan main.go":                              "not a usable plan",
		"random --plan x --seed 1":                           "plan",
		"bench --records 5":                                  "two sizes",
		"bench --only all":                                   "all",
		"paper now":                                          "now",
	} {
		status, stdout, stderr := runSim(t, strings.Fields(args)...)
		assert.Equal(t, exitBadInput, status, args)
		assert.Contains(t, stderr, want, args)
		assert.Empty(t, stdout, args)
	}
}

func TestAFailedCheckIsStatusOne(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "s.yaml")
	require.NoError(t, os.WriteFile(path, []byte(`
data: {columns: {a: {max: 9}, b: {max: 9}}}
functions: {sum: {weights: {a: 1, b: 1}}}
steps: [compute: {institution: lab, function: sum}]`), 0o600))
	status, stdout, stderr := runSim(t, "run", path)
	assert.Equal(t, exitFailed, status)
	assert.Contains(t, stdout, "0 of 1 check held")
	assert.Contains(t, stderr, `"lab" has no right to "sum"`)
}

// after reads up to a line that starts with prefix, and returns the rest of that line.
func after(t *testing.T, lines *bufio.Scanner, prefix string) string {
	t.Helper()
	for lines.Scan() {
		if rest, ok := strings.CutPrefix(lines.Text(), prefix); ok {
			return strings.TrimSpace(rest)
		}
	}
	require.FailNow(t, "the output ended before "+prefix)
	return ""
}

func TestAConsumerCanWatch(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	stdin, keyboard := io.Pipe()
	screen, stdout := io.Pipe()
	status := make(chan int, 1)
	go func() {
		defer stdout.Close()
		status <- execute(ctx, []string{"run", example, "--pause", "--keep-open", "--live", "--pace", "1ms"}, stdin, stdout, t.Output())
	}()
	lines := bufio.NewScanner(screen)
	cfg := events.Config{URL: after(t, lines, "Broker:"), Dir: after(t, lines, "Observer:"), FromNow: true, Kinds: []schema.Kind{schema.KindBatchStored}, Timeout: 2 * time.Minute}
	console := after(t, lines, "Console:")
	after(t, lines, "Press Enter")
	subscription, err := events.Subscribe(ctx, cfg)
	require.NoError(t, err)
	defer subscription.Close()
	_, err = io.WriteString(keyboard, "\n")
	require.NoError(t, err)

	after(t, lines, "The deployment stays up")
	var holders []string
	for event, err := range subscription.Stored(ctx) {
		require.NoError(t, err)
		holders = append(holders, event.Payload.(schema.BatchStored).Holder)
	}
	assert.Equal(t, []string{"north", "south"}, holders)

	guest := client.New(client.Config{Dir: after(t, lines, "Its folders are free for the ehrshare command: --dir")})
	defer guest.Close()
	results, err := guest.As("registry").Compute(ctx, "heart-risk")
	require.NoError(t, err)
	assert.NotEmpty(t, results)
	assert.Eventually(t, func() bool {
		page, err := http.Get(console + "/metrics")
		if err != nil {
			return false
		}
		defer page.Body.Close()
		metrics, _ := io.ReadAll(page.Body)
		return strings.Contains(string(metrics), `ehrshare_version{deployment="sim"} 2`)
	}, time.Minute, 50*time.Millisecond)
	interrupt()
	assert.Equal(t, exitHeld, <-status)
	assert.NoDirExists(t, cfg.Dir)
}

func TestChildrenDieWithTheirParent(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "deployment")
	parent := exec.CommandContext(t.Context(), os.Args[0], "run", example, "--processes", "--pace", "1h", "--dir", dir)
	parent.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	screen, err := parent.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, parent.Start())
	address := strings.TrimPrefix(after(t, bufio.NewScanner(screen), "Broker:"), "nats://")
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	conn.Close()

	// Each child holds the lock on its folder for as long as it lives.
	alive := func() (count int) {
		for _, name := range []string{"ca", "gm", "cloud", "broker"} {
			if unlock, err := party.LockFolder(filepath.Join(dir, name)); err == nil {
				unlock()
			} else {
				count++
			}
		}
		return count
	}
	require.Equal(t, 4, alive())
	require.NoError(t, parent.Process.Kill())
	require.Error(t, parent.Wait())
	assert.Eventually(t, func() bool { return alive() == 0 }, time.Minute, 20*time.Millisecond)
}
