package report

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

//go:embed page.html sweep.html style.css
var files embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{"seconds": seconds}).ParseFS(files, "*"))

// How many of each thing are in view when the page opens. The rest are one click away.
const (
	shownVerdicts    = 12
	shownFailures    = 20
	shownRevocations = 8
	openRevocations  = 2
	shownRights      = 24
	shownProbes      = 2
	shownSteps       = 16
)

// Write writes the page.
func Write(w io.Writer, run Run) error { return draw(w, "page.html", newPage(run)) }

func draw[Page any](w io.Writer, name string, page Page) error {
	var out bytes.Buffer
	if err := templates.ExecuteTemplate(&out, name, page); err != nil {
		return fmt.Errorf("draw the report: %w", err)
	}
	_, err := out.WriteTo(w)
	return err
}

type page struct {
	Run
	Headline    string
	Outcome     string // a CSS class
	Checks      folded[Verdict]
	Revocations folded[diagram]
	Changes     folded[change]
	Grid        grid
	Progress    progress
	Timings     folded[metrics.Revocation]
	Plots       folded[comparison]
	Decoded     []decodingTable
	Timeline    folded[stepRow]
}

// folded is a list whose tail is out of sight until it is asked for.
type folded[T any] struct{ Shown, Rest []T }

func fold[T any](all []T, shown int) folded[T] {
	if len(all) <= shown+1 { // the button would take the room of the one item
		return folded[T]{Shown: all}
	}
	return folded[T]{all[:shown], all[shown:]}
}

// keep brings into view what went wrong, up to a screenful.
func (f folded[T]) keep(wrong func(T) bool) folded[T] {
	kept := folded[T]{Shown: slices.Clone(f.Shown)}
	for _, item := range f.Rest {
		if wrong(item) && len(kept.Shown) < len(f.Shown)+shownFailures {
			kept.Shown = append(kept.Shown, item)
		} else {
			kept.Rest = append(kept.Rest, item)
		}
	}
	return kept
}

func newPage(run Run) page {
	h := replay(run.Events)
	p := page{
		Run: run, Grid: newGrid(h), Progress: newProgress(h),
		Revocations: fold(diagrams(h), shownRevocations).keep(func(d diagram) bool { return d.Stuck }),
		Changes:     fold(h.changes, shownSteps),
		Timings:     fold(run.Metrics.Revocations, shownRevocations),
		Plots:       fold(comparisons(run.Probes), shownProbes),
		Decoded:     decodingTables(run.Decodings),
		Timeline:    timeline(run.Steps),
	}
	p.Name = cmp.Or(run.Name, "Unnamed scenario")

	failed, held := split(run.Verdicts, func(v Verdict) bool { return !v.Held })
	p.Checks = fold(append(failed, held...), shownVerdicts).keep(func(v Verdict) bool { return !v.Held })
	switch total := len(run.Verdicts); {
	case len(failed) > 0:
		p.Outcome, p.Headline = "failed", fmt.Sprintf("%s of %s failed", words.Grouped(len(failed)), count(total, "check"))
	case total == 0:
		p.Outcome, p.Headline = "unchecked", "Nothing was checked"
	case total == 1:
		p.Outcome, p.Headline = "held", "The one check held"
	default:
		p.Outcome, p.Headline = "held", fmt.Sprintf("All %s held", count(total, "check"))
	}
	return p
}

func split[T any](all []T, match func(T) bool) (matching, others []T) {
	for _, item := range all {
		if match(item) {
			matching = append(matching, item)
		} else {
			others = append(others, item)
		}
	}
	return matching, others
}

type stepRow struct {
	Step
	Number int
	Took   string
	Bar    span
}

// span is a stretch of a drawing's width, in percent.
type span struct{ X, Width float64 }

func timeline(steps []Step) folded[stepRow] {
	var first, last time.Time
	timed := func(s Step) bool { return !s.Start.IsZero() && !s.End.Before(s.Start) }
	for _, s := range steps {
		if timed(s) && (first.IsZero() || s.Start.Before(first)) {
			first = s.Start
		}
		if timed(s) && s.End.After(last) {
			last = s.End
		}
	}
	const thinnest = 0.6
	share := func(d time.Duration) float64 {
		return round((100 - thinnest) * float64(d) / float64(max(last.Sub(first), 1)))
	}
	rows := make([]stepRow, len(steps))
	for i, s := range steps {
		rows[i] = stepRow{Step: s, Number: i + 1}
		if timed(s) {
			rows[i].Took = duration(s.End.Sub(s.Start))
			rows[i].Bar = span{share(s.Start.Sub(first)), max(share(s.End.Sub(s.Start)), thinnest)}
		}
	}
	return fold(rows, shownSteps).keep(func(r stepRow) bool { return r.Failed })
}
