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

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

type functions = []schema.Function

// brief writes findings as in "exposed age; rebuilt risk".
func brief(findings []schema.Finding) string {
	var parts []string
	for _, f := range findings {
		parts = append(parts, fmt.Sprint(f.Kind, " ", strings.Join(f.Columns, " "), f.Function))
	}
	return strings.Join(parts, "; ")
}

func clinic(t testing.TB) table { return synthetic(t, 7, "age sbp dbp chol bmi hiv flag crp") }

func TestJudgeReportsOnlyWhatIsNew(t *testing.T) {
	tb := clinic(t)
	sums := func(list string) (all functions) {
		for terms := range strings.SplitSeq(list, ", ") {
			if terms != "" {
				all = append(all, tb.sum(terms))
			}
		}
		return all
	}
	const g, h, both = "age=1 sbp=1 chol=1", "dbp=1 bmi=1 crp=1", "age=1 sbp=1 chol=1 dbp=1 bmi=1 crp=1"
	for name, c := range map[string]struct{ grant, held, revoked, want string }{
		"a column":                                {"age=1", "", "", "exposed age"},
		"a column that is held":                   {"age=2", "age=1", "", ""},
		"a column that was revoked":               {"age=2", "", "age=1", "exposed age; rebuilt age=1"},
		"the revoked column itself":               {"age=1", "", "age=1", "exposed age"},
		"a stranger to a revoked column":          {"sbp=1 dbp=1", "", "age=1", ""},
		"a sum over a revoked column":             {"age=1 sbp=1 dbp=1", "", "age=1", ""},
		"a column with kept results":              {"age=1 sbp=1", "", "age=1", "exposed sbp"},
		"a second grant beside kept results":      {"age=1 sbp=1", "", "age=1, age=1 sbp=1", ""},
		"a reading":                               {"sbp=1 dbp=1 hiv=0.5", "", "", "read-off hiv"},
		"a reading that is held":                  {"chol=1 age=1 hiv=0.5", "sbp=1 dbp=1 hiv=0.5", "", ""},
		"a reading that was revoked":              {"chol=1 age=1 hiv=0.5", "", "sbp=1 dbp=1 hiv=0.5", "read-off hiv"},
		"a column that could only be read":        {"hiv=1", "sbp=1 dbp=1 hiv=0.5", "", "exposed hiv"},
		"a revoked function":                      {h, g, both, "rebuilt " + both},
		"a function granted again":                {g, "", g, ""},
		"a function that could be rebuilt before": {"hiv=1 flag=1", g + ", " + h, both, ""},
		"another way to rebuild it":               {"dbp=2 bmi=2 crp=2", g + ", " + h, both, ""},
		"a function that takes kept results":      {h, "", g + ", " + both, ""},
	} {
		for i, guard := range tb.guards() {
			v := guard.Judge(tb.sum(c.grant), sums(c.held), sums(c.revoked))
			assert.Equal(t, c.want, brief(v.Findings), "%s, guard %d", name, i)
			if strings.Contains(c.want, "exposed") || strings.Contains(c.want, "rebuilt") {
				assert.Empty(t, v.Precision, name)
			}
		}
	}
	want := []schema.Finding{{Kind: schema.FindingRebuilt, Function: both, From: []string{g, h}}}
	assert.Equal(t, want, tb.guards()[0].Judge(tb.sum(h), sums(g+", hiv=1 flag=1"), sums(both)).Findings)
}

func TestNoiseTakesNoColumnOutOfTheSpan(t *testing.T) {
	tb := clinic(t)
	guard, blurred := tb.guards()[0], tb.fit(t, "blurred", tb.weights("age=1"), "20")
	assert.Equal(t, "exposed age", brief(guard.Judge(blurred, nil, nil).Findings))
	assert.Equal(t, "read-off age", brief(guard.Judge(tb.sum("age=1"), functions{blurred}, nil).Findings))
}

// wide has hiv, age and so many blood pressures that no lattice takes them all.
func wide(t testing.TB) table { return synthetic(t, 8, "hiv age "+numbered("sbp", 200)) }

// dense gives each blood pressure a whole weight of up to most, times factor.
func dense(seed uint64, most, factor int) string {
	rng := rand.New(rand.NewPCG(seed, 0))
	var terms []string
	for i := range 200 {
		terms = append(terms, fmt.Sprintf("sbp%d=%d", i, factor*(1+rng.IntN(most))))
	}
	return strings.Join(terms, " ")
}

