package fhir

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/dataset/internal/latest"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// What a column can take from the Patient.
const (
	Age = "age"
	Sex = "sex"
)

// patients turns resources into columns.
type patients struct {
	asOf    time.Time
	columns []tabular.Column
	table   latest.Table
	// Each maps a code, alone or as system|code, to columns.
	observed, diagnosed map[string][]int

	count, undated, deceased int
	hasConditions            bool
	met                      map[int]bool // columns of conditions that someone has
}

func newPatients(q tabular.Query, asOf time.Time) (*patients, error) {
	if len(q.Columns) == 0 {
		return nil, errors.New("this is a FHIR export, which has no columns of its own; say what to take from it, as in sbp.code=8480-6 under columns")
	}
	p := &patients{asOf: asOf, columns: q.Columns, observed: map[string][]int{}, diagnosed: map[string][]int{}, met: map[int]bool{}}
	p.table.Units = true
	for i, c := range q.Columns {
		if _, err := p.table.AddColumn(c); err != nil {
			return nil, err
		}
		switch {
		case c.Origin.Patient == Age && asOf.IsZero():
			return nil, fmt.Errorf("%q is an age, which needs a day; set as-of, as in 2024-12-31", c.Name)
		case c.Origin.Conditions != nil:
			for _, code := range c.Origin.Conditions {
				p.diagnosed[code] = append(p.diagnosed[code], i)
			}
		case c.Origin.Patient == "":
			code := cmp.Or(c.Origin.Code, c.Name)
			p.observed[code] = append(p.observed[code], i)
		}
	}
	return p, nil
}

func columnsOf(byCode map[string][]int, c concept) (columns []int) {
	for _, coding := range c.Coding {
		code := strings.TrimSpace(coding.Code)
		columns = append(append(columns, byCode[code]...), byCode[coding.System+"|"+code]...)
	}
	return columns
}

// entry is a value for a column, before it is known whose it is.
type entry struct {
	column int
	value  latest.Value
}

func (p *patients) add(r *resource, file string, line int) error {
	id, known := r.patient()
	var entries []entry
	switch r.ResourceType {
	case "Patient":
		if id, known = strings.TrimSpace(r.ID), true; id == "" {
			return errors.New("the Patient has no id; export it with one")
		}
		var err error
		if entries, err = p.fromPatient(r); err != nil {
			return err
		}
	case "Condition":
		p.hasConditions = true
		for _, column := range columnsOf(p.diagnosed, r.Code) {
			entries = append(entries, entry{column, latest.Value{Text: "1"}})
		}
	default:
		for _, m := range append(r.Component, r.measurement) {
			for _, column := range columnsOf(p.observed, m.Code) {
				p.table.See(column)
				entries = append(entries, entry{column, m.value(p.columns[column].Origin.Unit)})
			}
		}
	}
	switch {
	case r.void():
		return nil
	case !known && entries != nil:
		return errors.New("its subject is not a reference such as Patient/123; export it with resolved references")
	case id == "":
		return nil
	case strings.ContainsRune(id, utf8.RuneError):
		return errors.New("the patient's id is not UTF-8; set encoding to the file's code page, such as windows-1252")
	}
	patient, err := p.table.Patient(id, line)
	p.count = max(p.count, patient+1)
	if err != nil || entries == nil {
		return err
	}
	at, dated := latest.ParseTime(strings.TrimSpace(r.time()))
	switch {
	case !dated && r.time() != "":
		return errors.New("its date is not written as FHIR asks, as in 2024-12-31T08:30:00Z; export it again")
	case !dated && r.ResourceType != "Patient":
		p.undated++
	case latest.After(at, p.asOf):
		return nil
	}
	for _, e := range entries {
		if e.value.Text == "" {
			continue
		}
		e.value.At, e.value.File, e.value.Line = at, file, line
		p.met[e.column] = true
		if err := p.table.Put(patient, e.column, e.value); err != nil {
			return err
		}
	}
	return nil
}

func (p *patients) fromPatient(r *resource) (entries []entry, err error) {
	if died, dated := latest.ParseTime(r.DeceasedDateTime); r.DeceasedBoolean || dated && !latest.After(died, p.asOf) {
		p.deceased++
	}
	for i, c := range p.columns {
		switch c.Origin.Patient {
		case Age:
			years, ok := age(strings.TrimSpace(r.BirthDate), p.asOf)
			if !ok {
				return nil, errors.New("birthDate is not written as FHIR asks, as in 1960-12-31; export it again")
			}
			p.table.See(i)
			entries = append(entries, entry{i, latest.Value{Text: years, Unit: c.Origin.Unit}})
		case Sex:
			p.table.See(i)
			if r.Gender != "unknown" {
				entries = append(entries, entry{i, latest.Value{Text: r.Gender}})
			}
		}
	}
	return entries, nil
}

// age is in whole years. It is empty for someone not yet born, and where a birth
// date without its day or month leaves it open.
func age(birthDate string, on time.Time) (text string, ok bool) {
	first, ok := latest.ParseTime(birthDate)
	if !ok {
		return "", birthDate == ""
	}
	last := first
	switch len(birthDate) {
	case len("2006"):
		last = first.AddDate(1, 0, -1)
	case len("2006-01"):
		last = first.AddDate(0, 1, -1)
	}
	years := func(born time.Time) int {
		if cmp.Or(cmp.Compare(on.Month(), born.Month()), cmp.Compare(on.Day(), born.Day())) < 0 {
			return on.Year() - born.Year() - 1
		}
		return on.Year() - born.Year()
	}
	if years(last) < 0 || years(first) != years(last) {
		return "", true
	}
	return strconv.Itoa(years(first)), true
}

func (p *patients) layout() (*tabular.Layout, error) {
	var notes []string
	for i, c := range p.columns {
		if c.Origin.Conditions == nil || !p.hasConditions {
			continue
		}
		if !p.met[i] {
			notes = append(notes, fmt.Sprintf("no patient has a Condition that makes %q 1; check its codes", c.Name))
		}
		// Any Condition is later than this, even one with no date.
		for patient := range p.count {
			if err := p.table.Put(patient, i, latest.Value{Text: "0", At: time.Time{}.AddDate(-2, 0, 0), File: "the export", Line: 1}); err != nil {
				return nil, err
			}
		}
	}
	if p.undated > 0 {
		notes = append(notes, words.Count(p.undated, "resource")+" with no date counted as older than all others")
	}
	if p.deceased > 0 {
		notes = append(notes, fmt.Sprintf("the records include %s who had died", words.Count(p.deceased, "patient")))
	}
	l, err := p.table.Layout()
	if err != nil {
		return nil, err
	}
	l.Notes, l.Hint = append(l.Notes, notes...), p.hint
	return l, nil
}

func (p *patients) hint(name string) string {
	switch i := slices.IndexFunc(p.columns, func(c tabular.Column) bool { return c.Name == name }); {
	case i < 0:
	case p.columns[i].Origin.Patient != "":
		return "; the export has no Patient resources, so name the folder that holds all its files"
	case p.columns[i].Origin.Conditions != nil:
		return fmt.Sprintf("; the export has no Condition resources, so name the folder that holds all its files, or set %s.missing=zero under columns", name)
	case p.columns[i].Origin.Code != "":
		return fmt.Sprintf("; no Observation has the code %q, so correct %s.code under columns, name the folder that holds all the export's files, or set %[2]s.missing if no patient has it", p.columns[i].Origin.Code, name)
	}
	return fmt.Sprintf("; this is a FHIR export, so set %s.code, %[1]s.condition or %[1]s.patient under columns", name)
}
