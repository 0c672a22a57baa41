package report

import (
	"encoding/json"
	"flag"
	"html"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ehrshare/ehrshare/internal/harness/boxfont"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
)

var keep = flag.String("keep", "", "write the pages that the browser test draws into this folder")

// sight is what testdata/inspect.html saw of one page.
type sight struct {
	Title, Heading, Text                 string
	Sections, Tags, Attributes, Problems []string
	Height, Diagrams                     int
}

func chromium(t *testing.T) string {
	t.Helper()
	for _, command := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(command); err == nil {
			return path
		}
	}
	if os.Getenv("EHRSHARE_REQUIRE_TOOLS") == "1" {
		t.Fatal("no chromium is on PATH; install it")
	}
	t.Skip("no chromium is on PATH")
	return ""
}

// look opens the pages in one headless browser. A page that loads anything fails the test.
func look(t *testing.T, pages map[string]string) (sights map[string]sight) {
	t.Helper()
	browser := chromium(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch page, ok := pages[r.URL.Path[1:]]; {
		case ok:
			_, _ = io.WriteString(w, page)
		case r.URL.Path == "/":
			http.ServeFile(w, r, "testdata/inspect.html")
		case r.URL.Path == "/boxfont.js":
			_, _ = io.WriteString(w, "const inBoxFont = "+boxfont.Script())
		case r.URL.Path != "/favicon.ico":
			t.Errorf("a page loaded %s", r.URL)
		}
	}))
	defer server.Close()

	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir=" + t.TempDir(), "--dump-dom",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it refuses to start as root otherwise
	}
	query := url.Values{"page": slices.Collect(maps.Keys(pages))}
	cmd := exec.CommandContext(t.Context(), browser, append(args, server.URL+"/?"+query.Encode())...)
	var log strings.Builder
	cmd.Stderr = &log
	out, err := cmd.Output()
	if err == nil {
		_, body, _ := strings.Cut(string(out), "<body>")
		body, _, _ = strings.Cut(body, "</body>")
		err = json.Unmarshal([]byte(html.UnescapeString(body)), &sights)
	}
	if err != nil || len(sights) != 2*len(pages) {
		t.Fatalf("the browser saw %d pages: %v\n%s", len(sights), err, &log)
	}
	return sights
}

func TestInABrowser(t *testing.T) {
	t.Parallel()
	runs := map[string]*story{"small": smallRun(), "quiet": quietRun(), "large": largeRun(), "hostile": hostileRun()}
	runs["hostile"].Metrics = metrics.Run{
		Gains:       []metrics.Gain{{Party: hostileNames[0], Behaviour: metrics.KeepsKeys, Detail: hostileNames[1]}},
		Revocations: []metrics.Revocation{{Version: 2, Returned: new(0.05), Exposure: new(130.0)}},
	}
	pages := map[string]string{}
	for key, s := range runs {
		pages[key] = render(t, s.Run)
	}
	var sweep strings.Builder
	if err := WriteSweep(&sweep, hostileSweep()); err != nil {
		t.Fatal(err)
	}
	pages["sweep"] = sweep.String()
	for key, page := range pages {
		if *keep != "" {
			if err := os.WriteFile(filepath.Join(*keep, key+".html"), []byte(page), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	sights := look(t, pages)
	for where, seen := range sights {
		if s := runs[strings.Fields(where)[0]]; s != nil {
			same(t, where+": title and heading", []string{seen.Title, seen.Heading}, []string{s.Name, s.Name})
			sections := []string{"verdicts", "primer", "revocations", "rights", "progress", "keys", "steps", "suite"}
			if s.Metrics.Gains != nil {
				sections = slices.Insert(slices.Insert(sections, 5, "timings"), 1, "gains")
			}
			same(t, where+": sections", seen.Sections, sections)
			same(t, where+": diagrams", seen.Diagrams, int(s.version-1))
		}
		same(t, where+": layout", seen.Problems, []string{})
		for _, word := range slices.Concat(seen.Tags, seen.Attributes) {
			if slices.Contains([]string{"script", "img", "iframe", "link", "src", "href"}, word) || strings.HasPrefix(word, "on") {
				t.Errorf("%s: the page holds %q", where, word)
			}
		}
	}
	for _, text := range hostileNames {
		if !strings.Contains(sights["hostile at 1200"].Text, name(text)+" loses "+name(text)) {
			t.Errorf("the name %q is not shown as it is", text)
		}
	}
	// Long lists are folded. The box font is wide, and in it the page is a little over 5,000 pixels tall.
	if height := sights["large at 1200"].Height; height > 5200 {
		t.Errorf("the large run opens %d pixels tall", height)
	}
}
