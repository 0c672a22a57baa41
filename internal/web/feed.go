package web

import (
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

const (
	// feedLength is how many of the newest events can be searched.
	feedLength   = 100_000
	linesPerPage = 15
	// kindRejected marks a message that is no event, since the console could not verify it.
	kindRejected schema.Kind = "rejected"
)

// line is what is kept of one event.
type line struct {
	Position uint64      `json:"position"`
	Time     time.Time   `json:"time"`
	Kind     schema.Kind `json:"kind"`
	Sender   string      `json:"sender"`
	Text     string      `json:"text"`

	lower string // is Text itself, and costs nothing, unless that has a capital
}

// feed is a ring of the newest lines.
type feed struct {
	lines []line
	added int
}

func (f *feed) add(l line) {
	l.Text = clip(l.Text)
	l.lower = strings.ToLower(l.Text)
	if len(f.lines) < feedLength {
		f.lines = append(f.lines, l)
	} else {
		f.lines[f.added%feedLength] = l
	}
	f.added++
}

// feedQuery picks lines. A zero field picks all.
type feedQuery struct {
	query
	kind schema.Kind
	// until is the last position to show. It holds older pages still while events come.
	until uint64
}

func (q feedQuery) picks(l *line) bool {
	return (q.until == 0 || l.Position <= q.until) && (q.kind == "" || l.Kind == q.kind) &&
		(strings.Contains(l.lower, q.text) || strings.Contains(string(l.Kind), q.text))
}

// rows has the newest first.
func (f *feed) rows(q feedQuery) excerpt[line] {
	picked := func(yield func(*line) bool) {
		for i := f.added - 1; i >= f.added-len(f.lines); i-- {
			if l := &f.lines[i%feedLength]; q.picks(l) && !yield(l) {
				return
			}
		}
	}
	return cut(picked, q.offset, linesPerPage, func(l *line) line { return *l })
}

func feedKinds() (kinds []schema.Kind) {
	for _, t := range schema.EventTypes() {
		kinds = append(kinds, t.Zero.Kind())
	}
	return append(kinds, kindRejected)
}
