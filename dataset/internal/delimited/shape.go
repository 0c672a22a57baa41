package delimited

import (
	"fmt"
	"iter"

	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// shape guards against rows whose cells have slid into the wrong columns.
type shape struct {
	layout *tabular.Layout
	width  int
	ragged bool
	first  struct{ line, cells int }
}

func (s *shape) check(r *tabular.Row) error {
	header := "the header"
	if s.layout.Given {
		header = "the setting header"
	}
	cells := len(r.Cells)
	switch {
	case s.first.line == 0 && !s.ragged && r.Used() == len(s.layout.Names)+1:
		return fmt.Errorf("line %d has %s but %s has %d; set row-names if each row starts with its name, put quotes around cells that hold the delimiter, or set delimiter, header or skip-lines",
			r.Line, words.Count(r.Used(), "cell"), header, len(s.layout.Names))
	case cells > len(s.layout.Names) && r.Used() > len(s.layout.Names):
		return fmt.Errorf("line %d has %s but %s has %d; put quotes around cells that hold the delimiter, or set delimiter, header or skip-lines",
			r.Line, words.Count(r.Used(), "cell"), header, len(s.layout.Names))
	case s.ragged:
	case cells < s.width:
		return fmt.Errorf("line %d has %s but %s has %d, so the file may be cut off; export it again, or set ragged if rows leave out their last cells",
			r.Line, words.Count(cells, "cell"), header, s.width)
	case s.first.line == 0:
		s.first.line, s.first.cells = r.Line, cells
	case cells != s.first.cells:
		return fmt.Errorf("line %d has %s but line %d has %d, so a cell may hold the delimiter; put quotes around it, or set ragged if rows only differ in empty cells at the end",
			r.Line, words.Count(cells, "cell"), s.first.line, s.first.cells)
	}
	return nil
}

// checked ends rows at the first that does not fit the header.
func checked(rows iter.Seq2[*tabular.Row, error], l *tabular.Layout, ragged bool) iter.Seq2[*tabular.Row, error] {
	return func(yield func(*tabular.Row, error) bool) {
		s := shape{layout: l, width: l.Width(), ragged: ragged}
		for r, err := range rows {
			if err == nil {
				err = s.check(r)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if !yield(r, nil) {
				return
			}
		}
	}
}
