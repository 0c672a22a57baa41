package schema

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestCheckName(t *testing.T) {
	for _, name := range []string{"lab", "St. Mary's *", "病院", "a.b>c/../d", strings.Repeat("x", MaxName)} {
		wantError(t, name, CheckName("party", name), nil)
	}
	for _, name := range []string{"", " lab", "lab\u00a0", "a\nb", "a\x00", "a\x1b[2J", "\xff", strings.Repeat("é", MaxName/2+1)} {
		wantError(t, fmt.Sprintf("%q", name), CheckName("party", name), ErrInvalid)
	}
}

// The digests are from sha256sum.
func TestTokenIsPinned(t *testing.T) {
	for name, want := range map[string]string{
		"lab-2":                 "lab-2",
		strings.Repeat("a", 32): strings.Repeat("a", 32),
		strings.Repeat("a", 33): "aaaaaaaaaaaaaaaa_852785c805c77e71a22340a5",
		"St. Mary's":            "stmarys_e7787f2f430d6062dc199e20",
		"":                      "_e3b0c44298fc1c149afbf4c8",
	} {
		if got := Token(name); got != want {
			t.Errorf("Token(%q) = %q, want %q", name, got, want)
		}
	}
}

func TestTokensAreSafeAndDistinct(t *testing.T) {
	safe := regexp.MustCompile(`^[a-z0-9_-]{1,41}$`)
	names := rapid.OneOf(rapid.String(), rapid.StringMatching(`[abAB.*> _-]{0,40}`))
	for seed := range 2000 {
		name := names.Example(seed)
		token := Token(name)
		if !safe.MatchString(token) {
			t.Fatalf("Token(%q) = %q", name, token)
		}
		// Nobody may take another's subjects by choosing its token, or a near miss, as a name.
		for _, other := range []string{token, strings.ToUpper(name), name + ".", name + "_"} {
			if other != name && Token(other) == token {
				t.Fatalf("%q and %q share the token %q", name, other, token)
			}
		}
	}
}

func TestSubjectsArePinned(t *testing.T) {
	n := Namespace("demo")
	for _, c := range [][2]string{
		{n.EventStream(), "ehrshare_demo_events"},
		{n.PublicBucket(), "ehrshare_demo_public"},
		{n.APIPrefix(), "ehrshare.demo.js"},
		{n.Inbox("lab"), "_INBOX.ehrshare.demo.lab"},
		{n.Request(OpRevoke.Operation, "*"), "ehrshare.demo.request.gm.revoke.*"},
		{n.EventSubject(RoleGM, Granted{Right: Right{"St. Mary's", "risk"}}), "ehrshare.demo.events.ledger.granted.stmarys_e7787f2f430d6062dc199e20"},
		{n.EventSubject(RoleCA, UpdateKeyIssued{}), "ehrshare.demo.events.ca.update-key-issued.all"},
		{Namespace("St. Mary's").Subject("x"), "ehrshare.stmarys_e7787f2f430d6062dc199e20.x"},
		{Consumer("audit", 0), "audit__0"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
