package integration_test

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"math/big"
	"math/rand/v2"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/harness/decoder"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// model has the digits that R prints. Its weights are made up.
var model = map[string]float64{"age": 0.0412345678901234, "bmi": 0.0897009700309466, "ldl": -0.0133917465021783, "sbp": 0.0351637146068567}

// cohort is a deployment with synthetic patients, whose cells are whole numbers.
type cohort struct {
	*ehrtest.Deployment
	t        *testing.T
	table    string
	patients [][]int64
}

func modelAt(precision string) dataset.Definition {
	d := dataset.Definition{Weights: map[string]string{}, Intercept: "-8.5", Precision: precision}
	for column, weight := range model {
		d.Weights[column] = strconv.FormatFloat(weight, 'f', -1, 64)
	}
	return d
}

func startCohort(t *testing.T, cfg ehrtest.Config) *cohort {
	cfg.Data.Columns = map[string]dataset.ColumnOptions{}
	for column := range model {
		cfg.Data.Columns[column] = dataset.ColumnOptions{Max: "1000", Decimals: new(0)}
	}
	c := &cohort{Deployment: ehrtest.Start(t, cfg), t: t, table: "age,bmi,ldl,sbp\n"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		p := []int64{20 + random.Int64N(70), 17 + random.Int64N(25), 50 + random.Int64N(150), 90 + random.Int64N(100)}
		c.patients, c.table = append(c.patients, p), c.table+fmt.Sprintf("%d,%d,%d,%d\n", p[0], p[1], p[2], p[3])
	}
	c.Upload("clinic", c.table)
	return c
}

// sums returns the integers that an institution decrypts, before any rounding for print.
func (c *cohort) sums(institution, function string) (f schema.Function, sums []*big.Int) {
	c.t.Helper()
	c.Stop(institution)
	defer c.Start(institution)
	in, err := mi.Start(c.t.Context(), c.Enroll(institution, schema.RoleInstitution))
	require.NoError(c.t, err)
	defer in.Close()
	computation, err := in.Compute(c.t.Context(), function)
	require.NoError(c.t, err)
	for result, err := range computation.Results(c.t.Context()) {
		require.NoError(c.t, err)
		sums = append(sums, result.Sum)
	}
	return computation.Function, sums
}

func (c *cohort) decoded(institution, function string) (records int) {
	c.t.Helper()
	f, sums := c.sums(institution, function)
	d, err := decoder.New(decoder.Survey(c.patients), f)
	require.NoError(c.t, err)
	for i, sum := range sums {
		guess, err := d.Decode(sum)
		require.NoError(c.t, err)
		if d.Recovered(guess, c.patients[i]) {
			records++
		}
	}
	return records
}

func TestAPrecisionGivesTheScoreAndNotTheRecord(t *testing.T) {
	t.Parallel()
	c := startCohort(t, ehrtest.Config{Strict: true, Definitions: map[string]dataset.Definition{"exact": modelAt(""), "risk": modelAt("0.01")}})
	require.Empty(t, c.Events(schema.KindVersionBumped), "closing at the start costs no version")
	exact := schema.GrantRequest{Right: right("curious", "exact")}
	err := c.TryGrant(exact)
	require.ErrorIs(t, err, schema.ErrDisclosure)
	require.ErrorContains(t, err, "with a precision")
	exact.Force = true
	require.NoError(t, c.TryGrant(exact))
	require.Greater(t, c.decoded("curious", "exact"), len(c.patients)*9/10)

	c.Grant("lab", "risk")
	require.LessOrEqual(t, c.decoded("lab", "risk"), 2, "a guess is right by chance once in some 30,000")
	results, err := c.Compute("lab", "risk")
	require.NoError(t, err)
	f, sums := c.sums("lab", "risk")
	var squares, widest float64
	residues := map[int64]bool{}
	for i, p := range c.patients {
		got, err := strconv.ParseFloat(results[i].Value, 64)
		require.NoError(t, err)
		require.InDelta(t, model["age"]*float64(p[0])+model["bmi"]*float64(p[1])+model["ldl"]*float64(p[2])+model["sbp"]*float64(p[3])-8.5, got, 0.01)
		noise := sums[i].Int64()
		for column, value := range p {
			weight, _ := strconv.ParseInt(f.Weights[column], 10, 64)
			noise -= weight * value
		}
		share := float64(noise) / math.Pow10(f.Decimals) / 0.01
		squares, widest, residues[(noise%10+10)%10] = squares+share*share, max(widest, math.Abs(share)), true
	}
	// Four terms of ±0.185·p have a deviation of 0.2136·p, which 2,000 records measure to 0.0031.
	require.InDelta(t, 0.2136, math.Sqrt(squares/float64(len(sums))), 0.018)
	require.InDelta(t, 0.62, widest, 0.12)
	require.Len(t, residues, 10, "no residue of the exact result survives")
}

