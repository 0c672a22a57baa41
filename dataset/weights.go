package dataset

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/dataset/internal/header"
	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/pgs"
	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/dataset/internal/spelling"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/dataset/internal/term"
	"github.com/ehrshare/ehrshare/dataset/internal/variant"
	"github.com/ehrshare/ehrshare/internal/number/probability"
)

var (
	interceptLabels = []string{"intercept", "(intercept)", "const", "constant", "(constant)", "_cons"}
	// levelHeadings stand over the levels of SAS's CLASS variables.
	levelHeadings = []string{"classval0", "level1"}
)

const (
	shownWeights = 4
	logDigits    = 15 // as many as a float64 is sure of
)

func logarithm(ratio number.Decimal) (number.Decimal, error) {
	n, err := number.Literal(strconv.FormatFloat(math.Log(ratio.Float()), 'g', logDigits, 64))
	if err != nil {
		return n, errors.New("a ratio is above 0, and this is not; leave log out if these are weights already")
	}
	return n, nil
}

// modelFile is a file of weights that is being read into a formula.
type modelFile struct {
	formula    *Formula
	definition Definition
	reader     *reader // of the weights, or of those of 0, 1 and 2 copies, or of all four
	scoring    *pgs.Columns

	namesAt, levelsAt int
	weightsAt         int // -1 if there are only weights per dosage
	others            []int

	shown, zeros []string
	levels       bool // some row has one under levelsAt
	negative     bool // some weight is
}

func (t *Table) readModel(f *Formula, d Definition) error {
	m := &modelFile{formula: f, definition: d}
	minOverlap, err := parseOverlap(d.MinOverlap)
	if err != nil {
		return err
	}
	if err := m.open(t); err != nil {
		return err
	}
	read := m.readTerm
	if m.scoring == nil {
		f.above = m.reader.layout.Above
	} else {
		read, f.score = m.readVariant, &score{minOverlap: minOverlap}
	}
	var refused refusals
	rowNumber := 0
	for in, err := range t.rows(m.reader.layout) {
		rowNumber++
		var record bool
		var problem string
		if err == nil {
			record, err = m.reader.record(in)
		}
		if record {
			problem, err = read(in)
		}
		if err != nil {
			return err
		}
		if problem != "" {
			refused.add(m.reader.refusal(rowNumber, in, -1, m.reader.fields[0].name, problem))
		}
		if refused.enough() {
			break
		}
	}
	switch {
	case refused.first != nil:
		return refused.err()
	case len(f.Terms) == 0 && (f.score == nil || len(f.score.variants) == 0):
		return t.wrap(tabular.ErrNoData)
	case m.scoring != nil && pgs.StatesRatios(m.reader.layout) && !m.negative && !d.Log && d.Column == "":
		return t.wrap(errors.New("its weight_type is a ratio and no weight is negative; set log to take their logarithms, or set column if they are logarithms already"))
	}
	m.describe()
	return nil
}

func (m *modelFile) open(t *Table) error {
	column := m.definition.Column
	find := header.ByWeights
	switch {
	case column != "":
		find = header.ByNames([]string{column}, t.options.Header)
	case t.options.Header != nil:
		find = header.ByNames(nil, t.options.Header)
	}
	l, err := t.locate(tabular.Query{Accept: func(l *tabular.Layout) error { return m.choose(l, t.options) }, Find: func(head []tabular.Row) (*tabular.Layout, error) {
		if l := pgs.Find(head); l != nil && t.options.Header == nil {
			return l, nil
		}
		return find(head)
	}})
	if err != nil {
		return err
	}
	m.reader = &reader{table: t, layout: l, id: -1, ofWeights: true}
	var positions []int
	if m.weightsAt >= 0 {
		positions = append(positions, m.weightsAt)
	}
	if m.scoring != nil && column == "" {
		positions = append(positions, m.scoring.Dosages...)
	}
	for _, position := range positions {
		name := spelling.Readings(l.Names[position])[0]
		if err := m.reader.addField(wantedColumn{name: name}, binding{position: position}, t.options.columnIndex()(name)); err != nil {
			return err
		}
		if m.reader.fields[0].missing.mean {
			return errors.New("missing: a weight cannot be filled in with the mean; use skip, zero or a number")
		}
	}
	return nil
}

// choose finds the columns of names and of weights.
func (m *modelFile) choose(l *tabular.Layout, o Options) (err error) {
	switch {
	case l.Gathered:
		return errors.New("this is a file of records; give the model's table of names and weights")
	case len(l.Data) == 0:
		return tabular.ErrNoData
	}
	m.scoring, m.others, m.namesAt = nil, nil, header.NamesColumn(l.Names, l.Data)
	if columns, ok := pgs.Recognize(l.Names); ok && !number.Is(l.Data[0].Cell(columns.Allele)) {
		m.scoring, m.namesAt = &columns, columns.Allele
	}
	m.levelsAt = slices.IndexFunc(l.Names, func(name string) bool { return slices.Contains(levelHeadings, header.Letters(name)) })
	if m.definition.Column != "" {
		at, err := bind(l, []string{m.definition.Column}, o.columnIndex())
		if err != nil {
			return err
		}
		if m.weightsAt = at[0]; m.weightsAt == m.namesAt {
			return header.ErrNoWeights
		}
		return nil
	}
	m.weightsAt, m.others, err = header.ChooseWeights(l, m.namesAt, m.definition.Log)
	if m.scoring != nil && m.scoring.Dosages != nil && (err != nil || slices.Contains(m.scoring.Dosages, m.weightsAt)) {
		m.weightsAt, m.others, err = -1, nil, nil
	}
	m.others = slices.DeleteFunc(m.others, func(at int) bool {
		return at == m.levelsAt || m.scoring != nil && header.MeaningOf(l.Names[at]) != header.Weight
	})
	return err
}

