package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/dataset/internal/spelling"
	"github.com/ehrshare/ehrshare/dataset/internal/term"
	"github.com/ehrshare/ehrshare/internal/number/probability"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

// Definition is a function as a user states it: with Weights or with a File.
type Definition struct {
	// Weights maps columns to decimals.
	Weights   map[string]string `yaml:"weights,omitempty"`
	Intercept string            `yaml:"intercept,omitempty"`
	// Precision, if set, is a decimal p above 0. Every result is then within ±p of
	// the exact one, and its finer digits are noise, so that they give no record away.
	Precision string `yaml:"precision,omitempty"`
	// File is a table with columns' names in its first column, or "-" for standard
	// input. A row named "intercept" or "(Intercept)" gives the intercept. It may
	// also be a polygenic score, as the PGS Catalog or PLINK has it.
	File string `yaml:"file,omitempty"`
	// Column names File's column of weights. The default is the one with a heading
	// such as "estimate", or else the one after the names.
	Column string `yaml:"column,omitempty"`
	// Data says how to read File.
	Data Options `yaml:"data,omitempty"`
	// Log says that the weights are ratios, such as odds ratios, and takes their logarithms.
	Log bool `yaml:"log,omitempty"`
	// Link is "logit" or "cox", for results that also come as a probability. A Cox
	// model needs Baseline: the share with no event, among those whose result is 0.
	Link     string `yaml:"link,omitempty"`
	Baseline string `yaml:"baseline,omitempty"`
	// MinOverlap is the least share of a polygenic score's variants that must match. The default is 0.75.
	MinOverlap string `yaml:"min-overlap,omitempty"`
}

// Formula is a weighted sum with its numbers exactly as they were written.
type Formula struct {
	Name      string
	Terms     []Term   // none for a polygenic score, whose columns depend on the variants at hand
	Intercept *big.Rat // nil means 0
	Precision *big.Rat // nil means none

	// above holds the first cell of each line that was taken for a title or header.
	// If one names a column, a weight was about to be lost.
	above []string
	notes []string // how its file was read

	link, baseline string
	score          *score // nil unless it is a polygenic one
}

// Term is one column's weight.
type Term struct {
	Column string
	Weight *big.Rat
}

// Load reads the definition's numbers.
func (d Definition) Load(name string) (*Formula, error) {
	f := &Formula{Name: name}
	if err := d.load(f); err != nil {
		return nil, f.wrap(err)
	}
	return f, nil
}

func (f *Formula) wrap(err error) error { return fmt.Errorf("function %q: %w", f.Name, err) }

func (d Definition) load(f *Formula) error {
	switch {
	case d.File != "" && len(d.Weights) > 0:
		return errors.New("it has both weights and a file; keep one")
	case d.File == "" && len(d.Weights) == 0:
		return errors.New("it needs weights or a file of them")
	case d.File == "" && d.Column != "":
		return errors.New("column chooses among a file's weights, but there is no file")
	}
	if d.Intercept != "" {
		n, err := number.Literal(d.Intercept)
		if err != nil {
			return fmt.Errorf("intercept: %w", err)
		}
		f.Intercept = n.Rat()
	}
	if d.Precision != "" {
		n, err := number.Literal(d.Precision)
		if err == nil {
			f.Precision, err = precision.Parse(n.String())
		}
		if err != nil {
			return fmt.Errorf("precision: %w", err)
		}
	}
	f.link, f.baseline = d.Link, d.Baseline
	if n, err := number.Literal(d.Baseline); err == nil {
		f.baseline = n.String()
	}
	if _, err := probability.NewLink(f.link, f.baseline); err != nil {
		return err
	}
	for _, column := range slices.Sorted(maps.Keys(d.Weights)) {
		n, err := number.Literal(d.Weights[column])
		if err == nil && d.Log {
			n, err = logarithm(n)
		}
		if err != nil {
			return fmt.Errorf("the weight of %q: %w", column, err)
		}
		f.Terms = append(f.Terms, Term{strings.TrimSpace(column), n.Rat()})
	}
	if d.File == "" {
		return nil
	}
	t, err := Open(d.File, d.Data)
	if err != nil {
		return err
	}
	defer t.Close()
	return t.readModel(f, d)
}

// Align returns the formula's weight for each column, in their order. A polygenic
// score may also need a constant, which is in the intercept that Compile gives.
func (f *Formula) Align(columns []schema.Column) ([]*big.Rat, error) {
	weights, _, err := f.weigh(columns)
	return weights, err
}

// weigh also returns the intercept that goes with the weights, which may be nil.
func (f *Formula) weigh(columns []schema.Column) (weights []*big.Rat, intercept *big.Rat, err error) {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	index := spelling.NewIndex(names)
	if err := f.checkAbove(index); err != nil {
		return nil, nil, err
	}
	weights = make([]*big.Rat, len(columns))
	for _, t := range f.Terms {
		found := index.Find(t.Column)
		if found == nil {
			found = levelColumns(t.Column, columns)
		}
		switch {
		case len(found) == 0:
			return nil, nil, f.wrap(fmt.Errorf("there is no column %s%s", quote.Text(t.Column), absentHint(t.Column, names)))
		case len(found) > 1:
			return nil, nil, f.wrap(fmt.Errorf("%q could be %q or %q; spell it as one of them", t.Column, names[found[0]], names[found[1]]))
		case weights[found[0]] != nil:
			return nil, nil, f.wrap(fmt.Errorf("column %q has two weights; keep one", names[found[0]]))
		}
		weights[found[0]] = t.Weight
	}
	for i, w := range weights {
		if w == nil {
			weights[i] = new(big.Rat)
		}
	}
	if f.score == nil {
		return weights, f.Intercept, nil
	}
	intercept, tally := f.score.weigh(columns, weights)
	if err := f.score.checkOverlap(tally); err != nil {
		return nil, nil, f.wrap(err)
	}
	return weights, intercept.Add(intercept, cmp.Or(f.Intercept, new(big.Rat))), nil
}

func absentHint(name string, columns []string) string {
	hint := cmp.Or(term.Advice(name), spelling.Suggest(name, columns))
	if !utf8.ValidString(name) {
		hint += "; the name is not UTF-8, so check the setting encoding"
	}
	return hint
}

// Notes say, for the user to read before the function is defined, which of its
// file's columns gave the weights, and how a score's variants match the columns.
func (f *Formula) Notes(columns []schema.Column) []string {
	notes := slices.Clone(f.notes)
	if f.score != nil {
		_, tally := f.score.weigh(columns, slices.Repeat([]*big.Rat{new(big.Rat)}, len(columns)))
		notes = append(notes, f.note("%s", tally))
	}
	return notes
}

func (f *Formula) note(format string, args ...any) string {
	return fmt.Sprintf("function %q: ", f.Name) + fmt.Sprintf(format, args...)
}

func (f *Formula) checkAbove(columns *spelling.Index) error {
	for _, name := range f.above {
		isTerm := slices.ContainsFunc(f.Terms, func(t Term) bool { return spelling.Fold(t.Column) == spelling.Fold(name) })
		if name != "" && !isTerm && (columns.Find(name) != nil || slices.Contains(interceptLabels, spelling.Fold(name))) {
			return f.wrap(fmt.Errorf("the file's line for %q has no number as its weight; give it one, or set column if that line is the header", name))
		}
	}
	return nil
}
