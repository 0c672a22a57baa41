package web

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/ehrtest"
)

// patience bounds every wait. It is reached only when a test fails.
const patience = 2 * time.Minute

var quickPace = pace{readEvery: 20 * time.Millisecond, readLasts: time.Second, askEvery: 50 * time.Millisecond, askLasts: usualPace.askLasts}

// need finds the first of some commands.
func need(t *testing.T, commands ...string) string {
	t.Helper()
	for _, command := range commands {
		if path, err := exec.LookPath(command); err == nil {
			return path
		}
	}
	require.NotEqual(t, "1", os.Getenv("EHRSHARE_REQUIRE_TOOLS"), "no %s is on PATH; install it", commands[0])
	t.Skipf("no %s is on PATH", commands[0])
	return ""
}

// site is a real deployment with a console.
type site struct {
	*ehrtest.Deployment
	t       testing.TB
	client  *client.Client
	console *Console
}

// newSite has functions of which risk and stay add up to both, and alone is a column by itself.
func newSite(t *testing.T) *site {
	t.Helper()
	d := ehrtest.Start(t, ehrtest.Config{Data: dataset.Options{ID: "id"}, Workers: 1, Functions: map[string]ehrtest.Weights{
		"risk": {"age": "1", "sbp": "1", "ldl": "1"}, "stay": {"age": "1", "sbp": "-1", "bmi": "1"},
		"both": {"age": "2", "ldl": "1", "bmi": "1"}, "alone": {"age": "1"},
	}})
	d.Observer("auditor")
	s := &site{Deployment: d, t: t}
	s.connect()
	s.open(Config{Listen: "127.0.0.1:0"})
	return s
}

// connect makes a new client. Its timeout is also how long it takes to find a service down.
func (s *site) connect() {
	c := client.New(client.Config{Dir: s.Dir(), URL: s.URL(), Timeout: 1500 * time.Millisecond}).As("auditor")
	s.t.Cleanup(func() { _ = c.Close() })
	s.client = c
}

// open starts a console in the place of the last.
func (s *site) open(cfg Config) {
	s.t.Helper()
	if s.console != nil {
		require.NoError(s.t, s.console.Close())
	}
	cfg.Client, cfg.pace = s.client, cmp.Or(cfg.pace, quickPace)
	console, err := Start(s.t.Context(), cfg)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, console.Close()) })
	s.console = console
}

// table has synthetic records, named from prefix-1 on.
func table(prefix string, rows int) string {
	text := []byte("id,age,sbp,ldl,bmi\n")
	for i := range rows {
		text = fmt.Appendf(text, "%s-%d,%d,%d,%d,%d\n", prefix, i+1, 20+i%60, 100+i%70, 2+i%4, 18+i%15)
	}
	return string(text)
}

type reply struct {
	status int
	header http.Header
	body   string
}

func fetch(t testing.TB, c *http.Client, method, url string, adjust func(*http.Request)) reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	require.NoError(t, err)
	if adjust != nil {
		adjust(request)
	}
	response, err := c.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return reply{response.StatusCode, response.Header, string(body)}
}

func (s *site) get(path string) string {
	s.t.Helper()
	r := fetch(s.t, http.DefaultClient, http.MethodGet, s.console.URL()+path, nil)
	require.Equal(s.t, http.StatusOK, r.status, r.body)
	return r.body
}

// until asks as the page does, and returns the first state that is accepted.
func (s *site) until(what string, accept func(state) bool) state {
	s.t.Helper()
	for deadline := time.Now().Add(patience); ; pause(s.t.Context(), quickPace.readEvery) {
		var now state
		body := s.get("/state")
		require.NoError(s.t, json.Unmarshal([]byte(body), &now))
		if accept(now) {
			return now
		}
		require.True(s.t, time.Now().Before(deadline), "the console never showed %s:\n%s", what, body)
	}
}

func (s *site) untilWell() state {
	s.t.Helper()
	return s.until("that all is well", func(now state) bool { return now.Level == levelWell })
}

// untilOnly waits for these concerns, and no others.
func (s *site) untilOnly(want ...string) state {
	s.t.Helper()
	return s.until(fmt.Sprint(want), func(now state) bool { return slices.Equal(titles(now.Concerns), want) })
}

func titles(concerns []concern) (all []string) {
	for _, c := range concerns {
		all = append(all, c.Title)
	}
	return all
}

// metrics has each series' value, under its name without the deployment's label.
func (s *site) metrics() map[string]float64 {
	s.t.Helper()
	values := map[string]float64{}
	for line := range strings.Lines(s.get("/metrics")) {
		if series, value, _ := strings.Cut(strings.TrimSpace(line), " "); series != "#" {
			require.Contains(s.t, series, `{deployment="test"`)
			n, err := strconv.ParseFloat(value, 64)
			require.NoError(s.t, err)
			values[strings.NewReplacer(`{deployment="test"}`, "", `deployment="test",`, "").Replace(series)] = n
		}
	}
	return values
}

// serves waits until the metrics have these values.
func (s *site) serves(want map[string]float64) (got map[string]float64) {
	s.t.Helper()
	s.until(fmt.Sprint("the metrics ", want), func(state) bool {
		got = s.metrics()
		for series, value := range want {
			if have, served := got[series]; !served || have != value {
				return false
			}
		}
		return true
	})
	return got
}
