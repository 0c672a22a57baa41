package dataset_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

func tenColumns(t *testing.T, rows int) []*dataset.Table {
	const header, row = "age,sex,sbp,dbp,bmi,glucose,ldl,hdl,smoker,visits\n", "63,1,145,92,27.1,105,3.4,1.2,0,4\n"
	return []*dataset.Table{table(t, header+strings.Repeat(row, rows), dataset.Options{})}
}

// shape returns a plan and its ring, as in "8192: 3+1 of 47 bits".
func shape(t *testing.T, s dataset.Sizing) (*dataset.Plan, string) {
	plan, err := dataset.Size(s, ring.New)
	require.NoError(t, err)
	facts := map[string]string{}
	for _, f := range plan.Scheme.Describe() {
		facts[f.Name] = f.Value
	}
	return plan, facts["ring degree"] + ": " + facts["primes"]
}

func withPrecision(t *testing.T, weights map[string]string, precision string) *dataset.Formula {
	f, err := dataset.Definition{Weights: weights, Precision: precision}.Load("f")
	require.NoError(t, err)
	return f
}

func TestStrictOrAPrecisionPlansFewPrimes(t *testing.T) {
	roomy, got := shape(t, dataset.Sizing{Samples: tenColumns(t, 1)})
	require.Equal(t, "8192: 7+1 of 25 bits", got)
	known := withPrecision(t, map[string]string{"age": "0.0412345678", "bmi": "0.0897009700"}, "0.01")
	for _, s := range []dataset.Sizing{{Strict: true}, {Formulas: []*dataset.Formula{known}, All: true}} {
		s.Samples = tenColumns(t, 1)
		plan, got := shape(t, s)
		assert.Equal(t, "8192: 3+1 of 46 bits", got)
		assert.ElementsMatch(t, roomy.Columns, plan.Columns)
	}
}

func TestACheapPlanKeepsItsOwnFunctionsExact(t *testing.T) {
	exact := formula(t, map[string]string{"age": "0.041234567891", "sex": "1.5"})
	plan, _ := shape(t, dataset.Sizing{Samples: tenColumns(t, 1), Formulas: []*dataset.Formula{exact}, All: true, Strict: true})
	assert.Empty(t, plan.Functions[0].ErrorBound)
}

func TestACheapPlanHoldsLaterFunctionsOfAnOrdinaryPrecision(t *testing.T) {
	rng := rand.New(rand.NewPCG(9, 10))
	for range 25 {
		var names, cells []string
		for i := range 1 + rng.IntN(20) {
			names = append(names, fmt.Sprint("c", i))
			cells = append(cells, fmt.Sprintf("%de%d", 1+rng.IntN(999), -rng.IntN(3)))
		}
		sample := table(t, strings.Join(names, ",")+"\n"+strings.Join(cells, ","), dataset.Options{})
		plan, _ := shape(t, dataset.Sizing{Samples: []*dataset.Table{sample}, Strict: true})

		// Weights just inside the stated bound, with digits that round badly.
		for precision, exponent := range map[string]int{"0.001": 0, "0.01": 1, "0.1": 2} {
			weights := map[string]string{}
			for _, name := range names {
				weights[name] = fmt.Sprintf("0.9%se%d", strings.Repeat("54", 9), exponent)
			}
			_, err := withPrecision(t, weights, precision).Compile(plan.Columns, plan.Scheme.Limits())
			require.NoError(t, err, "%v at %s", cells, precision)
		}

		f, err := formula(t, map[string]string{"c0": "0.0001", names[len(names)-1]: "-99.9999"}).Compile(plan.Columns, plan.Scheme.Limits())
		require.NoError(t, err)
		require.Empty(t, f.ErrorBound, cells)
	}
}

func TestFullBatchesTakeTheRingWithFewerPrimes(t *testing.T) {
	short, got := shape(t, dataset.Sizing{Samples: tenColumns(t, 16383)})
	assert.Equal(t, "8192: 7+1 of 25 bits", got)
	long, got := shape(t, dataset.Sizing{Samples: tenColumns(t, 16384)})
	assert.Equal(t, "16384: 4+1 of 45 bits", got)
	assert.Equal(t, short.Columns, long.Columns)
	assert.Positive(t, long.Requirements.MaxWeight.Cmp(short.Requirements.MaxWeight))

	_, got = shape(t, dataset.Sizing{Samples: tenColumns(t, 16384), Strict: true})
	assert.Equal(t, "8192: 3+1 of 46 bits", got, "the larger ring would be more work")
}

func TestFewerPrimesStayWithinTheUpdateKeysBudget(t *testing.T) {
	for key, want := range map[int64]int{128 << 20: 4, 129 << 20: 2} {
		twoSizes := func(r scheme.Requirements) (scheme.Scheme, error) {
			if r.MaxWeight.Cmp(big.NewInt(1<<50)) <= 0 {
				return limited{limits: scheme.Limits{Requirements: r, BatchSize: 2, UpdateKeyBytes: 100 << 20}}, nil
			}
			return limited{limits: scheme.Limits{Requirements: r, BatchSize: 4, UpdateKeyBytes: key}}, nil
		}
		plan, err := dataset.Size(dataset.Sizing{Samples: tenColumns(t, 4)}, twoSizes)
		require.NoError(t, err)
		assert.Equal(t, want, plan.Scheme.Limits().BatchSize)
	}
}