func TestColumnsStandOutOfAWideSum(t *testing.T) {
	tb := wide(t)
	for terms, want := range map[string]string{
		dense(1, 1000, 1) + " hiv=1 age=1":                      "",
		dense(1, 1000, 2) + " hiv=1001":                         "read-off hiv",
		dense(1, 1000, 1) + " hiv=1000000000000 age=1000000000": "read-off hiv age",
		dense(1, 1000, 10) + " hiv=3 age=0.001":                 "read-off hiv age",
		dense(1, 1e15, 1) + " hiv=1 age=1":                      "",
	} {
		for i, guard := range tb.guards() {
			assert.Equal(t, want, brief(guard.Judge(tb.sum(terms), nil, nil).Findings), "%s, guard %d", terms[len(terms)-30:], i)
		}
	}
}

func TestHarmlessFunctionsAreJudgedTogether(t *testing.T) {
	for name, c := range map[string]struct {
		tb               table
		first, second    string
		bystander, reads string
	}{
		"narrow":         {clinic(t), "age=1 sbp=1 dbp=1 chol=1 hiv=1", "age=1 sbp=3 dbp=3 chol=1 hiv=2", "bmi=1 crp=1", "hiv"},
		"wide, residue":  {wide(t), dense(1, 1000, 1) + " hiv=7 sbp0=1000 sbp1=1000 sbp2=1000", dense(1, 1000, 1) + " hiv=8 sbp0=2000 sbp1=2002 sbp2=2004", dense(2, 1000, 1), "hiv"},
		"wide, multiple": {wide(t), dense(1, 1000, 2) + " age=1 hiv=1", dense(1, 1000, 3) + " age=1000 hiv=1", dense(2, 1000, 1), "age"},
	} {
		first, second := c.tb.exact("first", c.tb.weights(c.first)), c.tb.exact("second", c.tb.weights(c.second))
		bystander := c.tb.sum(c.bystander)
		for _, guard := range c.tb.guards() {
			require.Empty(t, guard.Judge(second, functions{bystander}, nil).Findings, name)
			for _, v := range []disclosure.Verdict{guard.Judge(second, functions{bystander, first}, nil), guard.Judge(second, functions{bystander}, functions{first})} {
				require.NotEmpty(t, v.Findings, name)
				assert.Equal(t, schema.FindingReadOff, v.Findings[0].Kind, name)
				assert.Contains(t, v.Findings[0].Columns, c.reads, name)
				assert.Equal(t, []string{"first", "second"}, slices.Sorted(slices.Values(v.Findings[0].From)), name)
			}
		}
	}
}

func TestAWideFunctionDoesNotHideNarrowOnes(t *testing.T) {
	tb := wide(t)
	held := functions{tb.sum(dense(1, 1000, 1)), tb.sum("sbp0=31 sbp1=47 sbp2=13 sbp3=89 sbp4=71")}
	f := tb.sum("sbp0=83 sbp1=-19 sbp2=59 sbp3=23 sbp4=-97")
	guard := tb.guards()[0]
	require.Empty(t, guard.Judge(f, held[:1], nil).Findings)
	require.True(t, tb.attacker(t)(held[1], f).leaks())
	assert.Equal(t, "decoded sbp0 sbp1 sbp2 sbp3 sbp4", brief(guard.Judge(f, held, nil).Findings))
}

func TestRelatedFunctionsWearNoiseDown(t *testing.T) {
	for name, c := range map[string]struct {
		tb    table
		terms string
	}{
		"narrow": {clinic(t), "sbp=1000 dbp=1000 chol=1000 hiv=500"},
		"wide":   {wide(t), dense(1, 9, 1000) + " hiv=500"},
	} {
		guard := c.tb.guards()[0]
		noisy := func(name string, p int) schema.Function {
			return c.tb.fit(t, name, c.tb.weights(c.terms), fmt.Sprint(p))
		}
		f := noisy("f", 1700)
		var copies, others functions
		for i := range 24 {
			copies, others = append(copies, noisy(fmt.Sprint("copy", i), 1500)), append(others, noisy(fmt.Sprint("other", i), 1500+8*i))
		}
		assert.Empty(t, guard.Explain(append(copies, f), nil).Findings, "%s: the same noise", name)
		assert.Equal(t, "read-off hiv", brief(guard.Explain(append(others, f), nil).Findings), "%s: independent noise", name)
		assert.Equal(t, "read-off hiv", brief(guard.Judge(c.tb.sum(c.terms), functions{f}, nil).Findings), "%s: no noise", name)
		if name == "narrow" {
			attack := c.tb.attacker(t)
			assert.Empty(t, attack(f, copies[0]).read)
			assert.Equal(t, []string{"hiv"}, attack(append(others, f)...).read)
		}
	}
}

