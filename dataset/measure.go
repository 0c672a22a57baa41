package dataset

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/sizing"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
)

// meanPlaces are kept of a mean, beyond which it is rounded. A dosage is small, and a score adds up hundreds.
const meanPlaces, dosageMeanPlaces = 2, 6

// measure also gives each column the unit that the samples state, if it has none.
func (s Sizing) measure(columns []wantedColumn, notes *[]string) ([]sizing.Need, error) {
	settings := s.Options.columnIndex()
	needs := make([]sizing.Need, len(columns))
	for i, c := range columns {
		own := c.settings(settings)
		n := sizing.Need{Name: c.name, Stated: sizing.Stated{Decimals: own.Decimals, Max: cmp.Or(c.max(), own.Max), Round: own.Round, Codes: c.codes}}
		if len(s.Samples) == 0 && n.Stated.Max == "" && len(c.codes) == 0 {
			return nil, fmt.Errorf("nothing says how large %q can be; give a sample table, or set %[1]s.max under columns", c.name)
		}
		codes, _ := parseCodes(c.codes) // Validate has passed the settings
		for _, code := range codes {
			n.Include(code)
		}
		missing, _ := parsePolicy(cmp.Or(own.Missing, s.Options.Missing))
		n.Include(missing.value)
		if missing.mean {
			n.Stated.Round = true
			n.Include(number.Decimal{Digits: 1, Exponent: -meanPlaces})
			if c.origin.Variant != nil {
				n.Include(number.Decimal{Digits: 1, Exponent: -dosageMeanPlaces})
			}
		}
		n.Open = len(codes) == 0 && c.max() == ""
		needs[i] = n
	}
	for _, t := range s.Samples {
		if err := t.measure(columns, needs, notes); err != nil {
			return nil, err
		}
	}
	for _, n := range needs {
		if limit, err := number.Literal(n.Stated.Max); err == nil && n.Largest.Exceeds(limit) {
			*notes = append(*notes, fmt.Sprintf("%q has values beyond its max of %s, which an upload will refuse", n.Name, n.Stated.Max))
		}
	}
	return needs, nil
}

// measure passes over missing cells: what to do about them is for each upload to say.
func (t *Table) measure(wanted []wantedColumn, needs []sizing.Need, notes *[]string) error {
	r, err := t.newReader(wanted)
	if err != nil {
		return err
	}
	var refused refusals
	var problems []CellError
	rowNumber := 0
	for in, err := range t.rows(r.layout) {
		rowNumber++
		record := false
		if err == nil {
			record, err = r.record(in)
		}
		if record && r.id >= 0 {
			r.identifier(in) // for its warning
		}
		skip := false
		problems = problems[:0]
		for i := 0; record && err == nil && i < len(needs); i++ {
			f := &r.fields[i]
			var m meaning
			switch m, err = f.value(r, f, in); {
			case m.problem != "":
				problems = append(problems, r.refusal(rowNumber, in, f.position, f.name, m.problem))
			case m.missing:
				skip = skip || f.missing.skip
			default:
				needs[i].Include(m.value)
				needs[i].Sample.Add(m.value.Float(), m.value.Places())
				needs[i].Cells++
				needs[i].Open = needs[i].Open || wanted[i].max() == "" && !f.numbered && number.Is(in.Cell(f.position))
			}
		}
		if err != nil {
			return errors.Join(refused.err(), err)
		}
		if skip {
			continue
		}
		for _, problem := range problems {
			refused.add(problem)
		}
		if refused.enough() {
			break
		}
	}
	if rowNumber == 0 {
		return t.wrap(tabular.ErrNoData)
	}
	for i, f := range r.fields {
		if origin := &wanted[i].origin; origin.Unit == "" && f.position < len(r.layout.Units) {
			origin.Unit = r.layout.Units[f.position]
		}
	}
	*notes = append(append(*notes, r.layout.Notes...), r.identifierNotes()...)
	return refused.err()
}
