package dataset

import (
	"fmt"
	"iter"
	"slices"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/dataset/internal/spelling"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/dataset/internal/term"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// locate finds the header. In a workbook, q.Accept says which sheets could be meant.
func (t *Table) locate(q tabular.Query) (*tabular.Layout, error) {
	l, err := locateIn(t.format, q)
	if err != nil {
		return nil, t.wrap(err)
	}
	return l, nil
}

func locateIn(format tabular.Source, q tabular.Query) (*tabular.Layout, error) {
	l, err := format.Locate(q)
	if err == nil {
		err = q.Accept(l)
	}
	if err == nil && l.Stray > 0 {
		err = fmt.Errorf("line %d looks like data but is above the header; set skip-lines to %[1]d to leave it out, or set header if the file has none", l.Stray)
	}
	return l, err
}

// rows yields the rows of data, and puts the table's name on an error.
func (t *Table) rows(l *tabular.Layout) iter.Seq2[*tabular.Row, error] {
	return func(yield func(*tabular.Row, error) bool) {
		for r, err := range l.Rows {
			if err != nil {
				err = t.wrap(err)
			}
			if !yield(r, err) {
				return
			}
		}
	}
}

// bind returns the position of each wanted column.
func bind(l *tabular.Layout, wanted []string, settings func(string) ColumnOptions) ([]int, error) {
	index := spelling.NewIndex(l.Names)
	positions := make([]int, len(wanted))
	var absent []string
	for i, name := range wanted {
		found := index.Find(name)
		switch position := settings(name).Position; {
		case l.Gathered && len(found) > 1:
			return nil, fmt.Errorf("the file has %q more than once; keep one, or merge them", name)
		case l.Gathered && len(found) == 0:
			absent = append(absent, name)
		case l.Gathered:
			positions[i] = found[0]
		case position > len(l.Names):
			return nil, fmt.Errorf("%s.position is %d, but there are only %s", name, position, words.Count(len(l.Names), "column"))
		case position > 0:
			positions[i] = position - 1
		case len(found) > 1:
			return nil, fmt.Errorf("columns %d and %d are both named %q; set %s.position under columns to the one that you mean", found[0]+1, found[1]+1, name, name)
		case len(found) == 1:
			positions[i] = found[0]
		default:
			absent = append(absent, name)
		}
	}
	if absent == nil {
		return positions, nil
	}
	return nil, absentError(l, absent)
}

func absentError(l *tabular.Layout, absent []string) error {
	name := absent[0]
	hint := term.Advice(name)
	switch {
	case hint != "":
	case l.Hint != nil:
		hint = l.Hint(name)
	case slices.ContainsFunc(l.Data, func(r tabular.Row) bool { return spelling.Fold(string(r.Cell(0))) == spelling.Fold(name) }):
		hint = "; a row has that name, so set transpose if the samples are the columns"
	default:
		hint = spelling.SuggestInHeader(name, l.Names, func(position int) bool {
			return slices.ContainsFunc(l.Data, func(r tabular.Row) bool { return number.Is(r.Cell(position)) })
		})
	}
	if len(absent) > 1 {
		hint += "; also absent: " + quote.List(absent[1:])
	}
	return fmt.Errorf("there is no column %q%s", name, hint)
}