func TestNoisyFunctionsThatShareOneColumnGiveItAway(t *testing.T) {
	tb := wide(t)
	var held functions
	for i := 0; i < 72; i += 3 {
		terms := fmt.Sprintf("hiv=500 sbp%d=1 sbp%d=1 sbp%d=1", i, i+1, i+2)
		held = append(held, tb.fit(t, terms, tb.weights(terms), "1700"))
	}
	assert.Empty(t, tb.guards()[0].Explain(held[:2], nil).Findings)
	assert.Equal(t, "read-off hiv", brief(tb.guards()[0].Explain(held, nil).Findings))
}

func TestDecodingIsNewsOnceItComesFarMoreOften(t *testing.T) {
	tb := synthetic(t, 0, "age sbp bmi hiv")
	at := func(p string) schema.Function { return tb.fit(t, p, tb.digits(15), p) }
	guard := tb.guards()[0]
	require.NotEmpty(t, guard.Judge(at("0.002"), nil, nil).Findings)
	assert.Empty(t, guard.Judge(at("0.0021"), functions{at("0.002")}, nil).Findings)
	assert.Equal(t, "decoded age sbp bmi hiv", brief(guard.Judge(at("0.0001"), functions{at("0.002")}, nil).Findings))
}

func TestAFineColumnIsReadOffWithoutItsLastDigits(t *testing.T) {
	guard := alike(3, schema.Column{Max: "10000000"}, schema.Spread{Unit: "1", Deviation: "65536"})
	for weight, want := range map[string]string{"1000": "read-off c0", "10": ""} {
		f := schema.Function{Name: "f", Weights: []string{weight, "1", "1"}}
		assert.Equal(t, want, brief(guard.Judge(f, nil, nil).Findings))
	}
}

func TestRecommendedPrecisionIsTheLeastThatClears(t *testing.T) {
	tb := clinic(t)
	guard := tb.guards()[0]
	for name, weights := range map[string][]*big.Rat{
		"a model":   tb.digits(15),
		"a residue": tb.weights("sbp=1 dbp=1 hiv=0.5"),
	} {
		got := guard.Judge(tb.exact("f", weights), nil, nil).Precision
		var want string
		for i := 0; want == ""; i++ {
			p := decimal.Plain(decimal.Shift(big.NewRat([]int64{1, 2, 5}[i%3], 1), i/3-20))
			if guard.Judge(tb.fit(t, "f", weights, p), nil, nil).Findings == nil {
				want = p
			}
		}
		assert.Equal(t, want, got, name)
	}
	// Noise that hid age would also round bmi away.
	assert.Empty(t, guard.Judge(tb.sum("age=1000 bmi=0.001"), nil, nil).Precision)
}

func TestRecommendedPrecisionAllowsForRoundedCells(t *testing.T) {
	tb := clinic(t)
	tb.columns[4].Rounded = true
	p := tb.guards()[0].Judge(tb.exact("f", tb.digits(15)), nil, nil).Precision
	require.NotEmpty(t, p)
	assert.Empty(t, tb.guards()[0].Judge(tb.fit(t, "f", tb.digits(15), p), nil, nil).Findings)
}

