package metrics

import (
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/text/spreadsheet"
)

// File is one of the files that a Run is written to.
type File struct {
	Name  string
	Write func(io.Writer) error
}

// Files are metrics.json, and a CSV for each of its keys.
func (r Run) Files() []File {
	r.Revocations, r.Operations, r.Parties, r.Gains = listed(r.Revocations), listed(r.Operations), listed(r.Parties), listed(r.Gains)
	return []File{
		{"metrics.json", func(w io.Writer) error {
			encoder := json.NewEncoder(w)
			encoder.SetIndent("", " ")
			return encoder.Encode(r)
		}},
		{"revocations.csv", table(r.Revocations)}, {"operations.csv", table(r.Operations)}, {"parties.csv", table(r.Parties)},
		{"gains.csv", table(r.Gains)}, {"totals.csv", table([]Totals{r.Totals})},
	}
}

// listed is never nil, so that an empty list is [] in JSON.
func listed[Row any](rows []Row) []Row { return append([]Row{}, rows...) }

func table[Row any](rows []Row) func(io.Writer) error {
	return func(w io.Writer) error {
		var keys []string
		for field := range reflect.TypeFor[Row]().Fields() {
			keys = append(keys, field.Tag.Get("json"))
		}
		err := WriteRow(w, keys)
		for i := 0; err == nil && i < len(rows); i++ {
			var cells []string
			for _, value := range reflect.ValueOf(rows[i]).Fields() {
				cells = append(cells, cell(value))
			}
			err = WriteRow(w, cells)
		}
		return err
	}
}

// cell is empty for null.
func cell(v reflect.Value) string {
	switch v = reflect.Indirect(v); {
	case !v.IsValid():
		return ""
	case v.CanFloat():
		return strconv.FormatFloat(v.Float(), 'f', -1, 64)
	}
	return fmt.Sprint(v)
}

// WriteRow writes one line of a CSV.
func WriteRow(w io.Writer, cells []string) error {
	safe := make([]string, len(cells))
	for i, text := range cells {
		safe[i] = spreadsheet.Cell(text)
	}
	_, err := io.WriteString(w, strings.Join(safe, ",")+"\n")
	return err
}

// Figure is one of the Totals.
type Figure struct {
	Key, Unit, About string
	Text             string // empty if it was not measured
	Value            float64
}

// Figures lists the totals in order.
func (t Totals) Figures() (figures []Figure) {
	for field, value := range reflect.ValueOf(t).Fields() {
		f := Figure{Key: field.Tag.Get("json"), Unit: field.Tag.Get("unit"), About: field.Tag.Get("about"), Text: cell(value)}
		f.Value, _ = strconv.ParseFloat(f.Text, 64) // 0 for an empty one
		figures = append(figures, f)
	}
	return figures
}
