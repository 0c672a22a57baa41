package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// printer is the only way out for text. It escapes each line whole, so no name,
// reason or cell can move the cursor or pass for a line of its own.
type printer struct {
	stdout, stderr io.Writer
	json           bool
	lost           error // the first failure to write a result
}

// say prints one line of a result, unless JSON is wanted.
func (p *printer) say(format string, args ...any) {
	if !p.json {
		_, err := fmt.Fprintln(p.stdout, plain(fmt.Sprintf(format, args...)))
		p.check(err)
	}
}

// tell prints one line beside the result, unless JSON is wanted.
func (p *printer) tell(format string, args ...any) {
	if !p.json {
		fmt.Fprintln(p.stderr, plain(fmt.Sprintf(format, args...)))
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
		fmt.Fprintln(w, strings.Join(each(row, plain), "\t"))
	}
	_ = w.Flush() // a Builder takes everything
	for line := range strings.Lines(aligned.String()) {
		p.say("%s", strings.TrimRight(line, " \n"))
	}
}

// emit prints a result, if JSON is wanted.
func emit[T any](p *printer, result T) {
	if p.json {
		p.check(writeJSON(p.stdout, result))
	}
}

func (p *printer) check(err error) {
	if err != nil && p.lost == nil {
		p.lost = fmt.Errorf("cannot print the result: %w", err)
	}
}

func writeJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(jsonEscaper{w})
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// steers reports whether a terminal may act on r, or reorder the text around it.
func steers(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// plain spells out what a terminal would act on.
func plain(text string) string {
	var out strings.Builder
	for _, r := range text { // a byte that is not UTF-8 becomes U+FFFD
		if steers(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// jsonEscaper takes whole lines of JSON, and escapes the controls that JSON itself lets through.
type jsonEscaper struct{ w io.Writer }

func (e jsonEscaper) Write(line []byte) (int, error) {
	out := make([]byte, 0, len(line))
	for _, r := range string(line) {
		if r == '\n' || !steers(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	_, err := e.w.Write(out)
	return len(line), err
}

// each never returns nil, so that an empty list is [] in JSON.
func each[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

func orEmpty[T any](items []T) []T { return append([]T{}, items...) }

func list(names []string) string { return words.List(names) }

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// shellWord quotes a word for a command that the user is told to run.
func shellWord(word string) string {
	if word != "" && !strings.ContainsFunc(word, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_./:=,", r)
	}) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// writeWhole gives a file its name only once write has succeeded and the bytes are on disk.
func writeWhole(path string, mode os.FileMode, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return invalid("%s is not a file that can be replaced; name a file, or leave out --out to use standard output", path)
	}
	if err := atomicfile.Write(path, mode, write); err != nil {
		return fmt.Errorf("%s was not written: %w", path, err)
	}
	return os.Chmod(path, mode) // whatever the umask
}
