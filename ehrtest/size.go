package ehrtest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/suites"
)

// The size of a column for which Config.Data gives none.
const (
	defaultMax      = "100000"
	defaultDecimals = 3
)

// size plans a deployment that fits the functions and the columns.
func (cfg Config) size() (*dataset.Plan, error) {
	formulas, err := cfg.formulas()
	if err != nil {
		return nil, err
	}
	sizing := dataset.Sizing{Formulas: formulas, Options: cfg.Data, Strict: cfg.Strict}
	sizing.Options.Columns = cfg.columns(formulas)
	planner, err := suites.Choose(deploymentName, cfg.Suite, cfg.Insecure)
	if err != nil {
		return nil, err
	}
	plan, err := dataset.Size(sizing, planner)
	return plan, suites.Advise(cfg.Suite, err)
}

// formulas loads the Functions and the Definitions, in the order of their names.
func (cfg Config) formulas() (formulas []*dataset.Formula, err error) {
	definitions := map[string]dataset.Definition{}
	maps.Copy(definitions, cfg.Definitions)
	for name, weights := range cfg.Functions {
		if _, twice := definitions[name]; twice {
			return nil, fmt.Errorf("%q is in both Functions and Definitions; keep one", name)
		}
		definitions[name] = dataset.Definition{Weights: weights}
	}
	for _, name := range slices.Sorted(maps.Keys(definitions)) {
		formula, err := definitions[name].Load(name)
		if err != nil {
			return nil, err
		}
		formulas = append(formulas, formula)
	}
	return formulas, nil
}

// columns returns the columns of Data and those that the formulas name, each with a size.
func (cfg Config) columns(formulas []*dataset.Formula) map[string]dataset.ColumnOptions {
	columns := map[string]dataset.ColumnOptions{}
	maps.Copy(columns, cfg.Data.Columns)
	for _, formula := range formulas {
		for _, term := range formula.Terms {
			if _, listed := columns[term.Column]; !listed && !isLevel(term.Column, cfg.Data) {
				columns[term.Column] = dataset.ColumnOptions{}
			}
		}
	}
	for name, c := range columns {
		sized := c.Max != "" || c.Codes != nil || c.Levels != nil || c.Patient == "sex"
		if !sized {
			c.Max = defaultMax
			c.Decimals = cmp.Or(c.Decimals, new(defaultDecimals))
			columns[name] = c
		}
	}
	return columns
}

// isLevel reports whether a term mentions a category, whose levels then size it.
func isLevel(term string, data dataset.Options) bool {
	for name, c := range data.Columns {
		if c.Levels != nil && strings.Contains(strings.ToLower(term), strings.ToLower(name)) {
			return true
		}
	}
	return false
}
