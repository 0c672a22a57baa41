package disclosure_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/decoder"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

// haul is what the real decoder gets from a table's results.
type haul struct {
	tried, whole int
	// read lists the columns on which it makes at most a tenth of the mistakes of always
	// guessing the commonest value. No risk score tells as much by being high or low.
	read []string
}

func (h haul) leaks() bool   { return 100*h.whole >= h.tried || h.read != nil }
func (h haul) nothing() bool { return h.whole == 0 && h.read == nil }

// results has each record's integer result under each function, with noise as the cloud adds it.
func results(t testing.TB, records [][]int64, functions []schema.Function) [][]*big.Int {
	t.Helper()
	rng := rand.New(rand.NewPCG(5, 6))
	all := make([][]*big.Int, len(records))
	for _, f := range functions {
		width, err := precision.Width(f)
		require.NoError(t, err)
		weights := make([]big.Int, len(f.Weights))
		for c, text := range f.Weights {
			weights[c].SetString(text, 10)
		}
		for i, record := range records {
			y := new(big.Int)
			var term big.Int
			for c, x := range record {
				y.Add(y, term.Mul(term.SetInt64(x), &weights[c]))
			}
			for range precision.Terms {
				y.Add(y, term.SetInt64(rng.Int64N(2*width+1)-width))
			}
			all[i] = append(all[i], y)
		}
	}
	return all
}

// decode tries the first records of the table.
func (tb table) decode(t testing.TB, count int, knowledge []decoder.Column, functions ...schema.Function) haul {
	t.Helper()
	records := tb.records[:min(count, len(tb.records))]
	d, err := decoder.New(knowledge, functions...)
	require.NoError(t, err)
	h, wrong := haul{tried: len(records)}, make([]int, len(tb.columns))
	for i, y := range results(t, records, functions) {
		guess, err := d.Decode(y...)
		require.NoError(t, err)
		if d.Recovered(guess, records[i]) {
			h.whole++
		}
		for c := range guess {
			if guess[c] != records[i][c] {
				wrong[c]++
			}
		}
	}
	for c, column := range tb.columns {
		counts, commonest := map[int64]int{}, 0
		for _, record := range records {
			counts[record[c]]++
			commonest = max(commonest, counts[record[c]])
		}
		if blind := len(records) - commonest; blind >= 10 && 10*wrong[c] <= blind {
			h.read = append(h.read, column.Name)
		}
	}
	return h
}

// attacker decodes twice and keeps the better: once with the table's true units and
// deviations, and once with the published spreads, which pass over odd cells and outliers.
func (tb table) attacker(t testing.TB) func(...schema.Function) haul {
	surveyed := decoder.Survey(tb.records)
	published := slices.Clone(surveyed)
	for c, s := range tb.spreads {
		encoded := func(text string) float64 {
			r, _ := new(big.Rat).SetString(text)
			x, _ := decimal.Shift(r, tb.columns[c].Decimals).Float64()
			return x
		}
		published[c].Unit, published[c].Deviation = int64(encoded(s.Unit)), encoded(s.Deviation)
	}
	return func(functions ...schema.Function) haul {
		a, b := tb.decode(t, 300, surveyed, functions...), tb.decode(t, 300, published, functions...)
		read := slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.read, b.read))))
		return haul{a.tried, max(a.whole, b.whole), read}
	}
}

// tally counts cases. Its pairs are for the guards with and without spreads.
type tally struct {
	cases, leaking, harmless, recommended int
	guessable                             int // tables whose plain sum leaks
	falseAlarms                           [2]int
}

