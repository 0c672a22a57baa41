package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/schema"
)

// shownTerms is how many of a function's weights a table shows.
const shownTerms = 6

// parseWeights reads terms of the form COLUMN=WEIGHT. A column's name may itself contain "=".
func parseWeights(terms []string) (d dataset.Definition, err error) {
	d.Weights = map[string]string{}
	for _, term := range terms {
		at := strings.LastIndexByte(term, '=')
		if at < 1 || at == len(term)-1 {
			return d, invalid("%q is not COLUMN=WEIGHT, as in age=0.04", term)
		}
		column := strings.TrimSpace(term[:at])
		weight := term[at+1:]
		intercept := strings.EqualFold(column, "intercept")
		switch {
		case d.Weights[column] != "", intercept && d.Intercept != "":
			return d, invalid("%q has two weights; keep one", column)
		case intercept:
			d.Intercept = weight
		default:
			d.Weights[column] = weight
		}
	}
	return d, nil
}

// functionAddLine returns the command line that defines f, for the user to run.
func functionAddLine(f client.NamedDefinition) string {
	d := f.Definition
	args := []string{"ehrshare", "function", "add", f.Name}
	for _, column := range slices.Sorted(maps.Keys(d.Weights)) {
		args = append(args, column+"="+d.Weights[column])
	}
	options := []struct{ prefix, value string }{
		{"intercept=", d.Intercept},
		{"--file=", d.File},
		{"--column=", d.Column},
		{"--precision=", d.Precision},
		{"--link=", d.Link},
		{"--baseline=", d.Baseline},
		{"--min-overlap=", d.MinOverlap},
	}
	for _, option := range options {
		if option.value != "" {
			args = append(args, option.prefix+option.value)
		}
	}
	if d.Log {
		args = append(args, "--log")
	}
	return strings.Join(each(args, shellQuote), " ")
}

// describeAccuracy completes the sentence "The results are ...".
func describeAccuracy(errorBound string) string {
	if errorBound == "" {
		return "exact"
	}
	return "within " + errorBound
}

func (a *app) functionTable(columns []schema.Column, functions []client.Function) {
	rows := [][]string{{"FUNCTION", "RESULTS", "WEIGHTS"}}
	for _, f := range functions {
		var terms []string
		for _, c := range columns {
			if weight, used := f.Weights[c.Name]; used {
				terms = append(terms, c.Name+"="+weight)
			}
		}
		if len(terms) > shownTerms {
			terms = append(terms[:shownTerms], fmt.Sprintf("(and %d more)", len(terms)-shownTerms))
		}
		if f.Intercept != "" {
			terms = append(terms, "intercept="+f.Intercept)
		}
		if f.Link != "" {
			link := strings.TrimSuffix(f.Link+" "+f.Baseline, " ")
			terms = append(terms, "("+link+")")
		}
		if f.Retired {
			f.Name += " (retired)"
		}
		rows = append(rows, []string{f.Name, describeAccuracy(f.ErrorBound), strings.Join(terms, " ")})
	}
	a.table(rows)
}

func (a *app) functionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "function add|list|retire",
		Short:   "Define, list and retire weighted sums",
		Args:    takes(0, 0),
		Example: "  ehrshare function add risk age=0.04 sbp=0.02\n  ehrshare function list",
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.functionAddCommand(), a.functionListCommand(), a.functionRetireCommand())
	return cmd
}

func (a *app) functionListCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "list",
		Short:             "List the functions, or an institution's own",
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		Example:           "  ehrshare function list\n  ehrshare function list --json    # with every weight",
		RunE: func(cmd *cobra.Command, _ []string) error {
			functions, err := a.client.Functions(cmd.Context())
			if err != nil {
				return err
			}
			deployment, err := a.client.Deployment()
			if err != nil {
				return err
			}
			a.functionTable(deployment.Columns, functions)
			emit(&a.printer, map[string][]client.Function{"functions": functions})
			return nil
		},
	}
}

func (a *app) functionRetireCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "retire NAME",
		Short: "End new grants of a function",
		Long: `Refuse new grants of a function, for good. Rights that are held go on until they
are revoked. The function stays in the history, and in the guard's memory.`,
		Example:           "  ehrshare function retire risk",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeFrom(functionNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			r, err := a.client.Retire(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if r.Changed {
				a.say("Retired %s.", r.Function)
			} else {
				a.say("%s is retired already.", r.Function)
			}
			if len(r.HeldBy) > 0 {
				a.warn("it is still held by %s; `ehrshare revoke` ends that", list(r.HeldBy))
			}
			emit(&a.printer, r)
			return nil
		},
	}
}

func (a *app) functionAddCommand() *cobra.Command {
	var definition dataset.Definition
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "add NAME [COLUMN=WEIGHT...]",
		Short: "Define a function",
		Long: `Define a weighted sum of the columns, from arguments or from a file. The name
"intercept" gives a constant to add. A definition never changes, and its
weights are visible to every party. Adding the same one again changes nothing.

A file may be a table of coefficients from R, SAS, SPSS, Stata or Python, or a
polygenic score from the PGS Catalog or for PLINK. --dry-run shows how it is read.

An exact result with many digits can give away the whole record. With
--precision P, every result is within ±P and its finer digits are noise. The
first such function starts a version.`,
		Example: `  ehrshare function add risk age=0.04 sbp=0.02 intercept=-3
  ehrshare function add mortality --file weights.csv --column mortality --precision 0.01
  ehrshare function add death --file odds-ratios.csv --log --link logit --dry-run`,
		Args:              takes(1, unlimited),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			terms, err := parseWeights(args[1:])
			if err != nil {
				return err
			}
			definition.Weights = terms.Weights
			definition.Intercept = terms.Intercept
			if dryRun {
				return a.preview(cmd.Context(), args[0], definition)
			}
			return a.define(cmd.Context(), args[0], definition)
		},
	}
	cmd.Flags().StringVar(&definition.File, "file", "", "a `table` with columns' names in its first column, or - for standard input")
	cmd.Flags().StringVar(&definition.Column, "column", "", "the `name` of the file's column of weights (default: found by its heading, or the second)")
	cmd.Flags().StringVar(&definition.Precision, "precision", "", "keep results within ±`P`, and make their finer digits noise")
	addModelFlags(cmd, &definition)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show the function as it would be kept, and define nothing")
	addSettings(cmd, &definition.Data, "id", "columns", "totals", "transpose", "long", "as-of", "dosage")
	return cmd
}

func (a *app) define(ctx context.Context, name string, d dataset.Definition) error {
	f, err := a.client.Define(ctx, name, d)
	if err != nil {
		return err
	}
	if f.Added {
		a.say("Defined %s. Its results are %s.", f.Name, describeAccuracy(f.ErrorBound))
	} else {
		a.say("%s is already defined with these weights.", f.Name)
	}
	if f.ErrorBound != "" && f.Precision == "" {
		a.warn("%s; `ehrshare function list` shows the weights as they were kept", whyInexact(f.Function))
	}
	emit(&a.printer, f)
	return nil
}

// whyInexact says why a function's results are not exact: noise, or rounding.
func whyInexact(f client.Function) string {
	if f.Noisy {
		return "each result is within ±" + f.ErrorBound + " of the exact one, and its finer digits are noise"
	}
	return dataset.Precision(schema.Function{ErrorBound: f.ErrorBound})
}