// weight returns nil for a row that is to be skipped, or that has a problem.
func (m *modelFile) weight(f *field, in *tabular.Row, name string) (_ *big.Rat, problem string, err error) {
	cell, err := m.reader.read(f, in)
	switch {
	case err != nil, cell.problem != "":
		return nil, cell.problem, err
	case cell.missing && f.missing.skip:
		return nil, "", nil
	case cell.missing && f.missing.fill:
		return f.missing.value.Rat(), "", nil
	case cell.missing && m.scoring == nil && string(number.Trim(in.Cell(f.position))) == ".":
		m.zeros = append(m.zeros, name) // as glmnet prints the terms that it dropped
		return nil, "", m.checkCount(len(m.zeros), pgs.MaxVariants, "dropped terms")
	case cell.missing:
		return nil, fmt.Sprintf("the weight of %s is missing; fill it in or remove the line, or set missing to skip or zero in the function's own data, which `function add` takes as flags", quote.Text(name)), nil
	}
	m.negative = m.negative || cell.value.Negative
	if m.definition.Log {
		if cell.value, err = logarithm(cell.value); err != nil {
			return nil, err.Error(), nil
		}
	}
	if len(m.shown) < shownWeights {
		m.shown = append(m.shown, spelling.Readings(name[:min(len(name), spelling.MaxName)])[0]+"="+cell.value.String())
	}
	return cell.value.Rat(), "", nil
}

func (m *modelFile) checkCount(n, limit int, what string) error {
	if n > limit {
		return m.reader.table.wrap(fmt.Errorf("there are more weights than the limit of %d %s; choose a sparser model", limit, what))
	}
	return nil
}

func (m *modelFile) readTerm(in *tabular.Row) (problem string, err error) {
	f, name := m.formula, string(number.Trim(in.Shown(m.namesAt)))
	intercept := slices.Contains(interceptLabels, spelling.Fold(name))
	if m.levelsAt >= 0 && !intercept {
		if level := number.Trim(in.Cell(m.levelsAt)); len(level) > 0 {
			name, m.levels = term.Name(name, string(level)), true
		}
	}
	weight, problem, err := m.weight(&m.reader.fields[0], in, name)
	switch {
	case weight == nil:
		return problem, err
	case name == "":
		return "the weight has no column's name before it", nil
	case intercept && f.Intercept != nil:
		return "this is a second intercept; keep one", nil
	case intercept:
		f.Intercept = weight
	default:
		f.Terms = append(f.Terms, Term{name, weight})
	}
	return "", m.checkCount(len(f.Terms), MaxColumns, "columns")
}

func (m *modelFile) readVariant(in *tabular.Row) (problem string, err error) {
	v, err := m.scoring.Variant(in)
	if err != nil {
		return "", m.reader.table.wrap(fmt.Errorf("line %d: %w", in.Line, err))
	}
	fields := m.reader.fields
	if n := len(fields); n >= 3 && (n == 3 || !m.reader.table.options.missingTest()(number.Trim(in.Cell(fields[n-2].position)))) {
		fields = fields[n-3:]
	} else {
		fields = fields[:1]
	}
	var weights []*big.Rat
	for i := range fields {
		weight, problem, err := m.weight(&fields[i], in, variant.Name(v, false))
		if weight == nil {
			return problem, err
		}
		weights = append(weights, weight)
	}
	s := m.formula.score
	if len(weights) == 1 {
		s.variants = append(s.variants, scoredVariant{parts: []scorePart{{v, weights[0]}}})
	} else {
		s.variants = append(s.variants, perDosage(v, weights))
	}
	return "", m.checkCount(len(s.variants), pgs.MaxVariants, "variants")
}

// describe says what was read, since a definition is for good.
func (m *modelFile) describe() {
	f, l := m.formula, m.reader.layout
	note := func(format string, args ...any) { f.notes = append(f.notes, f.note(format, args...)) }
	heading := func(at int) string {
		if header.Headless(l) || l.Names[at] == "" {
			return strconv.Itoa(at + 1)
		}
		return quote.Text(spelling.Readings(l.Names[at])[0])
	}
	from, first := "the columns for 0, 1 and 2 copies", strings.Join(m.shown, " ")
	if m.weightsAt >= 0 {
		from = "column " + heading(m.weightsAt)
	}
	if m.definition.Log {
		from = "the logarithms of " + from
	}
	note("the weights are from %s of %s, and start %s", from, m.reader.table.name, first)
	if len(m.others) > 0 {
		var others []string
		for _, at := range m.others[:min(len(m.others), shownWeights)] {
			others = append(others, heading(at))
		}
		note("column %s could be meant too; if so, set column", strings.Join(others, " or "))
	}
	if m.weightsAt >= 0 && !m.definition.Log && !header.Headless(l) && header.MeaningOf(l.Names[m.weightsAt]) == header.Ratio {
		note("that heading is a ratio's, and ratios multiply; set log unless you mean to add them")
	}
	if m.zeros != nil {
		note(`"." is taken as 0, for %s`, quote.List(m.zeros))
	}
	if m.levels {
		note("levels are taken as 0 or 1, which is right only for a model fitted with PARAM=REF or PARAM=GLM")
	}
	if f.link == probability.Logit && f.Intercept == nil {
		note("it has no intercept, without which probabilities are seldom right")
	}
}
