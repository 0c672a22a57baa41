// Package dataset turns tables and weights, as people really have them, into the
// integers that a suite encrypts, and turns results back into decimals.
//
// [Size] plans a deployment's columns from sample tables and formulas.
// [Formula.Compile] fits a later function to those columns. [Table.Check] reads a
// whole table against them, after which [Checked.Records] streams it.
// [ResultWriter] writes what an institution computed.
//
// The reader takes delimited text, gzip and .xlsx, whether wide, long or with genes
// as rows; FHIR bulk exports; and VCF and PLINK files. It refuses what is ambiguous,
// and names the setting of [Options] that settles it. An error may quote text
// from a wide table, so it is for the table's owner only; it never holds a number
// from a record.
package dataset

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/ehrshare/ehrshare/dataset/internal/fixed"
	"github.com/ehrshare/ehrshare/dataset/internal/source"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/internal/text/words"
)

// MaxColumns is the most columns that a deployment can have: 1,024. A table may
// have more, which are not used.
const MaxColumns = fixed.MaxColumns

// ErrChanged marks a file whose bytes differ from those that were read before.
var ErrChanged = source.ErrChanged

// Table is a file of records, which can be read any number of times, though not
// by two goroutines at once.
type Table struct {
	name    string
	options Options
	source  *source.Source // nil for a folder
	format  tabular.Source
}

// Open opens the table at path, or on standard input if path is "-". The path may
// be the folder of a FHIR export, or a PLINK .bed with its .bim and .fam beside it.
func Open(path string, options Options) (*Table, error) {
	if path == "-" {
		return Read("standard input", os.Stdin, options)
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return openFolder(path, options)
	case info.Mode().IsRegular():
		return newTable(path, path, options, func() (*source.Source, error) { return source.File(path), nil })
	}
	pipe, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer pipe.Close()
	return Read(path, pipe, options)
}

// Read reads r to its end, and calls it name in messages. What does not fit in a
// little memory goes to a temporary file, under a key that is never stored.
func Read(name string, r io.Reader, options Options) (*Table, error) {
	return newTable(name, "", options, func() (*source.Source, error) { return source.Spool(r) })
}

// newTable is given no path for a stream.
func newTable(name, path string, options Options, open func() (*source.Source, error)) (*Table, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	t := &Table{name: name, options: options}
	var err error
	if t.source, err = open(); err != nil {
		return nil, t.wrap(err)
	}
	if t.format, err = openFormat(t.source, path, options); err != nil {
		return nil, errors.Join(t.wrap(err), t.Close())
	}
	return t, nil
}

// Name is the table's path, or the name given to Read.
func (t *Table) Name() string { return t.name }

// Close releases the temporary copy, if there is one.
func (t *Table) Close() error {
	if t.source == nil {
		return nil
	}
	return t.source.Close()
}

func (t *Table) wrap(err error) error { return fmt.Errorf("%s: %w", t.name, err) }

// CellError is the first cell of a table that cannot be used.
type CellError struct {
	File    string
	Row     int // among the rows of data, from 1
	Line    int // in the file, or the row's number in a workbook
	Column  string
	Problem string // with what to do about it
	More    int    // how many other cells were refused; counting stops at 100,000
}

func (e *CellError) Error() string {
	text := fmt.Sprintf("%s: row %d (line %d), column %q: %s", e.File, e.Row, e.Line, e.Column, e.Problem)
	if e.More >= maxRefusals {
		text += fmt.Sprintf(" (and at least %s refused)", words.Count(e.More, "more cell"))
	} else if e.More > 0 {
		text += fmt.Sprintf(" (and %s refused)", words.Count(e.More, "more cell"))
	}
	return text
}
