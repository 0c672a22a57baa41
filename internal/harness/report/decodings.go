package report

import (
	"fmt"

	"github.com/ehrshare/ehrshare/internal/text/words"
)

// decodingTable is one Decoding, with each guessed cell under the true one.
type decodingTable struct {
	Class, Caption, Finding string
	Columns                 []string
	Span                    int // the columns, and the one of row headings
	Rows                    []guessRows
}

type guessRows struct {
	ID, Result string
	True       []string
	Decoded    []guessedCell
}

type guessedCell struct {
	Text  string
	Right bool
}

func decodingTables(decodings []Decoding) (tables []decodingTable) {
	for _, d := range decodings {
		t := decodingTable{
			Class: "valid", Columns: d.Columns, Span: len(d.Columns) + 1,
			Caption: fmt.Sprintf("%s holds %s, with no precision", name(d.Institution), name(d.Function)),
			Finding: fmt.Sprintf("%s of %s recovered", words.Grouped(d.Recovered), count(d.Records, "record")),
		}
		if d.Precision != "" {
			t.Caption = fmt.Sprintf("%s holds %s, at the precision %s", name(d.Institution), name(d.Function), d.Precision)
		}
		if 100*d.Recovered >= d.Records {
			t.Class = "leaky"
		}
		for _, g := range d.Guesses {
			rows := guessRows{ID: name(g.ID), Result: g.Result, True: g.True}
			for i, text := range g.Decoded {
				rows.Decoded = append(rows.Decoded, guessedCell{text, text == g.True[i]})
			}
			t.Rows = append(t.Rows, rows)
		}
		tables = append(tables, t)
	}
	return tables
}
