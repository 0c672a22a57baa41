package scenario

import (
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/sim/synthetic"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// maxSyntheticRows is a gigabyte of table.
const maxSyntheticRows = 10_000_000

// madeUp is a table as `sim generate` would print it.
type madeUp struct {
	Rows int `yaml:"rows"`
	Seed int `yaml:"seed"`
}

func (m *madeUp) check(line int) error {
	if m.Rows < 1 || m.Rows > maxSyntheticRows || m.Seed < 0 {
		return at(line, "synthetic needs from 1 to %s rows, and a seed that is not negative, as in {rows: 1000, seed: 1}", words.Grouped(maxSyntheticRows))
	}
	return nil
}

func (u *upload) source() string {
	if u.Synthetic != nil {
		return "a synthetic table"
	}
	return filepath.Base(u.File)
}

// open reads an upload's table. A synthetic one has a form of its own, so of the scenario's data it takes only the columns.
func (s *scenario) open(u *upload, formulas []*dataset.Formula) (*dataset.Table, error) {
	m := u.Synthetic
	if m == nil {
		return dataset.Open(s.input(u.File), u.options)
	}
	options := dataset.Options{ID: "patient", Columns: map[string]dataset.ColumnOptions{}}
	maps.Copy(options.Columns, s.options.Columns)
	if _, set := options.Columns["sex"]; !set && slices.ContainsFunc(formulas, weighsSex) {
		options.Columns["sex"] = dataset.ColumnOptions{Codes: map[string]string{"female": "0", "male": "1"}}
	}
	table, writer := io.Pipe()
	defer table.Close()
	go func() { writer.CloseWithError(synthetic.Write(writer, uint64(m.Seed), m.Rows)) }()
	return dataset.Read(fmt.Sprint("the synthetic table of seed ", m.Seed), table, options)
}

func weighsSex(f *dataset.Formula) bool {
	return slices.ContainsFunc(f.Terms, func(t dataset.Term) bool { return t.Column == "sex" })
}
