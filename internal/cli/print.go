package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/ehrshare/ehrshare/internal/text/words"
)

// printer prints a command's output, either as text or as JSON. A command calls both
// say and emit, and only the one that matches --json prints anything. Text is escaped,
// so that no name, reason or cell can move the cursor or fake a line of its own.
type printer struct {
	stdout, stderr io.Writer
	json           bool
	writeErr       error // the first failure to write a result
}

// say prints one line of the result on standard output, unless JSON is wanted.
func (p *printer) say(format string, args ...any) {
	if !p.json {
		_, err := fmt.Fprintln(p.stdout, escapeControls(fmt.Sprintf(format, args...)))
		p.noteWriteErr(err)
	}
}

// tell prints a note or a warning on standard error, unless JSON is wanted.
func (p *printer) tell(format string, args ...any) {
	if !p.json {
		fmt.Fprintln(p.stderr, escapeControls(fmt.Sprintf(format, args...)))
	}
}

func (p *printer) warn(format string, args ...any) { p.tell("warning: "+format, args...) }

// table prints aligned rows, unless JSON is wanted.
func (p *printer) table(rows [][]string) {
	if p.json {
		return
	}
	var aligned strings.Builder
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(w, strings.Join(each(row, escapeControls), "\t"))
	}
	_ = w.Flush() // writing to a Builder cannot fail
	for line := range strings.Lines(aligned.String()) {
		p.say("%s", strings.TrimRight(line, " \n"))
	}
}

// emit prints the result on standard output, if JSON is wanted.
func emit[T any](p *printer, result T) {
	if p.json {
		p.noteWriteErr(writeJSON(p.stdout, result))
	}
}

// noteWriteErr keeps the first failure to print a result, which then fails the command.
func (p *printer) noteWriteErr(err error) {
	if err != nil && p.writeErr == nil {
		p.writeErr = fmt.Errorf("cannot print the result: %w", err)
	}
}

func writeJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(jsonEscaper{w})
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// each converts every item of a slice. It never returns nil, so that an empty list is [] in JSON.
func each[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

// orEmpty turns a nil slice into an empty one, which is [] in JSON and not null.
func orEmpty[T any](items []T) []T { return append([]T{}, items...) }

func list(names []string) string { return words.List(names) }

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }
