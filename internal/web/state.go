package web

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

// state is all that the page shows at one time. The page asks for it afresh each
// second, so neither side has anything to recover after a restart.
type state struct {
	summary
	Revocations excerpt[revocation] `json:"revocations"`
	Rights      excerpt[rightsRow]  `json:"rights"`
	Holders     excerpt[holderRow]  `json:"holders"`
	Findings    excerpt[finding]    `json:"findings"`
	Feed        excerpt[line]       `json:"feed"`
	Kept        int                 `json:"kept"` // of the events, in the feed
	Kinds       []schema.Kind       `json:"kinds"`
}

// selection is what a reader has typed, and where it has turned the pages to.
type selection struct {
	revocations, findings int
	rights, holders       query
	feed                  feedQuery
}

func parseSelection(values url.Values) (s selection, err error) {
	number := func(name string) int {
		n, bad := strconv.Atoi(values.Get(name))
		if values.Has(name) && (bad != nil || n < 0) {
			err = fmt.Errorf("%s must be a whole number, from 0", name)
		}
		return n
	}
	list := func(name string) query {
		return query{strings.ToLower(strings.TrimSpace(values.Get(name))), number(name + "-offset")}
	}
	s = selection{
		revocations: number("revocations-offset"), findings: number("findings-offset"), rights: list("rights"), holders: list("holders"),
		feed: feedQuery{list("feed"), schema.Kind(values.Get("kind")), uint64(number("until"))},
	}
	return s, err
}

// state shares nothing that the history will change, so it can be sent without the lock.
func (w *watcher) state(s selection, now time.Time) state {
	w.mu.RLock()
	defer w.mu.RUnlock()
	h := w.history
	return state{
		summary: w.summarise(now), Revocations: h.revocations.rows(s.revocations), Rights: h.rights.rows(s.rights), Holders: h.holders.rows(s.holders),
		Findings: h.findings.rows(&h.rights, s.findings), Feed: h.feed.rows(s.feed), Kept: len(h.feed.lines), Kinds: feedKinds(),
	}
}

func (w *watcher) serveState(out http.ResponseWriter, r *http.Request) {
	s, err := parseSelection(r.URL.Query())
	if err != nil {
		http.Error(out, err.Error(), http.StatusBadRequest)
		return
	}
	body, err := json.Marshal(w.state(s, time.Now()))
	if err != nil {
		http.Error(out, fmt.Sprintf("cannot write the state (%v); check the clocks of the services", err), http.StatusInternalServerError)
		return
	}
	out.Header().Set("Content-Type", "application/json")
	_, _ = out.Write(body) // the reader may have left
}
