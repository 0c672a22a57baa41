package disclosure

import (
	"math"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// decodedChance is a quarter of the 1% of records that must not come back
	// unannounced. The margin is for coarse spreads and columns that are not normal.
	decodedChance = 0.0025
	// Any score lets some records be guessed: age + sbp one in 20, a count of rare
	// conditions everyone who has none. So decoding must beat the plain sum of the
	// same columns, by plainGain.
	plainGain = 1.25
	// An index is one sum whose weights are in the ratio of whole numbers up to
	// indexWeight, like a score in points. It may beat the plain sum by indexGain; or
	// by up to indexWeight, if it takes tight deviations to reach decodedChance.
	indexWeight = 30
	indexGain   = 4
	// Records that could be decoded already must come back so many times as often for it to be news.
	newsGain = 4

	// The work allowed for one view, and for all; 1e6 is about a millisecond.
	leastViewBudget = 2e6
	mostViewBudget  = 60e6
	viewsBudget     = 400e6
)

// leak is a read-off or a decoded finding.
type leak struct {
	kind    schema.FindingKind
	columns []int
	from    []string
	whole   float64 // as in estimate
}

// leaks judges each view that takes the function focus, or every view if focus is empty.
func (m model) leaks(equations []equation, focus string) []leak {
	views := m.views(equations, focus)
	budget := min(max(viewsBudget/max(len(views), 1), leastViewBudget), mostViewBudget)
	var leaks []leak
	for _, v := range views {
		e, columns, from := m.estimate(v, budget), weighed(v.equations), sources(v.equations)
		if len(e.read) > 0 {
			leaks = append(leaks, leak{schema.FindingReadOff, e.read, from, e.whole})
		}
		if m.decoded(v.equations, e, budget) {
			leaks = append(leaks, leak{schema.FindingDecoded, columns, from, e.whole})
		}
	}
	return leaks
}

// decoded reports whether whole records come back, beyond the columns that are read off.
func (m model) decoded(equations []equation, e estimate, budget int) bool {
	columns := weighed(equations)
	rest := minus(columns, e.read)
	if len(rest) == 0 {
		return len(columns) > 2 // of two columns, reading one is reading the other
	}
	if math.IsNaN(e.whole) {
		return true
	}
	tight := e.whole
	for _, c := range rest {
		tight += levels(m.priors[c].deviation) - levels(m.priors[c].tight)
	}
	if len(rest) == 1 || tight < math.Log(decodedChance) {
		return false
	}
	// Without the columns that are read off, the equations may fall into separate scores.
	var left []equation
	for _, eq := range equations {
		eq.columns = minus(eq.columns, e.read)
		if len(eq.columns) > 0 {
			left = append(left, eq)
		}
	}
	var allowed float64
	for _, group := range groups(left) {
		gain := plainGain
		if len(group) == 1 && m.isIndex(group[0]) {
			gain = indexGain
			if e.whole < math.Log(decodedChance) {
				gain = indexWeight
			}
		}
		allowed += math.Log(gain) + m.estimate(view{equations: []equation{m.plainSum(weighed(group))}}, budget).whole
	}
	return !(e.whole < allowed)
}

func (m model) isIndex(e equation) bool {
	plain := m.plainSum(e.columns)
	weights := make([]*big.Rat, len(e.columns))
	for i, c := range e.columns {
		weights[i] = new(big.Rat).SetFrac(new(big.Int).Abs(&e.weights[c]), &plain.weights[c])
	}
	largest := slices.MaxFunc(weights, (*big.Rat).Cmp)
	for points := range int64(indexWeight) {
		point := new(big.Rat).Quo(largest, big.NewRat(points+1, 1))
		if !slices.ContainsFunc(weights, func(w *big.Rat) bool { return !new(big.Rat).Quo(w, point).IsInt() }) {
			return true
		}
	}
	return false
}

func (m model) plainSum(columns []int) equation {
	places := 0
	for _, c := range columns {
		places = max(places, m.columns[c].Decimals)
	}
	weights := make([]big.Int, len(m.priors))
	for _, c := range columns {
		weights[c].Mul(m.priors[c].step, decimal.Shift(big.NewRat(1, 1), places-m.columns[c].Decimals).Num())
	}
	return newEquation(weights, 0, nil)
}

// news keeps what each leak adds to the known ones, to the isolated columns, and
// to the leaks before it. Decoding is new if it reaches another column, or comes
// newsGain times as often.
func (m model) news(leaks, known []leak, isolated []int) []leak {
	had := slices.Clone(isolated) // the columns whose values are out
	decoded := slices.Repeat([]float64{math.Inf(-1)}, len(m.priors))
	note := func(l leak) {
		if l.kind == schema.FindingReadOff {
			had = union(had, l.columns)
			return
		}
		for _, c := range l.columns {
			decoded[c] = max(decoded[c], l.whole)
		}
	}
	for _, l := range known {
		note(l)
	}
	before := had
	var fresh []leak
	for _, l := range leaks {
		if l.kind == schema.FindingReadOff {
			l.columns = minus(l.columns, had)
		} else {
			l.columns = minus(l.columns, isolated)
			if !slices.ContainsFunc(minus(l.columns, before), func(c int) bool { return !(l.whole < decoded[c]+math.Log(newsGain)) }) {
				continue
			}
		}
		if len(l.columns) > 0 {
			note(l)
			fresh = append(fresh, l)
		}
	}
	return fresh
}

// findings lists the read-off leaks, except where all that is decoded is read, and then the decoded ones.
func (m model) findings(leaks []leak) []schema.Finding {
	var read, decoded []schema.Finding
	for _, l := range leaks {
		finding := schema.Finding{Kind: l.kind, Columns: m.names(l.columns), From: l.from}
		if l.kind == schema.FindingDecoded {
			decoded = append(decoded, finding)
		} else if !slices.ContainsFunc(leaks, func(d leak) bool { return d.kind == schema.FindingDecoded && slices.Equal(d.columns, l.columns) }) {
			read = append(read, finding)
		}
	}
	return append(read, decoded...)
}