func TestScoresInPointsHaveNoFinding(t *testing.T) {
	const (
		charlson  = "1 1 1 1 1 1 1 1 1 1 2 2 2 2 3 6 6"
		quan      = "0 2 0 0 2 1 1 0 2 0 1 2 1 2 4 6 4"
		signedOne = "-4 -1 -3 -1 -4 9 6 23 10 5 15 15 5 -9 -2 -7 1 2 17 2 -1 23 2 -7 4 3 -9 4 3 8 -3 -8 14"
	)
	for _, weights := range []string{charlson, quan, signedOne, "1 1", "1 1 1", "1 1 1 1 1 1 1 1", strings.Repeat("1 ", 100)} {
		f := schema.Function{Name: weights, Weights: strings.Fields(weights)}
		for _, kind := range []string{"flag", "rare"} {
			quiet(t, synthetic(t, 9, numbered(kind, len(f.Weights))), f)
		}
	}
	tb := clinic(t)
	for _, terms := range []string{"age=0.04 sbp=0.02", "age=1 sbp=1", "age=1 bmi=1", "chol=1 bmi=1", "sbp=1 dbp=-1", "age=1 sbp=1 dbp=1 hiv=1"} {
		quiet(t, tb, tb.sum(terms))
	}
	quiet(t, tb, tb.fit(t, "risk", tb.weights("age=0.04 sbp=0.02"), "0.01"))
	assert.Equal(t, "decoded age sbp", brief(tb.guards()[0].Judge(tb.sum("age=23 sbp=17"), nil, nil).Findings))
}

func TestCodesGiveAColumnItsUnit(t *testing.T) {
	count := schema.Column{Max: "1000"}
	f := schema.Function{Name: "f", Weights: []string{"1", "1", "1"}}
	for codes, want := range map[[2]string]string{{"0", "1"}: "", {"0", "500"}: "read-off site"} {
		site := schema.Column{Name: "site", Max: codes[1], Codes: map[string]string{"north": codes[0], "south": codes[1]}}
		assert.Equal(t, want, brief(disclosure.Guard{Columns: []schema.Column{count, count, site}}.Judge(f, nil, nil).Findings))
	}
}

func TestExplainNamesWhatEachFunctionGivesAlone(t *testing.T) {
	tb := clinic(t)
	model, residue, twice := tb.exact("model", tb.digits(15)), tb.sum("sbp=1 dbp=1 hiv=0.5"), tb.sum("sbp=2 dbp=2 hiv=1")
	guard := tb.guards()[0]

	report := guard.Explain(functions{residue, tb.sum("age=1")}, functions{model, residue, twice})
	assert.Equal(t, []schema.Finding{{Kind: schema.FindingReadOff, Columns: []string{"hiv"}, From: []string{residue.Name}}}, report.Findings)
	assert.Equal(t, []disclosure.Identity{{residue.Name, []int{5}}, {twice.Name, []int{5}}}, report.Identifying)

	report = guard.Explain(functions{model}, nil)
	assert.Equal(t, "decoded age sbp dbp chol bmi hiv flag crp", brief(report.Findings))
	assert.Equal(t, []disclosure.Identity{{"model", []int{0, 1, 2, 3, 4, 5, 6, 7}}}, report.Identifying)

	report = guard.Explain(functions{tb.fit(t, "noisy", tb.weights(residue.Name), "5")}, functions{twice})
	assert.Len(t, report.Derived, 1)
	assert.Empty(t, report.Identifying)
}

// randomFunctions have weights of so many digits.
func randomFunctions(count, width, digits int) functions {
	rng := rand.New(rand.NewPCG(uint64(width), uint64(digits)))
	all := make(functions, count)
	for i := range all {
		all[i] = schema.Function{Name: fmt.Sprint("f", i), Decimals: digits}
		for range width {
			text := []byte{"-+"[rng.IntN(2)], byte('1' + rng.IntN(9))}
			for range digits - 1 {
				text = append(text, byte('0'+rng.IntN(10)))
			}
			all[i].Weights = append(all[i].Weights, strings.TrimPrefix(string(text), "+"))
		}
	}
	return all
}

func alike(width int, c schema.Column, s schema.Spread) disclosure.Guard {
	var g disclosure.Guard
	for i := range width {
		c.Name = fmt.Sprint("c", i)
		g.Columns, g.Spreads = append(g.Columns, c), append(g.Spreads, s)
	}
	return g
}

func genotypes(width int) disclosure.Guard {
	return alike(width, schema.Column{Max: "20"}, schema.Spread{Unit: "1", Deviation: "0.5"})
}

