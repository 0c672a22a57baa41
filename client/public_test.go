package client_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math/big"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/schema"
)

func public(t *testing.T, name string) string {
	t.Helper()
	folder := os.Getenv("EHRSHARE_TEST_DATA")
	if folder == "" {
		t.Skip("EHRSHARE_TEST_DATA names no folder of public tables")
	}
	return must(filepath.Abs(filepath.Join(folder, name)))
}

func float(t *testing.T, text string) float64 {
	t.Helper()
	value, err := strconv.ParseFloat(text, 64)
	require.NoError(t, err)
	return value
}

// afterARevocation stores the tables, takes the one function from one institution,
// and has another compute it on the re-encrypted records.
func afterARevocation(t *testing.T, spec client.Spec, tables ...client.Table) ([]client.Result, client.Function) {
	t.Helper()
	ctx, name := t.Context(), spec.Functions[0].Name
	c := own(t, client.Config{Dir: t.TempDir(), URL: unusedURL(t), Timeout: 5 * time.Minute})
	created, err := c.Create(spec)
	require.NoError(t, err)
	must(c.Serve(ctx, client.ServeOptions{}))
	must(c.Enroll(ctx, schema.RoleHolder, "clinic"))
	for _, institution := range []string{"lab", "registry"} {
		must(c.Enroll(ctx, schema.RoleInstitution, institution))
		must(c.Grant(ctx, institution, name))
	}
	for _, table := range tables {
		require.Zero(t, must(c.Upload(ctx, table)).Repeated)
	}
	must(c.Revoke(ctx, "lab", name))
	require.NoError(t, c.WaitReencrypted(ctx))
	require.ErrorIs(t, failure(c.As("lab").Compute(ctx, name)), schema.ErrDenied)
	return must(c.As("registry").Compute(ctx, name)), created.Functions[0]
}

func TestTheLowBirthWeightModelGivesThePublishedProbabilities(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyArithmetic)
	t.Parallel()
	table := client.Table{File: public(t, "stata_lbw_glm.csv"), Data: dataset.Options{ID: "id"}}
	model := client.NamedDefinition{Name: "low", Definition: dataset.Definition{File: public(t, "lbw_coefficients.csv"), Link: "logit"}}
	results, _ := afterARevocation(t, client.Spec{Samples: []string{table.File}, Data: table.Data, Functions: []client.NamedDefinition{model}}, table)

	published := must(csv.NewReader(bytes.NewReader(must(os.ReadFile(public(t, "lbw_fitted.csv"))))).ReadAll())[1:]
	require.Len(t, published, 189)
	require.Len(t, results, 189)
	worst := 0.0
	for i, row := range published {
		require.Equal(t, row[0], results[i].ID)
		off := float(t, row[1]) - float(t, results[i].Probability)
		worst = max(worst, off, -off)
	}
	require.Less(t, worst, 1e-6)
	t.Logf("the largest difference is %.2g", worst)
}

func TestAScoreFromAFHIRExportEqualsOneWorkedOutIndependently(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyArithmetic)
	t.Parallel()
	const asOf = "2017-06-30" // before the last visits of several patients
	folder := public(t, "fhir")
	weights := map[string]string{"8480-6": "0.02", "8462-4": "-0.01", "39156-5": "0.09"}
	data := dataset.Options{AsOf: asOf, Missing: "skip", Columns: map[string]dataset.ColumnOptions{
		"sbp": {Code: "8480-6", Unit: "mm[Hg]"}, "dbp": {Code: "8462-4", Unit: "mm[Hg]"}, "bmi": {Code: "39156-5", Unit: "kg/m2"},
	}}
	model := client.NamedDefinition{Name: "score", Definition: dataset.Definition{
		Weights: map[string]string{"sbp": weights["8480-6"], "dbp": weights["8462-4"], "bmi": weights["39156-5"]},
	}}
	// The deployment has the codes and units, so the holder need not repeat them.
	results, f := afterARevocation(t, client.Spec{Samples: []string{folder}, Data: data, Functions: []client.NamedDefinition{model}},
		client.Table{File: folder, Data: dataset.Options{AsOf: asOf, Missing: "skip"}})

	type part struct {
		Code          struct{ Coding []struct{ Code string } }
		ValueQuantity struct{ Value json.Number }
	}
	type reading struct{ when, value string } // the export's times are all in UTC, so they sort as text
	exact := func(text string) *big.Rat {
		r, ok := new(big.Rat).SetString(text)
		require.True(t, ok, text)
		return r
	}
	latest, later := map[string]map[string]reading{}, 0
	for line := range bytes.Lines(must(os.ReadFile(filepath.Join(folder, "Observation.ndjson")))) {
		var o struct {
			part
			Subject           struct{ Reference string }
			EffectiveDateTime string
			Component         []part
		}
		require.NoError(t, json.Unmarshal(line, &o))
		id := strings.TrimPrefix(o.Subject.Reference, "Patient/")
		for _, p := range append(o.Component, o.part) {
			switch code := p.Code.Coding[0].Code; {
			case weights[code] == "":
			case o.EffectiveDateTime[:len(asOf)] > asOf:
				later++
			case latest[id] == nil:
				latest[id] = map[string]reading{code: {o.EffectiveDateTime, p.ValueQuantity.Value.String()}}
			case o.EffectiveDateTime >= latest[id][code].when:
				latest[id][code] = reading{o.EffectiveDateTime, p.ValueQuantity.Value.String()}
			}
		}
	}
	require.NotZero(t, later)
	require.Len(t, latest, 9)
	require.Len(t, results, 9)
	bound, worst := exact("0"+f.ErrorBound), 0.0
	require.Negative(t, bound.Cmp(exact("1e-6")))
	for _, result := range results {
		require.Len(t, latest[result.ID], 3)
		off := exact(result.Value)
		for code, r := range latest[result.ID] {
			off.Sub(off, new(big.Rat).Mul(exact(weights[code]), exact(r.value)))
		}
		require.LessOrEqual(t, off.Abs(off).Cmp(bound), 0, result.ID)
		size, _ := off.Float64()
		worst = max(worst, size)
		delete(latest, result.ID)
	}
	t.Logf("the largest difference is %.2g, and the stated bound %s", worst, f.ErrorBound)
}
