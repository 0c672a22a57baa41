// Package bench measures the whole system through a real broker that syncs to
// disk, with every agent in a process of its own. Its data is synthetic, and
// every result that it times is checked.
package bench

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/text/words"
)

// Parts names the parts of the benchmark.
var Parts = []string{"scale", "small", "wide", "crowd", "absence"}

// Options says what to measure.
type Options struct {
	Records  [2]int    // the two sizes that "scale" compares
	Rounds   int       // repeats behind each median
	Parts    []string  // empty means all
	Out      string    // a folder for bench.md and bench.svg; empty writes no files
	Progress io.Writer // hears what is being measured

	// shrink divides the fixed sizes of the other parts, so that a test can run them.
	shrink int
}

// Check says what is wrong with the options, if anything.
func (o Options) Check() error {
	if o.Records[0] < 1 || o.Records[1] <= o.Records[0] || o.Rounds < 1 {
		return fmt.Errorf("cannot compare %d and %d records in %d rounds; give two rising sizes and at least one round", o.Records[0], o.Records[1], o.Rounds)
	}
	for _, part := range o.Parts {
		if !slices.Contains(Parts, part) {
			return fmt.Errorf("the benchmark has no part %q; choose from %s", part, strings.Join(Parts, ", "))
		}
	}
	return nil
}

// begin reports whether a part is wanted, and if so announces it.
func (o Options) begin(part, format string, args ...any) bool {
	wanted := len(o.Parts) == 0 || slices.Contains(o.Parts, part)
	if wanted {
		fmt.Fprintf(o.Progress, "measuring "+format+"\n", args...)
	}
	return wanted
}

type results struct {
	scales  []scale
	flows   []pass
	crowds  []crowd
	absence absence
}

// Run measures, and writes the tables to stdout as Markdown. A wrong result is
// an error; a slow one is not.
func Run(ctx context.Context, stdout io.Writer, o Options) error {
	if err := o.Check(); err != nil {
		return err
	}
	if o.Out != "" {
		if err := os.MkdirAll(o.Out, 0o750); err != nil {
			return err
		}
	}
	r, err := o.measure(ctx)
	if err != nil {
		return err
	}
	text := fmt.Sprintf("%s/%s, %d cores, %s. Medians of %d rounds.\n", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.Version(), o.Rounds) + r.tables()
	if _, err := io.WriteString(stdout, text); err != nil || o.Out == "" {
		return err
	}
	if err := os.WriteFile(filepath.Join(o.Out, "bench.md"), []byte(text), 0o600); err != nil || r.scales == nil {
		return err
	}
	return os.WriteFile(filepath.Join(o.Out, "bench.svg"), []byte(draw(r.scales)), 0o600)
}

func (o Options) measure(ctx context.Context) (r results, err error) {
	shrink := max(o.shrink, 1)
	for _, records := range o.Records {
		if o.begin("scale", "%s records of %d columns", words.Grouped(records), clinical.columns) {
			m, err := measureScale(ctx, records, o.Rounds)
			if err != nil {
				return r, err
			}
			r.scales = append(r.scales, m)
		}
	}
	wide := polygenic
	wide.columns /= shrink
	for _, f := range []struct {
		part          string
		shape         shape
		uploads, rows int
	}{{"small", clinical, 100 / shrink, 1}, {"small", clinical, 1000 / shrink, 1}, {"wide", wide, 1, 2500 / shrink}} {
		name := fmt.Sprintf("%s uploads of one record", words.Grouped(f.uploads))
		if f.part == "wide" {
			name = fmt.Sprintf("%s records of %d columns", words.Grouped(f.rows), f.shape.columns)
		}
		if o.begin(f.part, "%s", name) {
			m, err := measureFlow(ctx, name, f.shape, f.uploads, f.rows)
			if err != nil {
				return r, err
			}
			r.flows = append(r.flows, m)
		}
	}
	for _, institutions := range []int{100, 1000} {
		institutions = max(institutions/shrink, 4)
		functions := max(institutions/10, functionsEach)
		if o.begin("crowd", "%s institutions with %d functions", words.Grouped(institutions), functions) {
			m, err := measureCrowd(ctx, institutions, functions, o.Rounds)
			if err != nil {
				return r, err
			}
			r.crowds = append(r.crowds, m)
		}
	}
	versions := max(150/shrink, 5)
	if o.begin("absence", "an institution that misses %d versions", versions) {
		r.absence, err = measureAbsence(ctx, versions)
	}
	return r, err
}
