package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/chart"
)

// progress lays the re-encryptions over each other, each timed from its own
// revocation. On the run's clock most would be a vertical line.
type progress struct {
	chart.Plot
	Narrow  chart.Plot // the same, for a phone
	Summary string
	Legend  []chart.Curve
}

func newProgress(h history) (p progress) {
	moved, _ := split(h.revocations, func(r *revocation) bool { return r.completed == nil || r.completed.event.Batches > 0 })
	if len(moved) == 0 {
		return p
	}
	var took []time.Duration
	var slowest *revocation
	var longest time.Duration
	for _, r := range moved {
		for _, e := range r.progress {
			longest = max(longest, r.since(e.at))
		}
		if r.completed == nil {
			continue
		}
		d := r.since(r.completed.at)
		if slowest == nil || d > slowest.since(slowest.completed.at) {
			slowest = r
		}
		took, longest = append(took, d), max(longest, d)
	}
	unit, units := time.Millisecond, "milliseconds"
	if longest >= 2*time.Second {
		unit, units = time.Second, "seconds"
	}
	p.Summary = summarise(took, len(moved))

	for i, r := range moved {
		points := trace(r, unit)
		c := chart.Curve{Class: fmt.Sprintf("c%d", i), Label: fmt.Sprintf("version %d", r.Version), Line: points, Dots: points}
		switch {
		case r.completed == nil:
			c.Class, c.Label = "stuck", c.Label+", not completed"
		case len(moved) > chart.Colours && r == slowest:
			c.Class, c.Label = "c3", c.Label+", the slowest"
		case len(moved) > chart.Colours:
			c.Class, c.Dots = "faint", nil
		}
		p.Curves = append(p.Curves, c)
	}
	faint, marked := split(p.Curves, func(c chart.Curve) bool { return c.Class == "faint" })
	p.Curves, p.Legend = slices.Concat(faint, marked), marked[:min(len(marked), 2*chart.Colours)]
	if len(faint) > 0 {
		p.Legend = append(p.Legend, chart.Curve{Class: "faint", Label: count(len(faint), "other")})
	}
	frame := func(width float64) chart.Plot {
		plot := chart.NewPlot(width, 250, []float64{0, 1, float64(longest) / float64(unit)}, []float64{0, 100})
		plot.X.Title, plot.Y.Title = units+" since the version began", "batches done, %"
		plot.Description, plot.Curves = "Re-encryption progress. "+p.Summary, p.Curves
		return plot
	}
	p.Plot, p.Narrow = frame(1000), frame(380)
	return p
}

func trace(r *revocation, unit time.Duration) []chart.Point {
	points := []chart.Point{{}}
	add := func(at time.Time, percent float64) {
		points = append(points, chart.Point{X: float64(r.since(at)) / float64(unit), Y: percent})
	}
	for _, e := range r.progress {
		if e.event.Total > 0 {
			add(e.at, 100*float64(e.event.Done)/float64(e.event.Total))
		}
	}
	if r.completed != nil {
		// Once a later version has taken over, nothing is known of this one until both are done.
		if r.completed.event.Version > r.Version {
			add(r.completed.at, points[len(points)-1].Y)
		}
		add(r.completed.at, 100)
	}
	return points
}

func summarise(took []time.Duration, all int) string {
	slices.Sort(took)
	var text string
	switch n := len(took); n {
	case 0:
	case 1:
		text = fmt.Sprintf("One version completed, in %s. ", duration(took[0]))
	default:
		text = fmt.Sprintf("%s completed: the fastest in %s, the slowest in %s. ", count(n, "version"), duration(took[0]), duration(took[n-1]))
	}
	if open := all - len(took); open > 0 {
		text += count(open, "version") + " had not completed when the run ended."
	}
	return text
}