func TestWideRecordsAreDecodedOnceResultsHoldEnough(t *testing.T) {
	for _, c := range []struct {
		count, width, digits int
		decoded              bool
	}{
		{1, 60, 20, true}, {1, 200, 15, false}, {1, 200, 128, true}, {1, 1024, 128, false},
		{2, 200, 6, false}, {12, 200, 6, true}, {12, 1024, 6, false},
	} {
		findings := genotypes(c.width).Explain(randomFunctions(c.count, c.width, c.digits), nil).Findings
		assert.Equal(t, c.decoded, strings.Contains(brief(findings), "decoded"), "%+v", c)
	}
	noisy := randomFunctions(12, 200, 6)
	for i := range noisy {
		noisy[i].Precision = "1"
	}
	assert.Empty(t, genotypes(200).Explain(noisy, nil).Findings)

	// One huge weight adds nothing on the other columns.
	f := randomFunctions(1, 200, 3)[0]
	f.Weights[0] = "1" + strings.Repeat("0", 100)
	assert.Equal(t, "read-off c0", brief(genotypes(200).Judge(f, nil, nil).Findings))

	// Nor does a function of three columns, however long its weights, or a sum of those held.
	ones := func(name string, from, to int) schema.Function {
		weights := slices.Repeat([]string{"0"}, 200)
		copy(weights[from:to], slices.Repeat([]string{"1"}, 200))
		return schema.Function{Name: name, Weights: weights}
	}
	long := ones("long", 0, 0)
	copy(long.Weights, randomFunctions(1, 3, 128)[0].Weights)
	assert.Empty(t, genotypes(200).Judge(ones("all", 0, 200), functions{long}, nil).Findings)
	assert.Empty(t, genotypes(200).Judge(ones("all", 0, 200), functions{ones("left", 0, 100), ones("right", 100, 200)}, nil).Findings)
}

func TestExtremeFunctionsAreNotTakenForSafe(t *testing.T) {
	huge := strings.Repeat("9", 40)
	for name, guard := range map[string]disclosure.Guard{
		"genotypes":   genotypes(12),
		"few":         genotypes(3),
		"fine":        alike(4, schema.Column{Decimals: 30, Max: "0.00000000000000000001"}, schema.Spread{}),
		"no max":      alike(4, schema.Column{}, schema.Spread{}),
		"vast spread": alike(4, schema.Column{Max: huge}, schema.Spread{Unit: "1000000000000000000", Deviation: huge}),
	} {
		for _, decimals := range []int{-400, 0, 128, 400} {
			all := randomFunctions(2, len(guard.Columns), 128)
			all[0].Decimals = decimals
			v := guard.Judge(all[0], nil, nil)
			assert.NotEmpty(t, v.Findings, "%s, %d decimals", name, decimals)
			assert.Equal(t, v, guard.Judge(all[0], nil, nil))
			if v.Precision != "" {
				_, err := precision.Parse(v.Precision)
				assert.NoError(t, err)
			}
			assert.NotEmpty(t, guard.Explain(all, nil).Findings, name)
		}
	}
	// This lattice is beyond the budget, so its volume decides.
	assert.NotEmpty(t, genotypes(48).Explain(randomFunctions(1, 48, 128), nil).Findings)
	// The GM admits none of these.
	for _, f := range (functions{
		randomFunctions(1, 3, 400)[0],
		{Name: "unreadable", Weights: []string{"1", "x", "1"}},
		{Name: "short", Weights: []string{"1"}},
		{Name: "bad precision", Weights: []string{"1", "10", "100"}, Precision: "-1"},
	}) {
		assert.NotEmpty(t, genotypes(3).Judge(f, nil, nil).Findings, f.Name)
	}
}

func BenchmarkJudge(b *testing.B) {
	for _, c := range []struct{ held, width, digits int }{
		{0, 8, 15}, {0, 48, 128}, {0, 1024, 15}, {36, 1024, 6}, {36, 1024, 15}, {36, 1024, 128}, {999, 30, 6}, {999, 1024, 6},
	} {
		b.Run(fmt.Sprintf("held=%d/columns=%d/digits=%d", c.held, c.width, c.digits), func(b *testing.B) {
			guard, all := genotypes(c.width), randomFunctions(c.held+1, c.width, c.digits)
			// A column that shows by residue makes Judge search for a precision.
			f := all[0]
			for i := range f.Weights[1:] {
				f.Weights[i+1] = f.Weights[i+1][:len(f.Weights[i+1])-1] + "0"
			}
			f.Weights[0] = "5"
			var v disclosure.Verdict
			for b.Loop() {
				v = guard.Judge(f, all[1:], nil)
			}
			b.ReportMetric(float64(len(v.Findings)), "findings")
		})
	}
}