// calibrate sets both guards against the decoder on the table's model: exact with each number of digits,
// at fixed precisions and at those recommended, and beside a second function.
func (sum *tally) calibrate(t *testing.T, tb table, digits ...int) {
	attack := tb.attacker(t)
	// Plain sums are allowed. On a table of a few columns, or of yes/no columns only, they too
	// return 1% of the records, and no precision would bring a score below that.
	plain := attack(tb.plainSum())
	quiet(t, tb, tb.plainSum())
	t.Logf("%s: the plain sum gives %+v", tb.name, plain)
	if plain.leaks() {
		sum.guessable++
	}
	try := func(f schema.Function, held ...schema.Function) (recommended [2]string) {
		h := attack(append(held, f)...)
		leaks := h.leaks() && (!plain.leaks() || h.read != nil || h.whole > 2*plain.whole)
		sum.cases++
		if leaks {
			sum.leaking++
		} else if h.nothing() {
			sum.harmless++
		}
		var warned [2]bool
		for i, g := range tb.guards() {
			v := g.Judge(f, held, nil)
			recommended[i] = v.Precision
			warned[i] = v.Findings != nil || held != nil && g.Judge(held[0], nil, nil).Findings != nil
			assert.False(t, leaks && !warned[i], "%s, %s: guard %d is quiet, and the decoder gets %+v", tb.name, f.Name, i, h)
			if h.nothing() && warned[i] {
				sum.falseAlarms[i]++
			}
		}
		t.Logf("%-28s %-22s %3d of %d whole, %2d columns read; warned %v, recommended %q", tb.name, f.Name, h.whole, h.tried, len(h.read), warned, recommended)
		return recommended
	}
	var recommended [2]string
	for _, n := range digits {
		recommended = try(tb.exact(fmt.Sprint(n, " digits"), tb.digits(n)))
	}
	weights := tb.digits(digits[len(digits)-1])
	for _, p := range []string{"0.000000000001", "0.000000001", "0.000001", "0.0001", "0.01"} {
		try(tb.fit(t, "at "+p, weights, p))
	}
	for i, p := range recommended {
		if p != "" {
			sum.recommended++
			f := tb.fit(t, "at the recommended", weights, p)
			assert.Empty(t, tb.guards()[i].Judge(f, nil, nil).Findings, "%s at %s", tb.name, p)
			try(f)
		}
	}
	other := tb
	other.model = slices.Clone(tb.model)
	for c := range other.model {
		other.model[c] *= 1 - 2.7/float64(c+2)
	}
	for _, n := range []int{2, 4, 6} {
		try(tb.exact(fmt.Sprint("two of ", n, " digits"), tb.digits(n)), tb.exact("other", other.digits(n)))
	}
}

// check bounds the false alarms, in percent of the cases where the decoder gets nothing.
func (sum *tally) check(t *testing.T, withSpreads, without int) {
	t.Logf("%+v", *sum)
	assert.Greater(t, min(sum.leaking, sum.harmless), sum.cases/5, "the cases are lopsided")
	assert.Positive(t, sum.recommended)
	assert.LessOrEqual(t, 100*sum.falseAlarms[0], withSpreads*sum.harmless, "false alarms with spreads")
	assert.LessOrEqual(t, 100*sum.falseAlarms[1], without*sum.harmless, "false alarms without spreads")
}

