// Package terminal is what both commands need of a terminal.
package terminal

import (
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// quiet is how long work may take before it is worth a bar.
const quiet = 300 * time.Millisecond

// Terminal reports whether w is a terminal.
func Terminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Bar shows the progress of long work on a terminal, and nothing anywhere else.
// It is safe for concurrent use.
type Bar struct {
	out   io.Writer // nil when there is nothing to show it on
	label string
	start time.Time

	mu  sync.Mutex
	bar *progressbar.ProgressBar
}

// NewBar starts a bar, which appears only if the work lasts. Call Close when it ends.
func NewBar(w io.Writer, label string) *Bar {
	b := &Bar{label: label, start: time.Now()}
	if Terminal(w) {
		b.out = w
	}
	return b
}

// Set says how much is done. It is cheap enough to call for each record.
func (b *Bar) Set(done, total int64) {
	if b.out == nil || total <= 0 || time.Since(b.start) < quiet {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bar == nil {
		b.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(b.out), progressbar.OptionSetDescription(b.label),
			progressbar.OptionShowCount(), progressbar.OptionSetWidth(24), progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionClearOnFinish())
	}
	if b.bar.GetMax64() != total {
		b.bar.ChangeMax64(total)
	}
	_ = b.bar.Set64(min(done, total)) // a bar that cannot be drawn is no reason to stop
}

// Clear makes room for a line of text. The next Set draws the bar again.
func (b *Bar) Clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bar != nil {
		_ = b.bar.Clear()
	}
}

// Close takes the bar off the screen.
func (b *Bar) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bar != nil {
		_ = b.bar.Finish()
	}
}
