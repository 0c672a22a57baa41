package dataset

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/dataset/internal/fixed"
	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/spelling"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Record is one row, ready to encrypt.
type Record = schema.Record

// ExactRecord is one row as it was written, with codes and missing cells filled
// in but nothing rounded.
type ExactRecord struct {
	ID    string
	Cells []*big.Rat
}

// Summary describes a table that passed its check.
type Summary struct {
	Rows    int // records that will be streamed
	Skipped int // rows left out, for a missing cell or as totals
	Filled  int // records in which a missing cell was given a value
	Rounded int // cells that had more places than their column keeps
	// RoundedColumns are the indexes of the columns that CheckRounding rounded, though the deployment did not plan to.
	RoundedColumns []int
	// Digest covers the identifiers and encoded values, in order. Files that give
	// the same records have the same digest, however they are written. It can
	// confirm a guess at the records, so keep it as private as they are.
	Digest [sha256.Size]byte
	// Notes say what was assumed, for the table's owner to read.
	Notes []string
	// LeftOut names the table's columns that the deployment has no use for. It is
	// empty for a format whose records are not its rows.
	LeftOut []string
	// Numbered says that records are labelled by row number, for want of an identifier.
	Numbered bool
}

// String is one line, such as "3658 rows (582 rows skipped)".
func (s Summary) String() string {
	var details []string
	if s.Skipped > 0 {
		details = append(details, words.Count(s.Skipped, "row")+" skipped")
	}
	if s.Filled > 0 {
		details = append(details, "missing cells filled in "+words.Count(s.Filled, "row"))
	}
	if s.Rounded > 0 {
		details = append(details, words.Count(s.Rounded, "cell")+" rounded")
	}
	if details == nil {
		return words.Count(s.Rows, "row")
	}
	return fmt.Sprintf("%s (%s)", words.Count(s.Rows, "row"), strings.Join(details, ", "))
}

// Checked is a table whose every row fits a deployment's columns.
type Checked struct {
	Summary Summary
	reader  *reader
	scales  []fixed.Scale
}

// digestLabel versions Summary.Digest, which holders store.
const digestLabel = "ehrshare records 1\x00"

// hashAtOnce and valuesAtOnce spare a call of the hash, and an allocation, for each record.
const hashAtOnce, valuesAtOnce = 4 << 10, 1 << 10

// Check reads the whole table against the columns. A cell that does not fit gives
// a [*CellError].
func (t *Table) Check(columns []schema.Column) (*Checked, error) { return t.check(columns, false) }

// CheckRounding is Check that also rounds the columns whose settings have Round. Upload
// the summary's RoundedColumns with the records, or their results would be called exact.
func (t *Table) CheckRounding(columns []schema.Column) (*Checked, error) {
	return t.check(columns, true)
}

func (t *Table) check(columns []schema.Column, round bool) (*Checked, error) {
	scales, err := fixed.Scales(columns)
	if err != nil {
		return nil, err
	}
	wanted, names := make([]wantedColumn, len(columns)), make([]string, len(columns))
	headings := t.options.ownHeadings()
	for i, c := range columns {
		wanted[i], names[i] = wantedColumn{c.Name, c.Codes, *cmp.Or(c.Origin, &schema.Origin{})}, c.Name
		headings = append(headings, c.Name, wanted[i].origin.Category)
	}
	known := spelling.NewIndex(headings)
	for _, name := range slices.Sorted(maps.Keys(t.options.Columns)) {
		if known.Find(name) == nil {
			return nil, fmt.Errorf("columns: the deployment has no column %q%s", name, spelling.Suggest(name, names))
		}
	}
	c := &Checked{scales: scales}
	if c.reader, err = t.newReader(wanted); err != nil {
		return nil, err
	}
	if err := c.reader.findMeans(); err != nil {
		return nil, err
	}
	for i, f := range c.reader.fields {
		scales[i].Rounded = scales[i].Rounded || round && f.round
	}
	touched := make([]bool, len(columns))
	hash := sha256.New()
	buffer := binary.AppendUvarint([]byte(digestLabel), uint64(len(columns)))
	c.Summary, err = c.scan(func(e *encoded) bool {
		buffer = append(binary.AppendUvarint(buffer, uint64(len(e.id))), e.id...)
		for _, v := range e.values {
			buffer = binary.AppendVarint(buffer, v)
		}
		for _, column := range e.rounded {
			touched[column] = true
		}
		if len(buffer) >= hashAtOnce {
			hash.Write(buffer)
			buffer = buffer[:0]
		}
		return true
	})
	switch {
	case err != nil:
		return nil, err
	case c.Summary.Rows == 0 && c.Summary.Skipped > 0:
		return nil, t.wrap(errors.New("every row is skipped; look for a column that is empty throughout, and set missing for it"))
	case c.Summary.Rows == 0:
		return nil, t.wrap(tabular.ErrNoData)
	}
	hash.Write(buffer)
	hash.Sum(c.Summary.Digest[:0])
	for i, column := range columns {
		if touched[i] && !column.Rounded {
			c.Summary.RoundedColumns = append(c.Summary.RoundedColumns, i)
		}
	}
	c.Summary.Notes, c.Summary.LeftOut, c.Summary.Numbered = c.reader.allNotes(), c.reader.leftOut(), c.reader.id < 0
	return c, nil
}

