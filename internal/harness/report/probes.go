package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/ehrshare/ehrshare/internal/harness/chart"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// comparison puts a revoked key's output beside a valid key's.
type comparison struct {
	Title, Note    string
	Valid, Revoked *scatter
}

type scatter struct {
	chart.Plot
	Caption, Finding string
	Class            string
}

// comparisons come most successful key first, so that one that still works is never folded away.
func comparisons(probes []Probe) []comparison {
	share := func(p Probe) float64 { return float64(p.Right) / float64(max(p.Records, 1)) }
	var all []comparison
	for _, p := range slices.SortedStableFunc(slices.Values(probes), func(a, b Probe) int { return cmp.Compare(share(b), share(a)) }) {
		samples := thin(p.Samples)
		c := comparison{Title: fmt.Sprintf("%s and %s", name(p.Institution), name(p.Function))}
		if len(samples) < p.Records {
			c.Note = fmt.Sprintf("%s of the %s are drawn.", words.Grouped(len(samples)), count(p.Records, "record"))
		}
		c.Revoked = newScatter(samples, func(s Sample) float64 { return s.Revoked })
		c.Revoked.label("revoked", fmt.Sprintf("The revoked key (version %d) on the records at version %d", p.KeyVersion, p.Version),
			fmt.Sprintf("%s of %s right", words.Grouped(p.Right), count(p.Records, "record")))
		if p.ValidKey != "" {
			right, _ := split(samples, func(s Sample) bool { return math.Abs(s.Valid-s.True) <= 1e-12*math.Abs(s.True) })
			c.Valid = newScatter(samples, func(s Sample) float64 { return s.Valid })
			c.Valid.label("valid", "A valid key: "+name(p.ValidKey), fmt.Sprintf("%s of %s drawn are right", words.Grouped(len(right)), words.Grouped(len(samples))))
		}
		all = append(all, c)
	}
	return all
}

// thin picks at most MaxSamples, evenly.
func thin(samples []Sample) []Sample {
	kept := make([]Sample, min(len(samples), MaxSamples))
	for i := range kept {
		kept[i] = samples[i*len(samples)/len(kept)]
	}
	return kept
}

func newScatter(samples []Sample, output func(Sample) float64) *scatter {
	var xs, ys []float64
	var points []chart.Point
	for _, s := range samples {
		if x, y := s.True, output(s); chart.Drawable(x) && chart.Drawable(y) {
			points = append(points, chart.Point{X: x, Y: y})
			xs, ys = append(xs, x), append(ys, x, y) // so that the line of right answers is in the frame
		}
	}
	if points == nil {
		xs, ys = []float64{0}, []float64{0}
	}
	low, high := slices.Min(xs), slices.Max(xs)
	s := &scatter{Plot: chart.NewPlot(490, 270, xs, ys)}
	s.X.Title, s.Y.Title = "true score", "the key's output"
	s.Curves = []chart.Curve{{Dots: points}, {Class: "diagonal", Line: []chart.Point{{X: low, Y: low}, {X: high, Y: high}}}}
	return s
}

func (s *scatter) label(class, caption, finding string) {
	s.Class, s.Caption, s.Finding, s.Description = class, caption, finding, caption+": "+finding
}
