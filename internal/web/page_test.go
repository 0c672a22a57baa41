//go:build unix

package web

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/boxfont"
	"github.com/ehrshare/ehrshare/schema"
)

var keep = flag.String("keep", "", "write the browser test's screenshots into this folder")

// look checks the layout on a desktop and a phone, by day and by night.
func (b *browser) look(name string) {
	b.t.Helper()
	problems := fmt.Sprintf("%s(window, () => (%s))", boxfont.Script(), readFile(b.t, "testdata/inspect.js"))
	for _, scheme := range []string{"dark", "light"} {
		for _, width := range []int{390, 1200} {
			b.screen(width, 900, scheme)
			require.Empty(b.t, b.eval(problems), "%s at %d pixels, %s", name, width, scheme)
			if *keep == "" {
				continue
			}
			height, err := strconv.Atoi(b.eval("document.body.scrollHeight"))
			require.NoError(b.t, err)
			b.screen(width, height, scheme)
			shot := b.call("Page.captureScreenshot", `{}`).Data
			require.NoError(b.t, os.WriteFile(filepath.Join(*keep, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)), shot, 0o600))
		}
	}
}

func (s *site) revokeFor(reason string, rights ...schema.Right) {
	_, err := s.TryRevoke(schema.RevokeRequest{Rights: rights, Reason: reason})
	require.NoError(s.t, err)
}

func TestInABrowser(t *testing.T) {
	program := need(t, "chromium", "chromium-browser", "google-chrome")
	t.Parallel()
	b, s := openBrowser(t, program), newSite(t)
	address := strings.TrimPrefix(s.console.URL(), "http://")
	s.open(Config{Listen: address, Token: testToken})
	b.call("Page.navigate", `{"url": "http://anyone:%s@%s/"}`, testToken, address)
	b.sees("#verdict", "All is well")
	b.sees("#revocations", "Nothing has been revoked.")

	for holder, rows := range map[string]int{"synthetic-north": 1240, "synthetic-south": 860, "synthetic-west": 415} {
		s.Upload(holder, table(holder, rows))
	}
	s.Grant("heart-lab", "risk", "stay")
	s.Grant("insurer", "risk", "stay")
	require.NoError(t, s.TryGrant(schema.GrantRequest{Right: right("registry", "alone"), Force: true}))
	s.revokeFor("the pilot has ended", right("insurer", "stay"))
	b.sees(".revocation", "Complete")
	s.Erase("synthetic-south", "synthetic-south-1", "synthetic-south-2")
	s.WaitReencrypted() // the first erasure starts a version

	// A revocation goes through each stage, with no reload.
	const active = ".revocation:first-child .active"
	s.Stop("ca")
	hold := s.HoldWorkers(2)
	s.revokeFor("the agreement has expired", right("insurer", "risk"))
	b.sees(active, "Update key")
	b.sees("#concerns", "The ca does not answer")
	s.Start("ca")
	b.sees(active, "Re-encryption2 of 3 batches")
	b.sees("#figures", "1 batch behind")
	b.sees("#verdict", "All is well")
	b.sees("#rights tbody", "insurernone")
	b.sees("#holders tbody", "synthetic-south8582, for")
	b.sees("#findings", "registry can work out age from alone · alone was granted by force")
	b.look("revoking")

	// Keys alone reach the pager and the search, and what they did outlasts updates.
	const focus = "document.activeElement.name || document.activeElement.textContent"
	b.write("/")
	b.tab()
	b.tab()
	b.enter()
	b.sees("#feed .range", "16–30 of")
	require.Equal(t, "Next", b.eval(focus))
	b.write("/deleted")
	b.sees("#feed .rows", "version 2: 2515 records")
	hold.Release()
	b.sees(".revocation:first-child", "Complete")
	b.sees("#feed .rows", "version 4: 2513 records")
	require.Equal(t, "feed deleted 3", b.eval("[document.activeElement.name, document.activeElement.value, document.querySelectorAll('.event').length].join(' ')"))
	b.sees("#holders tbody", "synthetic-south858none")

	// The page takes back its verdict while the console is away.
	require.NoError(t, s.console.Close())
	b.sees("#concerns", "The console does not answer")
	b.sees("#verdict", "Needs attention")
	b.look("away")
	const markup = `<img src=x onerror="alert(1)"><b>`
	long := strings.Repeat("W", 128)
	s.Define(markup, ehrtest.Weights{"age": "1", "sbp": "2", "bmi": "1"})
	s.Grant(long, markup, "risk")
	s.Upload("</td><script>", table("x", 1))
	s.revokeFor(markup+"\u202e", right(long, "risk"))
	s.open(Config{Listen: address, Token: testToken})
	b.sees("#feed .rows", "version 5: 2514 records")
	b.sees("#verdict", "All is well")

	// Names and reasons are text.
	b.sees("#rights tbody", long+markup)
	b.sees("#holders tbody", "</td><script>")
	b.sees(".revocation q", markup+`\u202e`)
	require.Equal(t, "0", b.eval("document.querySelectorAll('main :is(img, script)').length"))
	b.look("odd-names")

	// Each filter acts on its own list.
	for name, text := range map[string]string{"rights": "STAY", "holders": "west", "kind": "granted"} {
		b.eval(fmt.Sprintf("document.getElementsByName(%q)[0].focus()", name))
		b.write(text)
	}
	b.sees("#feed .empty:not([hidden])", "Nothing matches.")
	b.sees("#rights tr:only-child:has(td)", "heart-labstay")
	b.sees("#holders tr:only-child:has(td)", "synthetic-west")

	require.Empty(t, b.complaints)
	require.NotEmpty(t, b.requested)
	for _, url := range b.requested {
		require.Regexp(t, "^http://([^/]*@)?"+address+"/", url)
	}
	require.Equal(t, "TypeError", b.eval("(() => { try { document.body.innerHTML = '<b>' } catch (e) { return e.name } })()"))
}
