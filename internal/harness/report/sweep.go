package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/harness/chart"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
)

// Sweep is one scenario, run with each combination of some variables' values.
type Sweep struct {
	Name      string
	Variables []Variable
	Planned   int // runs
	Runs      []SweptRun
}

// Variable has the values that a sweep tries, in order.
type Variable struct {
	Name   string
	Values []string
}

// SweptRun is one run of a sweep.
type SweptRun struct {
	Values  []string // one for each variable
	Repeat  int
	Held    bool
	Folder  string
	Figures []metrics.Figure
}

// SweepPlot is one total against one variable.
type SweepPlot struct {
	chart.Plot
	Key, Variable string
	Legend        []chart.Curve
}

// Plots has one for each total that was measured, and each variable. A run that failed is in none.
func (s Sweep) Plots() (plots []SweepPlot) {
	for i, figure := range (metrics.Totals{}).Figures() {
		runs, _ := split(s.Runs, func(r SweptRun) bool { return r.Held && r.Figures[i].Text != "" })
		for v := 0; len(runs) > 0 && v < max(len(s.Variables), 1); v++ {
			plots = append(plots, s.plot(runs, i, figure, v))
		}
	}
	return plots
}

// plot has a curve for each combination of the other variables, while colours can tell those apart, and otherwise one for all.
func (s Sweep) plot(runs []SweptRun, total int, figure metrics.Figure, variable int) SweepPlot {
	across := Variable{Name: "run", Values: []string{"all"}} // with nothing varied, only the spread is left
	if variable < len(s.Variables) {
		across = s.Variables[variable]
	}
	others := func(r SweptRun) string {
		var parts []string
		for i, v := range s.Variables {
			if i != variable && len(v.Values) > 1 {
				parts = append(parts, v.Name+" = "+r.Values[i])
			}
		}
		return strings.Join(parts, ", ")
	}
	if len(distinct(runs, others)) > chart.Colours {
		others = func(SweptRun) string { return "" }
	}
	scale, unit := 1.0, figure.Unit
	if unit == "bytes" {
		scale, unit = 1e6, "MB"
	}
	var labels []string
	ys, values := []float64{0}, map[string][][]float64{}
	for _, r := range runs {
		label, y, x := others(r), r.Figures[total].Value/scale, 0
		if values[label] == nil {
			labels, values[label] = append(labels, label), make([][]float64, len(across.Values))
		}
		if variable < len(r.Values) {
			x = slices.Index(across.Values, r.Values[variable])
		}
		ys, values[label][x] = append(ys, y), append(values[label][x], y)
	}
	if strings.HasPrefix(unit, "share") || slices.Max(ys) == 0 {
		ys = append(ys, 1)
	}
	p := SweepPlot{Plot: chart.NewPlot(440, 260, []float64{0}, ys), Key: figure.Key, Variable: across.Name}
	p.Name(across.Values)
	p.X.Title, p.Y.Title, p.Description = across.Name, unit, figure.About
	for i, label := range labels {
		c := chart.Curve{Class: fmt.Sprint("c", i), Label: label}
		for x, ys := range values[label] {
			for _, y := range ys {
				c.Dots = append(c.Dots, chart.Point{X: float64(x), Y: y})
			}
			if len(ys) > 0 {
				c.Line = append(c.Line, chart.Point{X: float64(x), Y: metrics.Median(ys)})
			}
		}
		if p.Curves = append(p.Curves, c); label != "" {
			p.Legend = p.Curves
		}
	}
	return p
}

// WriteSweep writes a sweep's page.
func WriteSweep(w io.Writer, s Sweep) error {
	page := struct {
		Sweep
		Outcome, Headline string
		Keys              []metrics.Figure
	}{s, "held", fmt.Sprintf("%d of %s held", len(s.Runs), count(s.Planned, "run")), metrics.Totals{}.Figures()}
	if failed, _ := split(s.Runs, func(r SweptRun) bool { return !r.Held }); len(failed) > 0 {
		page.Outcome, page.Headline = "failed", fmt.Sprintf("%d of %s failed", len(failed), count(len(s.Runs), "run"))
	} else if len(s.Runs) < s.Planned {
		page.Outcome, page.Headline = "unchecked", page.Headline+", and the rest have not run"
	}
	return draw(w, "sweep.html", page)
}