// Records streams the records that were checked; the caller may keep them. If the
// file has changed, it ends with [ErrChanged] before any record that differs.
func (c *Checked) Records() iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var spare []int64
		streamAs(c, func(e *encoded) Record {
			n := len(e.values)
			if len(spare) < n {
				spare = make([]int64, max(n, valuesAtOnce))
			}
			values := spare[:n:n]
			spare = spare[copy(values, e.values):]
			return Record{ID: string(e.id), Values: values}
		})(yield)
	}
}

// Exact streams the same rows as Records, for computing an answer in the clear.
func (c *Checked) Exact() iter.Seq2[ExactRecord, error] {
	return streamAs(c, func(e *encoded) ExactRecord {
		cells := make([]*big.Rat, len(e.cells))
		for i, n := range e.cells {
			cells[i] = n.Rat()
		}
		return ExactRecord{string(e.id), cells}
	})
}

func streamAs[T any](c *Checked, convert func(*encoded) T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if _, err := c.scan(func(e *encoded) bool { return yield(convert(e), nil) }); err != nil {
			var none T
			yield(none, err)
		}
	}
}

// encoded is one row, in buffers that the next row reuses.
type encoded struct {
	id      []byte
	cells   []number.Decimal
	values  []int64
	skip    bool
	filled  bool
	rounded []int // the columns in which a cell was
	refused []CellError
}

// scan visits each record until one is refused, and then only counts refusals.
func (c *Checked) scan(visit func(*encoded) bool) (Summary, error) {
	var s Summary
	var refused refusals
	e := encoded{cells: make([]number.Decimal, len(c.scales)), values: make([]int64, len(c.scales))}
	rowNumber := 0
	for in, err := range c.reader.table.rows(c.reader.layout) {
		rowNumber++
		if err == nil {
			err = c.encode(&e, rowNumber, in)
		}
		if err != nil {
			return s, errors.Join(refused.err(), err)
		}
		if e.skip {
			s.Skipped++
			continue
		}
		for _, problem := range e.refused {
			refused.add(problem)
		}
		s.Rows++
		s.Filled += number.OneIf(e.filled)
		s.Rounded += len(e.rounded)
		if refused.enough() || refused.first == nil && !visit(&e) {
			break
		}
	}
	return s, refused.err()
}

func (c *Checked) encode(e *encoded, rowNumber int, in *tabular.Row) error {
	r := c.reader
	record, err := r.record(in)
	e.skip, e.filled, e.rounded, e.refused = !record, false, e.rounded[:0], e.refused[:0]
	if !record {
		return err
	}
	if r.id < 0 {
		e.id = strconv.AppendInt(e.id[:0], int64(rowNumber), 10)
	} else {
		var m meaning
		if e.id, m = r.identifier(in); m.problem != "" {
			e.skip = m.missing && r.table.options.Missing == "skip"
			e.refused = append(e.refused, r.refusal(rowNumber, in, r.id, cmp.Or(r.table.options.ID, "id"), m.problem))
		}
	}
	for i := range r.fields {
		f := &r.fields[i]
		// Nearly every cell is a plain number that fits, which needs none of what follows.
		if f.plain && in.Kinds == nil {
			if n, ok := number.ParseCertain(in.Cell(f.position), f.mark); ok {
				if v, inexact, ok := n.Encode(c.scales[i].Decimals, c.scales[i].Limit); ok && !inexact {
					e.cells[i], e.values[i] = n, v
					continue
				}
			}
		}
		m, err := f.value(r, f, in)
		if err != nil {
			return err
		}
		if m.missing {
			m.value = f.missing.value
			e.skip = e.skip || f.missing.skip
			e.filled = true
			if !f.missing.fill {
				m.problem = "the cell is missing; fill it in, or set missing to skip, zero or a number"
			}
		}
		if m.problem == "" {
			e.cells[i] = m.value
			rounded := 0
			if m.problem = c.scales[i].Encode(m.value, &e.values[i], &rounded); m.problem != "" {
				m.problem = c.explain(i, m)
			} else if rounded > 0 {
				e.rounded = append(e.rounded, i)
			}
		}
		if m.problem != "" {
			e.refused = append(e.refused, r.refusal(rowNumber, in, f.position, f.name, m.problem))
		}
	}
	return nil
}

// explain rewords a column's refusal of a value, if the holder has asked for what the deployment does not allow.
func (c *Checked) explain(column int, m meaning) string {
	f, scale := &c.reader.fields[column], &c.scales[column]
	switch {
	case m.value.Exceeds(scale.Bound):
	case m.missing && f.missing.mean:
		return fmt.Sprintf("the cell is missing, and the mean has more than the column's %s; set missing to a number, or plan the deployment with missing set to mean", words.Count(scale.Decimals, "decimal"))
	case f.round:
		return fmt.Sprintf("the value has more than the column's %s, and this way of uploading cannot round it, since results would still be called exact; use `ehrshare upload` or package client, or plan the deployment with %s.round", words.Count(scale.Decimals, "decimal"), f.name)
	}
	return m.problem
}
