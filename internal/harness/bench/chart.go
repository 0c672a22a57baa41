package bench

import (
	"fmt"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/chart"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// draw puts each re-encryption beside its bare work, in time per record so that both sizes share one axis.
func draw(scales []scale) string {
	var rows []string
	var values [][]float64
	for _, s := range scales {
		micros := func(d time.Duration) float64 { return d.Seconds() * 1e6 / float64(s.records) }
		for i, p := range s.pools {
			whole, bare := micros(p.reencrypt), micros(p.update+p.transfer)
			rows = append(rows, fmt.Sprintf("%s records, %s: %.2f and %.2f µs", words.Grouped(s.records), poolKinds[i].label, whole, bare))
			values = append(values, []float64{whole, bare, micros(p.update)}) // the last bar covers the start of the one before
		}
	}
	series := []chart.Series{{Name: "re-encryption", Colour: "#1f5fa8", Lane: -9}, {Name: "bare get and put", Colour: "#9aa5b1", Lane: 9}, {Name: "bare CTUpdate", Colour: "#e0a030", Lane: 9}}
	axis := chart.Linear(340, 716, append(slices.Concat(values...), 0)...)
	return chart.Comparison("Re-encryption beside the bare work", "In microseconds per record. A label gives the length of its upper bar, then of its lower.", 52, rows, series, chart.Panel{Axis: axis, Values: values})
}