var everyLength = []int{2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

func TestGuardWarnsWhereSyntheticRecordsAreDecoded(t *testing.T) {
	var sum tally
	for seed, names := range []string{
		"age sbp bmi hiv",
		"age sbp dbp chol bmi crp dose skin",
		"age sbp chol bmi flag1 flag2 flag3 rare1 rare2 hiv",
		"age1 age2 sbp1 sbp2 chol1 chol2 bmi1 bmi2 crp1 crp2 dose skin",
		numbered("flag", 8) + " " + numbered("rare", 8),
	} {
		sum.calibrate(t, synthetic(t, uint64(seed), names), everyLength...)
	}
	sum.check(t, 10, 15)
}

func TestGuardWarnsWherePublicRecordsAreDecoded(t *testing.T) {
	var sum tally
	for _, tb := range []table{
		pima(t),
		public(t, "diabetes.tab.txt", dataset.Options{}).regress("Y"),
		public(t, "coimbra_dataR2.csv", dataset.Options{}).regress("Classification"),
		public(t, "framingham.csv", dataset.Options{Missing: "skip"}).regress("TenYearCHD"),
		public(t, "cardio_train.csv", dataset.Options{ID: "id"}).regress("cardio"),
		public(t, "heart_bom.csv", dataset.Options{}).regress("target"),
	} {
		sum.calibrate(t, tb, everyLength...)
	}
	diagnosis := map[string]dataset.ColumnOptions{"diagnosis": {Codes: map[string]string{"B": "0", "M": "1"}}}
	wdbc := public(t, "wdbc_with_header.csv", dataset.Options{ID: "ID number", Columns: diagnosis}).regress("diagnosis")
	sum.calibrate(t, wdbc, 2, 15)
	assert.Zero(t, sum.guessable, "every public table is held to 1%")
	sum.check(t, 10, 33)
}

func quiet(t *testing.T, tb table, f schema.Function) {
	t.Helper()
	for i, g := range tb.guards() {
		assert.Empty(t, g.Judge(f, nil, nil), "%s, %s, guard %d", tb.name, f.Name, i)
	}
}

func TestPrecisionProtectsThePimaModel(t *testing.T) {
	tb := pima(t)
	knowledge, weights := decoder.Survey(tb.records), tb.digits(15)
	toPlaces := func(places int) schema.Function {
		var rounded []*big.Rat
		for _, w := range weights {
			r, _ := new(big.Rat).SetString(w.FloatString(places))
			rounded = append(rounded, r)
		}
		return tb.exact(fmt.Sprint(places, " decimals"), rounded)
	}
	noisy := tb.fit(t, "at 0.01", weights, "0.01")
	for _, c := range []struct {
		f           schema.Function
		least, most int
	}{
		{tb.exact("15 digits", weights), 740, 768},
		{toPlaces(12), 330, 420},
		{toPlaces(10), 7, 28},
		{toPlaces(7), 0, 0},
		{noisy, 0, 0},
	} {
		h := tb.decode(t, 768, knowledge, c.f)
		t.Logf("%s: %d of %d", c.f.Name, h.whole, h.tried)
		assert.True(t, c.least <= h.whole && h.whole <= c.most, "%s: %d records", c.f.Name, h.whole)
	}
	quiet(t, tb, noisy)
}

func TestPublishedIndices(t *testing.T) {
	const file = "ahrq_elixhauser_v2022_weights.csv"
	formula, err := dataset.Definition{File: publicPath(t, file)}.Load("ahrq")
	require.NoError(t, err)
	var names []string
	for _, term := range formula.Terms {
		names = append(names, term.Column)
	}
	tb := public(t, "mdcr_sas_result_index_2022.csv.gz", dataset.Options{Missing: "zero"}, names...)
	mortality, readmission := tb.exact("mortality", tb.published(t, file, "mortality")), tb.exact("readmission", tb.published(t, file, "readmission"))
	quiet(t, tb, mortality)
	quiet(t, tb, readmission)

	// Together they name the conditions of many of the patients who have any.
	tb.records = slices.DeleteFunc(tb.records, func(record []int64) bool { return !slices.Contains(record, 1) })
	h := tb.decode(t, 1000, decoder.Survey(tb.records), mortality, readmission)
	t.Logf("both indices: %+v", h)
	require.True(t, h.leaks())
	for _, g := range tb.guards() {
		assert.NotEmpty(t, g.Judge(mortality, []schema.Function{readmission}, nil).Findings)
	}
}

func TestGuardNamesTheColumnsThatAReaderGets(t *testing.T) {
	tb := synthetic(t, 7, "age sbp dbp chol bmi hiv flag")
	attack := tb.attacker(t)
	for terms, want := range map[string]string{
		"hiv=1000000 age=1000 sbp=1 dbp=1":           "age hiv",
		"sbp=1 dbp=1 hiv=0.5":                        "hiv",
		"age=1000 bmi=0.001":                         "age bmi",
		"sbp=1 dbp=1 chol=1 hiv=0.31 flag=0.47":      "flag hiv",
		"sbp=1 dbp=1 hiv=0.5 bmi=0.0001":             "bmi hiv",
		"sbp=1.0001 dbp=0.9999 chol=1.0001 hiv=0.5":  "dbp hiv",
		"age=3 sbp=2 dbp=1 chol=1 hiv=5":             "",
		"age=0.04 sbp=0.02":                          "",
		"age=0.04 sbp=0.02 chol=0.01 bmi=0.1 hiv=.7": "",
	} {
		f := tb.sum(terms)
		assert.Equal(t, want, strings.Join(attack(f).read, " "), "the reader, on %s", terms)
		for i, g := range tb.guards() {
			var read []string
			for _, finding := range g.Judge(f, nil, nil).Findings {
				if finding.Kind == schema.FindingReadOff {
					read = append(read, finding.Columns...)
				}
			}
			slices.Sort(read)
			assert.Equal(t, want, strings.Join(read, " "), "guard %d, on %s", i, terms)
		}
	}
}
