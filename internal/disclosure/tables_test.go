package disclosure_test

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// table is some records in a deployment that was planned from them, and a model of them.
type table struct {
	name    string
	columns []schema.Column
	spreads []schema.Spread
	records [][]int64
	model   []float64
}

// guards are that of a new deployment, and that of one without spreads.
func (tb table) guards() [2]disclosure.Guard {
	return [2]disclosure.Guard{{Columns: tb.columns, Spreads: tb.spreads}, {Columns: tb.columns}}
}

func plan(t testing.TB, name string, source *dataset.Table, o dataset.Options, columns ...string) table {
	t.Helper()
	defer source.Close()
	p, err := dataset.Size(dataset.Sizing{Samples: []*dataset.Table{source}, Options: o, Columns: columns}, ring.New)
	require.NoError(t, err)
	checked, err := source.Check(p.Columns)
	require.NoError(t, err)
	tb := table{name: name, columns: p.Columns}
	samples := make([]disclosure.Sample, len(p.Columns))
	for record, err := range checked.Records() {
		require.NoError(t, err)
		tb.records = append(tb.records, record.Values)
		for c, x := range record.Values {
			places := p.Columns[c].Decimals
			for ; places > 0 && x%10 == 0; x /= 10 {
				places--
			}
			samples[c].Add(float64(x)/math.Pow10(places), places)
		}
	}
	for c := range samples {
		tb.spreads = append(tb.spreads, samples[c].Spread())
	}
	require.NoError(t, disclosure.CheckSpreads(tb.columns, tb.spreads))
	return tb
}

func publicPath(t testing.TB, file string) string {
	t.Helper()
	folder := os.Getenv("EHRSHARE_TEST_DATA")
	if folder == "" {
		t.Skip("EHRSHARE_TEST_DATA names no folder of public tables")
	}
	return filepath.Join(folder, file)
}

func public(t testing.TB, file string, o dataset.Options, columns ...string) table {
	t.Helper()
	source, err := dataset.Open(publicPath(t, file), o)
	require.NoError(t, err)
	return plan(t, file, source, o, columns...)
}

// published reads a file of weights for the table's columns.
func (tb table) published(t testing.TB, file, column string) []*big.Rat {
	t.Helper()
	formula, err := dataset.Definition{File: publicPath(t, file), Column: column}.Load("published")
	require.NoError(t, err)
	weights, err := formula.Align(tb.columns)
	require.NoError(t, err)
	return weights
}

func pima(t testing.TB) table {
	t.Helper()
	header := strings.Fields("pregnancies glucose bp skin insulin bmi pedigree age outcome")
	tb := public(t, "pima-indians-diabetes.csv", dataset.Options{Header: header}, header[:8]...)
	for _, w := range tb.published(t, "pima_logistic.csv", "") {
		x, _ := w.Float64()
		tb.model = append(tb.model, x)
	}
	return tb
}

// regress takes the outcome out of the table, and fits a linear model of it, scaled to a deviation of about 1.
func (tb table) regress(outcome string) table {
	y := slices.IndexFunc(tb.columns, func(c schema.Column) bool { return c.Name == outcome })
	n, rows := len(tb.columns), tb.records[:min(len(tb.records), 5000)]
	mean, covariance := make([]float64, n), make([][]float64, n)
	value := func(record []int64, c int) float64 { return float64(record[c]) / math.Pow10(tb.columns[c].Decimals) }
	for c := range mean {
		covariance[c] = make([]float64, n)
		for _, record := range rows {
			mean[c] += value(record, c) / float64(len(rows))
		}
	}
	for _, record := range rows {
		for i := range n {
			for j := range n {
				covariance[i][j] += (value(record, i) - mean[i]) * (value(record, j) - mean[j]) / float64(len(rows))
			}
		}
	}
	deviation := math.Sqrt(covariance[y][y])
	for pivot, above := range covariance {
		for i, row := range covariance {
			if factor := row[pivot] / above[pivot]; i != pivot && pivot != y {
				for j := range row {
					row[j] -= factor * above[j]
				}
			}
		}
	}
	for c, row := range covariance {
		if c != y {
			tb.model = append(tb.model, 2*row[y]/row[c]/deviation)
		}
	}
	tb.columns, tb.spreads = slices.Delete(tb.columns, y, y+1), slices.Delete(tb.spreads, y, y+1)
	for i, record := range tb.records {
		tb.records[i] = slices.Delete(record, y, y+1)
	}
	return tb
}

