package dataset

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/dataset/internal/spelling"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
)

// field reads the cells of one column.
type field struct {
	name     string
	position int
	missing  policy
	mark     byte                      // as set; 0 leaves it to the evidence
	settled  [2]byte                   // the decimal mark that the evidence gives for 1.234 and for 1,234
	codes    map[string]number.Decimal // by labelKey
	numbered bool                      // some label is a number, so no other number can be trusted
	na       map[string]bool           // by labelKey
	labels   map[string]meaning
	derived  *derivation                                          // nil for a cell that is taken as it is
	value    func(*reader, *field, *tabular.Row) (meaning, error) // read or derive
	plain    bool                                                 // a number in it is that number
	round    bool                                                 // the holder has asked for it
	quotable bool                                                 // its cells are no record's, so a message may show one
}

// meaning is what a cell holds: a value, nothing, or a problem.
type meaning struct {
	value   number.Decimal
	missing bool
	problem string
}

// maxLabels bounds the memory for a column's remembered spellings.
const maxLabels = 64

var (
	missingLabels = []string{"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "(null)", "none", "nil", "missing", "?", ".", "-", "--", `\n`}
	// sheetErrors stand in the place of a value, and say nothing of a record.
	sheetErrors = []string{"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", tabular.Uncalculated}
	truthLabels = map[string]uint64{"yes": 1, "y": 1, "true": 1, "checked": 1, "no": 0, "n": 0, "false": 0, "unchecked": 0}
)

// isMissingLabel takes a folded label. Stata and SAS have .a to .z, and SAS also ._
func isMissingLabel(key string) bool {
	return slices.Contains(missingLabels, key) || len(key) == 2 && key[0] == '.' && (key[1] == '_' || key[1] >= 'a' && key[1] <= 'z')
}

// missingTest tells a missing cell, for those who read cells with no field.
func (o Options) missingTest() func(cell []byte) bool {
	na := map[string]bool{}
	for _, label := range o.NA {
		na[labelKey(label)] = true
	}
	return func(cell []byte) bool {
		return len(cell) <= 2*spelling.MaxName && (isMissingLabel(spelling.Fold(string(cell))) || len(na) > 0 && na[labelKey(string(cell))])
	}
}

func (r *reader) addField(c wantedColumn, at binding, own ColumnOptions) error {
	options := r.table.options
	f := field{name: c.name, position: at.position, derived: at.derived, round: own.Round, quotable: r.ofWeights, labels: map[string]meaning{}, na: map[string]bool{}}
	var err error
	if f.codes, err = parseCodes(c.codes); err != nil {
		return fmt.Errorf("column %q: %w", c.name, err)
	}
	// Validate has passed the settings.
	f.missing, _ = parsePolicy(cmp.Or(own.Missing, options.Missing))
	f.mark, _ = parseMark(cmp.Or(own.DecimalMark, options.DecimalMark))
	local, _ := parseCodes(own.Codes)
	maps.Copy(f.codes, local)
	for label := range f.codes {
		f.numbered = f.numbered || number.Is([]byte(label))
	}
	for _, label := range options.NA {
		f.na[labelKey(label)] = true
	}
	if f.value = (*reader).read; f.derived != nil {
		f.value = (*reader).derive
	}
	f.plain = f.derived == nil && len(f.na) == 0 && !f.numbered
	r.fields = append(r.fields, f)
	return nil
}

// read returns what the field's cell holds. The error is for the file as a whole.
func (r *reader) read(f *field, in *tabular.Row) (meaning, error) {
	cell, mark := number.Trim(in.Cell(f.position)), f.mark
	switch in.Kind(f.position) {
	case tabular.NumberCell:
		mark = '.'
	case tabular.DateCell:
		return meaning{problem: "the cell is a date or time; format it as a number if it is one"}, nil
	case tabular.CodeCell:
		if code, ok := f.codes[labelKey(string(cell))]; ok {
			return meaning{value: code}, nil
		}
		return meaning{problem: fmt.Sprintf("the value is a code that the column does not have; give it a number in %s.codes under columns", f.name)}, nil
	}
	if len(cell) == 0 && len(f.codes) == 0 {
		return meaning{missing: true}, nil
	}
	n, v := number.Parse(cell, mark)
	if v == number.Ambiguous {
		comma := bytes.ContainsAny(cell, ",，")
		if f.settled[number.OneIf(comma)] == 0 {
			if err := r.settle(f, comma); err != nil {
				return meaning{}, err
			}
		}
		if mark = f.settled[number.OneIf(comma)]; mark == unsettled {
			return meaning{problem: ambiguity(comma)}, nil
		}
		n, v = number.Parse(cell, mark)
	}
	switch {
	case v == number.Oversize:
		return meaning{problem: "the number " + number.PastLimit}, nil
	case v == number.Invalid:
		return f.label(cell), nil
	case len(f.na) == 0 && !f.numbered:
		return meaning{value: n}, nil
	}
	key := n.String()
	if code, ok := f.codes[key]; ok {
		return meaning{value: code}, nil
	}
	if f.numbered && !f.na[key] {
		return meaning{problem: fmt.Sprintf("the number is not among the column's codes; add it to %s.codes under columns", f.name)}, nil
	}
	return meaning{value: n, missing: f.na[key]}, nil
}

// label reads a cell that is not a number.
func (f *field) label(cell []byte) meaning { return f.remembered(cell, f.interpret) }

func (f *field) remembered(cell []byte, interpret func(text string) meaning) meaning {
	m, ok := f.labels[string(cell)]
	if !ok {
		m = interpret(string(cell))
		if len(f.labels) < maxLabels && len(cell) <= spelling.MaxName {
			f.labels[string(cell)] = m
		}
	}
	return m
}

func (f *field) interpret(text string) meaning {
	if len(text) <= 2*spelling.MaxName {
		for _, reading := range spelling.Readings(text) {
			key := spelling.Fold(reading)
			if code, ok := f.codes[key]; ok {
				return meaning{value: code}
			}
			if f.na[key] || isMissingLabel(key) {
				return meaning{missing: true}
			}
			if value, ok := truthLabels[key]; ok && len(f.codes) == 0 {
				return meaning{value: number.Decimal{Digits: value}}
			}
		}
	}
	quoted := "the value"
	if f.quotable || slices.Contains(sheetErrors, text) {
		quoted = quote.Text(text)
	}
	switch {
	case number.Is([]byte(text)):
		return meaning{problem: fmt.Sprintf("the number is not written with the decimal mark %q; change decimal-mark, which can also be set for one column", string(f.mark))}
	case spelling.Fold(text) == spelling.Fold(f.name):
		return meaning{problem: "the header is repeated here; remove the line"}
	case len(f.codes) > 0:
		return meaning{problem: fmt.Sprintf("%s is not among the codes %s; correct it, or add it to %s.codes under columns",
			quoted, quote.List(slices.Sorted(maps.Keys(f.codes))), f.name)}
	case strings.HasPrefix(text, "(") && number.Is([]byte(strings.Trim(text, "()"))), strings.HasSuffix(text, "-") && number.Is([]byte(text[:len(text)-1])):
		return meaning{problem: "the number is in brackets or ends in a minus; if it is negative, write a minus before it"}
	}
	return meaning{problem: fmt.Sprintf("%s is not a number; correct it, list it under na if it means missing, or give it a number in %s.codes under columns", quoted, f.name)}
}
