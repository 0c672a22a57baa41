package dataset_test

import (
	"fmt"
	"log"
	"math/big"
	"os"
	"strings"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

// A synthetic export with a title, semicolons, decimal commas and a gap.
const export = `Ward 3, March

Patient;Age;BMI;Smoker
P-01;61;27,4;yes
P-02;48;NA;no
P-03;70;31,25;no
`

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	options := dataset.Options{ID: "patient", Missing: "skip"}
	table, err := dataset.Read("ward.csv", strings.NewReader(export), options)
	check(err)
	defer table.Close()

	risk, err := dataset.Definition{
		Weights:   map[string]string{"age": "0.04", "bmi": "0.1", "smoker": "0.75"},
		Intercept: "-6",
	}.Load("risk")
	check(err)
	plan, err := dataset.Size(dataset.Sizing{
		Samples: []*dataset.Table{table}, Formulas: []*dataset.Formula{risk}, Options: options,
	}, ring.New)
	check(err)
	function := plan.Functions[0]

	checked, err := table.Check(plan.Columns)
	check(err)
	fmt.Printf("%s; %s\n", checked.Summary, dataset.Precision(function))

	out, err := dataset.NewResultWriter(os.Stdout, function)
	check(err)
	for record, err := range checked.Records() {
		check(err)
		// plan.Scheme would encrypt record.Values, and decrypt this inner product.
		product := new(big.Int)
		for i, value := range record.Values {
			weight, _ := new(big.Int).SetString(function.Weights[i], 10)
			product.Add(product, weight.Mul(weight, big.NewInt(value)))
		}
		check(out.Write(record.ID, product))
	}
	check(out.Flush())
	// Output:
	// 2 rows (1 row skipped); results are exact
	// id,risk
	// P-01,-0.07
	// P-03,-0.075
}
