package report

import (
	"slices"
	"strconv"
	"testing"

	"github.com/ehrshare/ehrshare/internal/harness/chart"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
)

func swept(held bool, exposure float64, values ...string) SweptRun {
	return SweptRun{Values: values, Held: held, Figures: metrics.Totals{ExposureMax: &exposure, PeakStoredBytes: 5e7}.Figures()}
}

func hostileSweep() Sweep {
	s := Sweep{Name: hostileNames[0], Variables: []Variable{{"name", hostileNames}, {"rows", nil}}}
	for i := range 20 {
		s.Variables[1].Values = append(s.Variables[1].Values, strconv.Itoa(100_000*i))
		s.Runs = append(s.Runs, swept(true, float64(i), hostileNames[i%len(hostileNames)], strconv.Itoa(100_000*i)))
	}
	return s
}

func TestASweepPlotsEachRunThatHeldAndJoinsTheMedians(t *testing.T) {
	plots := Sweep{
		Variables: []Variable{{"rows", []string{"9", "10"}}, {"link", []string{"slow", "fast"}}},
		Runs: []SweptRun{
			swept(true, 1, "9", "slow"), swept(true, 9, "9", "slow"), swept(true, 2, "9", "slow"), swept(false, 50, "9", "slow"),
			swept(true, 4, "10", "slow"), swept(true, 3, "10", "fast"),
		},
	}.Plots()
	find := func(key, variable string) int {
		return slices.IndexFunc(plots, func(p SweepPlot) bool { return p.Key == key && p.Variable == variable })
	}
	same(t, "curves", plots[find("exposure_max", "rows")].Curves, []chart.Curve{
		{Class: "c0", Label: "link = slow", Line: []chart.Point{{X: 0, Y: 2}, {X: 1, Y: 4}}, Dots: []chart.Point{{X: 0, Y: 1}, {X: 0, Y: 9}, {X: 0, Y: 2}, {X: 1, Y: 4}}},
		{Class: "c1", Label: "link = fast", Line: []chart.Point{{X: 1, Y: 3}}, Dots: []chart.Point{{X: 1, Y: 3}}},
	})
	same(t, "megabytes", plots[find("peak_stored_bytes", "link")].Curves[0].Line, []chart.Point{{Y: 50}})
	same(t, "a total that was not measured", find("cpu_seconds", "rows"), -1)
}
