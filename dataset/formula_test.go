package dataset_test

import (
	"encoding/csv"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

func limits(maxWeight int64) scheme.Limits {
	return scheme.Limits{Requirements: scheme.Requirements{MaxWeight: big.NewInt(maxWeight)}}
}

func compileFile(t testing.TB, path, content string, d dataset.Definition) (schema.Function, error) {
	t.Helper()
	d.File = path
	ok(t, os.WriteFile(path, []byte(content), 0o600))
	f, err := d.Load("f")
	if err != nil {
		return schema.Function{}, err
	}
	return f.Compile(columns("age", "größe", "unused"), limits(1e9))
}

func TestWeightsFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "w.csv")
	want := schema.Function{Name: "f", Weights: []string{"-25", "120050", "0"}, Decimals: 5, Intercept: "3"}
	for name, c := range map[string]struct{ content, column string }{
		"plain":            {content: "name,w\nage,-0.25\ngröße,1200.5\nintercept,3\n"},
		"no header":        {content: "Größe 1200.5\nAGE −2.5E-01\nconst 3"},
		"from R":           {content: "\"\",\"x\"\n\"(Intercept)\",3\n\"age\",-0.25\n\"größe\",1200.5\n"},
		"numbered rows":    {content: ",term,estimate,p\n0,age,-0.25,0.1\n1,größe,1200.5,0.2\n2,const,3,0.3\n"},
		"German":           {content: "Gewichte\r\n\r\nName;Wert\r\nage;-0,25\r\ngr\xf6\xdfe;1.200,5\r\nintercept;3\r\n"},
		"names last":       {content: "w,name\n-0.25,age\n1200.5,größe\n3,intercept\n"},
		"group names":      {content: "Values,Values\nname,w\nage,-0.25\ngröße,1200.5\nintercept,3\n"},
		"a two-cell title": {content: "Model 2, final\nname,w\nage,-0.25\ngröße,1200.5\nintercept,3\n"},
		"a chosen column":  {"#build=37\nid\tallele\tother\tW\nage\tA\t1\t-0.25\ngröße\tC\t1\t1200.5\nintercept\t\t1\t3\n", "w"},
	} {
		if got, err := compileFile(t, path, c.content, dataset.Definition{Column: c.column}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	var many strings.Builder
	for i := range dataset.MaxColumns + 1 {
		fmt.Fprintf(&many, "c%d,1\n", i)
	}
	for content, refusal := range map[string]string{
		"name,w\naeg,1\n":              `no column "aeg"; the nearest name is "age"`,
		"name,w\nage,1\nAge,2\n":       "two weights",
		"name,w\nage,NA\ngröße,1\n":    `the weight of "age" is missing`,
		"name,w\nage,high\ngröße,1\n":  `"high" is not a number`,
		"age,high\ngröße,1\n":          `line for "age" has no number`,
		"age,\ngröße,1\n":              `line for "age" has no number`,
		"name;w\nage;1,234\n":          "set decimal-mark",
		"name,w\nage,1\n,2\ngröße,1\n": "no column's name",
		"name,allele,w\nage,A,1\n":     "set column",
		"v,w,name\n1,2,age\n":          "set column",
		"name,w\nage,0\n":              "every weight is 0",
		"age,1\nconst,1\n_cons,2\n":    "second intercept",
		many.String():                  "limit of 1024",
	} {
		_, err := compileFile(t, path, content, dataset.Definition{})
		wantError(t, err, `function "f"`, refusal)
	}
}

func FuzzWeights(f *testing.F) {
	f.Add("name,w\nage,-0.25\nintercept,3\n")
	f.Add("# x\nTitle\n;a;b\n0;größe;1.200,5\n")
	path := filepath.Join(f.TempDir(), "w.csv")
	f.Fuzz(func(t *testing.T, content string) {
		for _, column := range []string{"", "w"} {
			if compiled, err := compileFile(t, path, content, dataset.Definition{Column: column}); err == nil {
				_, err := dataset.Result(compiled, big.NewInt(1))
				ok(t, err)
			}
		}
	})
}

func TestBadDefinitions(t *testing.T) {
	one := map[string]string{"a": "1"}
	for refusal, d := range map[string]dataset.Definition{
		"needs weights":   {},
		"both":            {Weights: one, File: "w.csv"},
		"no file":         {Weights: one, Column: "w"},
		"intercept":       {Weights: one, Intercept: "x"},
		"is not a number": {Weights: map[string]string{"a": "1,234"}},
		"past the limit":  {Weights: map[string]string{"a": "1e999999999"}},
	} {
		_, err := d.Load("f")
		wantError(t, err, refusal)
	}
}

func TestCompileKeepsTheDigitsThatFit(t *testing.T) {
	wanted := []schema.Column{{Name: "a", Max: "10"}, {Name: "b", Decimals: 1, Max: "100", Rounded: true}}
	got, err := formula(t, map[string]string{"a": "0.123456", "b": "-2"}).Compile(wanted, limits(9999))
	// 0.000044·10 from the weight of a, and 2·0.05 from the cells of b.
	want := schema.Function{Name: "f", Weights: []string{"1235", "-2000"}, Decimals: 4, ErrorBound: "0.11"}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, c := range []struct{ a, b, refusal string }{
		{"1", "0.00001", `"b" is so small`},
		{"9999.3", "1", `"b" is so small`},
		{"10000", "10", `"a" is larger`},
	} {
		_, err := formula(t, map[string]string{"a": c.a, "b": c.b}).Compile(wanted, limits(9999))
		wantError(t, err, c.refusal)
	}
}

func TestResult(t *testing.T) {
	for _, c := range []struct {
		product         int64
		decimals        int
		intercept, want string
	}{
		{0, 3, "", "0"}, {-5, 3, "", "-0.005"}, {1200, 0, "", "1200"}, {100000, 3, "", "100"},
		{25, 1, "-2.5", "0"}, {1, 0, "-1.125", "-0.125"}, {7, -2, "0.5", "700.5"},
	} {
		if got, err := dataset.Result(schema.Function{Decimals: c.decimals, Intercept: c.intercept}, big.NewInt(c.product)); err != nil || got != c.want {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
	for _, f := range []schema.Function{{Intercept: "1e999999999"}, {Decimals: 1 << 30}} {
		_, err := dataset.Result(f, big.NewInt(1))
		wantError(t, err, "function")
	}
}

func TestResultsCannotBecomeFormulas(t *testing.T) {
	var out strings.Builder
	w, err := dataset.NewResultWriter(&out, schema.Function{Name: "=f", Decimals: 1})
	ok(t, err)
	want := [][]string{{"id", "'=f"}}
	for id, written := range map[string]string{
		"=1+1": "'=1+1", "+a": "'+a", "-2+3": "'-2+3", "@a": "'@a", "\u200b=a": "'\u200b=a", "＝a": "'＝a", "\t=a": "\t'=a", "a;=b": "a;'=b",
		"-5": "-5", "a-b": "a-b", "a,\"b\"\nc": "a,\"b\"\nc",
	} {
		ok(t, w.Write(id, big.NewInt(-15)))
		want = append(want, []string{written, "-1.5"})
	}
	ok(t, w.Flush())
	if got, err := csv.NewReader(strings.NewReader(out.String())).ReadAll(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
}