func TestAskingAgainGainsNothing(t *testing.T) {
	t.Parallel()
	c := startCohort(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"sum": {"age": "1", "bmi": "1"}}})
	c.Grant("leaver", "sum")
	c.DefineFrom("risk", modelAt("0.01"))
	c.DefineFrom("alias", modelAt("0.01"))
	require.Len(t, c.Events(schema.KindVersionBumped), 1, "the first precision starts a version")
	c.Grant("lab", "risk")
	c.Grant("partner", "risk", "alias")
	_, first := c.sums("lab", "risk")
	same := func(institution, function string) {
		t.Helper()
		_, again := c.sums(institution, function)
		require.True(t, slices.EqualFunc(first, again[:len(first)], func(a, b *big.Int) bool { return a.Cmp(b) == 0 }), "%s, %s", institution, function)
	}
	same("lab", "risk")
	same("partner", "risk")
	same("partner", "alias")
	c.Revoke("leaver")
	c.Stop("cloud")
	c.Start("cloud")
	same("lab", "risk")

	// Noise that came back for the same records would cancel in their difference.
	c.Upload("clinic", c.table)
	same("lab", "risk")
	_, both := c.sums("lab", "risk")
	repeats := 0
	for i, sum := range first {
		if sum.Cmp(both[len(first)+i]) == 0 {
			repeats++
		}
	}
	require.Less(t, repeats, len(first)/50)
}

func TestARefusedPrecisionRestrictsNothing(t *testing.T) {
	t.Parallel()
	w := start(t)
	operator := ops.Actor{Node: w.as("operator", schema.RoleOperator)}
	for want, f := range map[*schema.Error]schema.Function{
		schema.ErrConflict: {Name: "risk", Weights: []string{"1", "2", "3", "4", "5"}, Precision: "10"},
		schema.ErrInvalid:  {Name: "new", Weights: []string{"1", "2", "3", "4", "5"}, Precision: "-1"},
	} {
		_, err := operator.Define(t.Context(), f)
		require.ErrorIs(t, err, want)
	}
	require.Empty(t, w.Events(schema.KindReadsClosed, schema.KindVersionBumped))
}

// noisyEnc encrypts under the keys of another group, so its batches are noise.
type noisyEnc struct{ scheme.Scheme }

func (s noisyEnc) Enc(mpk scheme.MasterPublicKey, gpk scheme.GroupPublicKey, records [][]int64) (scheme.Ciphertext, error) {
	_, other, err := s.GroupSetup(mpk)
	if err != nil {
		return nil, err
	}
	ct, err := s.Scheme.Enc(mpk, other, records)
	if err != nil {
		return nil, err
	}
	data, err := ct.MarshalBinary()
	if err == nil {
		data, err = frame.Relabel(data, gpk.Epoch())
	}
	if err != nil {
		return nil, err
	}
	return scheme.Parse[scheme.Ciphertext](s, data)
}

func TestABatchOfNoiseIsAnErrorThatNamesItsHolder(t *testing.T) {
	t.Parallel()
	w := start(t, wrapping("faulty", func(s scheme.Scheme) scheme.Scheme { return noisyEnc{s} }))
	w.upload("clinic", 3)
	w.upload("faulty", 5)
	w.upload("clinic", 4)
	w.Grant("lab", "risk")
	w.Stop("lab")
	c := client.New(client.Config{Dir: w.Dir()})
	defer c.Close()

	_, err := c.Compute(t.Context(), "risk")
	require.ErrorIs(t, err, client.ErrDamaged)
	require.Regexp(t, `batch 2 \(5 records\), from upload 1 of the holder "faulty"`, err.Error())

	computation, err := c.OpenComputation(t.Context(), "risk", client.ComputeOptions{SkipDamaged: true})
	require.NoError(t, err)
	defer computation.Close()
	var rest ehrtest.Results
	for result, err := range computation.Results(t.Context()) {
		require.NoError(t, err)
		rest = append(rest, ehrtest.Result{ID: result.ID, Value: result.Value})
	}
	require.Len(t, rest, 7)
	require.Equal(t, 7, w.correct("risk", rest))
	require.Len(t, computation.Skipped, 1)
	require.Equal(t, 5, computation.Skipped[0].Records)
}
