package cli

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// shownRows is how many columns of the deployment a table lists.
	shownRows = 40
	// fewVersions is the limit on versions below which init mentions it. Nobody will reach a higher one.
	fewVersions = 100_000
)

type initFlags struct {
	spec          client.Spec
	functions     []string           // each --function
	functionFiles []string           // each --function-file
	model         dataset.Definition // --log, --link, --baseline and --min-overlap, which apply to every function
	verbose       bool
}

func (a *app) initCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init [SAMPLE...]",
		Short: "Make a deployment from a sample table or a list of columns",
		Long: `Make a deployment in a new folder, with keys for its CA, GM, cloud and first
operator. The columns are fixed for good. Samples only size them: nothing is
uploaded, and the ranges and rough spreads that come out are public.

With no functions, the deployment gets every column of numbers, and as much
room for later weights as fits. With functions, it gets the columns that they
name, sized so that their results are exact, and they are defined once it runs.

--url, --root-ca and --replicas go into deployment.json. The default address
is ` + client.DefaultURL + `.`,
		Example: `  ehrshare init patients.csv --id patient --strict
  ehrshare init patients.csv --function-file risk:model.csv --precision 0.01 --strict
  ehrshare init patients.csv --function risk:age=0.04,sbp=0.02,intercept=-3 --keep-all
  ehrshare init patients.xlsx --function-file 'mortality:weights.csv#mortality'
  ehrshare init cohort.bed --function-file height:PGS001229.txt.gz --missing mean
  ehrshare init --columns age.max=120 --columns bmi.max=99 --columns bmi.decimals=1
  ehrshare init patients.csv --url tls://nats.example.org:4222 --replicas 3 --founder ca/party.json`,
		RunE: func(_ *cobra.Command, samples []string) error { return a.init(f, samples) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.spec.Name, "name", "main", "the deployment's `name`, which keeps it apart from others on one NATS server")
	flags.StringArrayVar(&f.functions, "function", nil, "a function, as `NAME:COLUMN=WEIGHT,...`; repeatable")
	flags.StringArrayVar(&f.functionFiles, "function-file", nil, "a function, as `NAME:FILE` or NAME:FILE#COLUMN; repeatable")
	flags.StringVar(&f.spec.Precision, "precision", "", "keep these functions' results within ±`P`, and make their finer digits noise")
	addModelFlags(cmd, &f.model)
	flags.BoolVar(&f.spec.Strict, "strict", false, "refuse any grant that would give away more than its score")
	flags.StringSliceVar(&f.spec.Keep, "keep", nil, "the `columns` to encrypt, besides those that functions name")
	flags.BoolVar(&f.spec.KeepAll, "keep-all", false, "encrypt every column of numbers in the first sample")
	flags.StringArrayVar(&f.spec.Founders, "founder", nil, "the `party.json` of a ca, gm, cloud or operator that made its own keys; repeatable")
	flags.StringVar(&f.spec.RootCA, "root-ca", "", "a PEM `file` of the authorities that vouch for the broker (default: the system's)")
	flags.IntVar(&f.spec.Replicas, "replicas", 1, "copies of each stream, on a NATS cluster")
	flags.StringVar(&f.spec.Suite, "suite", suites.Ring, "the cryptography: ring, or lwe for study")
	flags.BoolVar(&f.spec.Insecure, "insecure", false, "accept that the suite lwe does not protect data")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "also print the cryptographic parameters")
	addSettings(cmd, &f.spec.Data)
	return cmd
}

func (a *app) init(f initFlags, samples []string) (err error) {
	spec := f.spec
	spec.Samples = samples
	spec.Functions, err = f.definitions()
	if err != nil {
		return err
	}
	if spec.Replicas < 1 {
		return invalid("--replicas must be at least 1")
	}
	if err := schema.CheckName("deployment", spec.Name); err != nil {
		return err
	}
	created, err := a.client.Create(spec)
	if err != nil {
		return err
	}
	emit(&a.printer, created)
	a.describeCreated(created, f.verbose)
	a.say("")
	a.printNextSteps(nextSteps(a.dir, spec, created.URL))
	return nil
}

// definitions reads the functions that --function and --function-file give.
func (f initFlags) definitions() (functions []client.NamedDefinition, err error) {
	for i, text := range slices.Concat(f.functions, f.functionFiles) {
		var d dataset.Definition
		name, body, _ := strings.Cut(text, ":")
		isFile := i >= len(f.functions)
		switch {
		case body == "":
			err = invalid("%q is not a function; write --function NAME:COLUMN=WEIGHT,... or --function-file NAME:FILE", text)
		case !isFile:
			d, err = parseWeights(strings.Split(body, ","))
		case deploy.Exists(body): // any "#" is then part of the file's name
			d.File = body
		default:
			d.File, d.Column, _ = strings.Cut(body, "#")
		}
		if err != nil {
			return nil, err
		}
		d.Log = f.model.Log
		d.Link = f.model.Link
		d.Baseline = f.model.Baseline
		d.MinOverlap = f.model.MinOverlap
		functions = append(functions, client.NamedDefinition{Name: name, Definition: d})
	}
	hasModelFlag := f.model.Log || f.model.Link != "" || f.model.Baseline != "" || f.model.MinOverlap != ""
	if functions == nil && hasModelFlag {
		return nil, invalid("--log, --link, --baseline and --min-overlap belong to a function, and there is none; give one here, or give them to `ehrshare function add`")
	}
	return functions, nil
}