// synthetic draws a table of the named columns, and a model in which they all matter. A name that starts with
// "flag" or "rare" is a yes/no column.
func synthetic(t testing.TB, seed uint64, names string) table {
	t.Helper()
	rng := rand.New(rand.NewPCG(seed, 0))
	normal := func(mean, deviation float64) float64 { return mean + deviation*rng.NormFloat64() }
	flag := func(chance float64) float64 { return math.Floor(rng.Float64() + chance) }
	kinds := map[string]struct {
		places int
		scale  float64
		draw   func() float64
	}{
		"age":  {0, 12, func() float64 { return max(18, normal(52, 12)) }},
		"sbp":  {0, 20, func() float64 { return normal(130, 20) }},
		"dbp":  {0, 11, func() float64 { return normal(80, 11) }},
		"chol": {0, 45, func() float64 { return normal(220, 45) }},
		"bmi":  {1, 5, func() float64 { return normal(27, 5) }},
		"crp":  {2, 2, func() float64 { return math.Exp(normal(0.3, 0.8)) }},
		"dose": {0, 30, func() float64 { return 10 * math.Round(normal(12, 3)) }},
		"skin": {0, 15, func() float64 { return flag(0.7) * normal(30, 9) }},
		"hiv":  {0, 1, func() float64 { return flag(0.1) }},
		"flag": {0, 1, func() float64 { return flag(0.4) }},
		"rare": {0, 1, func() float64 { return flag(0.06) }},
	}
	var model []float64
	lines := make([][]string, 401)
	for _, name := range strings.Fields(names) {
		kind := kinds[strings.TrimRight(name, "0123456789")]
		model = append(model, (0.2+0.6*rng.Float64())*(2*flag(0.7)-1)/kind.scale)
		lines[0] = append(lines[0], name)
		for i := 1; i < len(lines); i++ {
			lines[i] = append(lines[i], strconv.FormatFloat(kind.draw(), 'f', kind.places, 64))
		}
	}
	var text strings.Builder
	for _, line := range lines {
		fmt.Fprintln(&text, strings.Join(line, ","))
	}
	source, err := dataset.Read("synthetic", strings.NewReader(text.String()), dataset.Options{})
	require.NoError(t, err)
	tb := plan(t, fmt.Sprint("synthetic ", seed), source, dataset.Options{})
	tb.model = model
	return tb
}

func numbered(name string, count int) string {
	var names []string
	for i := range count {
		names = append(names, fmt.Sprint(name, i))
	}
	return strings.Join(names, " ")
}

// digits is the model with so many significant digits.
func (tb table) digits(n int) []*big.Rat {
	var weights []*big.Rat
	for _, w := range tb.model {
		r, _ := new(big.Rat).SetString(strconv.FormatFloat(w, 'e', n-1, 64))
		weights = append(weights, r)
	}
	return weights
}

// weights reads terms such as "age=1 sbp=0.5".
func (tb table) weights(terms string) []*big.Rat {
	weights := slices.Repeat([]*big.Rat{new(big.Rat)}, len(tb.columns))
	for term := range strings.FieldsSeq(terms) {
		name, weight, _ := strings.Cut(term, "=")
		weights[slices.IndexFunc(tb.columns, func(c schema.Column) bool { return c.Name == name })], _ = new(big.Rat).SetString(weight)
	}
	return weights
}

func (tb table) exact(name string, weights []*big.Rat) schema.Function {
	decimals := 0
	for c, w := range weights {
		decimals = max(decimals, decimal.Places(w)+tb.columns[c].Decimals)
	}
	f := precision.Round(weights, tb.columns, decimals).Function()
	f.Name = name
	return f
}

// sum is the exact function of the terms, and is named by them.
func (tb table) sum(terms string) schema.Function { return tb.exact(terms, tb.weights(terms)) }

func (tb table) plainSum() schema.Function {
	return tb.exact("plain", slices.Repeat([]*big.Rat{big.NewRat(1, 1)}, len(tb.columns)))
}

func (tb table) fit(t testing.TB, name string, weights []*big.Rat, text string) schema.Function {
	t.Helper()
	p, err := precision.Parse(text)
	require.NoError(t, err)
	f, err := precision.Fit(weights, tb.columns, p)
	require.NoError(t, err)
	f.Name = name
	return f
}