func (a *app) describeCreated(created client.Created, verbose bool) {
	a.say("Made the deployment %s in the folder %s.", created.Deployment, created.Dir)
	a.say("")
	a.columnTable(created.Columns)
	if len(created.Functions) > 0 {
		a.say("")
		a.functionTable(created.Columns, created.Functions)
	}
	facts := [][]string{
		{"guard", describeGuard(created.Strict)},
		{"batch", fmt.Sprintf("up to %s in %s", words.Count(created.BatchRecords, "record"), words.Bytes(created.BatchBytes))},
		{"update key", words.Bytes(created.UpdateKeyBytes)},
		{"a revocation", fmt.Sprintf("keeps %s on disk for good, and %s more for each function in use", words.Bytes(created.RevocationBytes), words.Bytes(created.BroadcastBytes))},
	}
	limits := created.Scheme.Limits()
	if verbose || limits.MaxVersions < fewVersions {
		facts = append(facts, []string{"revocations", fmt.Sprintf("up to %d", limits.MaxVersions-1)})
	}
	if verbose {
		maxWeight := new(big.Float).SetInt(limits.MaxWeight).Text('g', 6)
		facts = append(facts, []string{"weights", "integers up to " + maxWeight})
		facts = append(facts, []string{"suite", created.Suite})
		for _, fact := range created.Scheme.Describe() {
			facts = append(facts, []string{fact.Name, fact.Value})
		}
	}
	a.say("")
	a.table(facts)
	for _, note := range created.Notes {
		a.tell("note: %s", note)
	}
}

func (a *app) columnTable(columns []schema.Column) {
	rows := [][]string{{"COLUMN", "DECIMALS", "UP TO ±"}}
	for _, c := range columns[:min(len(columns), shownRows)] {
		rows = append(rows, []string{c.Name, strconv.Itoa(c.Decimals), c.Max})
	}
	a.table(rows)
	if more := len(columns) - shownRows; more > 0 {
		a.say("and %d more, which %s lists", more, party.ManifestFile)
	}
}

// nextSteps lists what the user must do to start the new deployment in dir. That
// depends on where its broker runs, and on which founders made their own keys.
func nextSteps(dir string, spec client.Spec, url string) []string {
	layout := deploy.Layout(dir)
	dirFlag := ""
	if dir != defaultDir {
		dirFlag = " --dir " + shellQuote(dir)
	}
	var steps []string
	var local []string // the services whose folders are in dir
	for _, role := range deploy.ServiceRoles {
		if deploy.Exists(layout.Party(string(role))) {
			local = append(local, string(role))
		} else {
			steps = append(steps, fmt.Sprintf("Copy %s into the %s's own folder, and there run: ehrshare serve --dir .", layout.Manifest(), role))
		}
	}
	brokers, _ := party.ParseBrokers(url) // Create has checked the address
	address := brokers[0]
	switch {
	case spec.Replicas > 1:
		steps = append(steps, "Write the accounts for your NATS cluster: ehrshare nats-config --founders --out ehrshare.conf"+dirFlag)
		if local != nil {
			steps = append(steps, "Once the cluster runs with them: ehrshare serve "+strings.Join(local, " ")+dirFlag)
		}
	case party.NeedsTLS(address) || spec.RootCA != "":
		listen := ""
		if !party.Loopback(address.Hostname()) {
			listen = " --listen 0.0.0.0:" + cmp.Or(address.Port(), "4222")
		}
		steps = append(steps, fmt.Sprintf("On %s, with its certificate and key, run: ehrshare serve%s --tls-cert broker.pem --tls-key broker.key%s", address.Hostname(), listen, dirFlag))
	case steps == nil:
		steps = []string{"ehrshare serve" + dirFlag}
	default:
		steps = append(steps, "Here, run: ehrshare serve"+dirFlag)
	}
	if !deploy.Exists(layout.Party(deploy.Operator)) {
		steps = append(steps, fmt.Sprintf("Copy %s into the operator's own folder, and name that folder with --dir in the operator's commands.", layout.Manifest()))
		for _, f := range spec.Functions {
			f.Definition.Precision = spec.Precision
			steps = append(steps, "Once the deployment runs, the operator runs: "+functionAddLine(f))
		}
	}
	return steps
}

func (a *app) printNextSteps(steps []string) {
	if len(steps) == 1 {
		a.say("Next: %s", steps[0])
		return
	}
	a.say("Next:")
	for i, step := range steps {
		a.say("  %d. %s", i+1, step)
	}
}
