package delimited

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
)

// textReader splits delimited text. It is not encoding/csv, which takes no bare
// CR, runs of spaces or bound on a line, and cannot both allow 5'11" and notice a
// quote that is never closed.
type textReader struct {
	io.Closer
	in        io.Reader
	delimiter byte // a space stands for any run of blanks; 0 for a single column

	buffer     []byte
	start, end int
	err        error // for when the buffer is empty
	afterCR    bool
	line       int

	row      tabular.Row
	unquoted []byte // the cells of a row with quotes, end to end
	ends     []int
}

func (t *textFile) openText(delimiter byte, skip int) (*textReader, error) {
	in, err := t.source.Open()
	if err != nil {
		return nil, err
	}
	r := &textReader{Closer: in, in: decode(in, t.options.Encoding), delimiter: delimiter, buffer: make([]byte, 64<<10)}
	for range skip {
		if _, err := r.readLine(); err != nil {
			break // the next read meets it again
		}
	}
	return r, nil
}

// readLine returns a line without its CR, LF or CRLF.
func (r *textReader) readLine() ([]byte, error) {
	for searched := 0; ; {
		if r.afterCR && r.start < r.end {
			r.afterCR = false
			if r.buffer[r.start] == '\n' {
				r.start++
			}
		}
		rest := r.buffer[r.start:r.end]
		if i := lineEnd(rest[searched:]); i >= 0 {
			r.start += searched + i + 1
			r.afterCR = rest[searched+i] == '\r'
			r.line++
			return rest[:searched+i], nil
		}
		searched = len(rest)
		switch {
		case searched > tabular.MaxRowBytes:
			return nil, fmt.Errorf("line %d is longer than the limit of %d MiB; export fewer columns", r.line+1, tabular.MaxRowBytes>>20)
		case r.err == nil:
			r.fill()
		case searched > 0 && errors.Is(r.err, io.EOF):
			r.start = r.end
			r.line++
			return bytes.TrimSuffix(rest, []byte{0x1a}), nil // DOS ends files with Ctrl-Z
		default:
			return nil, r.err
		}
	}
}

// lineEnd finds the first CR or LF. It looks a little way at a time, as a file may have only one of the two.
func lineEnd(b []byte) int {
	const stretch = 256
	for from := 0; from < len(b); from += stretch {
		part := b[from:min(from+stretch, len(b))]
		lf := bytes.IndexByte(part, '\n')
		if lf >= 0 {
			part = part[:lf]
		}
		if cr := bytes.IndexByte(part, '\r'); cr >= 0 {
			return from + cr
		} else if lf >= 0 {
			return from + lf
		}
	}
	return -1
}

func (r *textReader) fill() {
	if r.start > 0 {
		r.end = copy(r.buffer, r.buffer[r.start:r.end])
		r.start = 0
	}
	if r.end == len(r.buffer) {
		r.buffer = append(r.buffer, make([]byte, min(r.end, tabular.MaxRowBytes+1-r.end))...)
	}
	var n int
	n, r.err = r.in.Read(r.buffer[r.end:])
	r.end += n
}

func (r *textReader) Next() (*tabular.Row, error) {
	line, err := r.readLine()
	if err != nil {
		return nil, err
	}
	r.row = tabular.Row{Line: r.line, Cells: r.row.Cells[:0]}
	if bytes.IndexByte(line, '"') >= 0 {
		return &r.row, r.splitQuoted(line)
	}
	cells := r.row.Cells
	switch r.delimiter {
	case 0:
		cells = append(cells, line)
	case ' ':
		for line = r.skipBlanks(line); len(line) > 0; {
			end := r.cellEnd(line)
			cells, line = append(cells, line[:end]), r.skipBlanks(line[end:])
		}
	default:
		cells = split(cells, line, r.delimiter)
	}
	r.row.Cells = cells
	return &r.row, nil
}

// split looks at eight bytes at a time. Byte by byte, the processor would guess wrong at the end of most cells.
func split(cells [][]byte, line []byte, delimiter byte) [][]byte {
	const ones, low = 0x0101010101010101, 0x7f7f7f7f7f7f7f7f
	from, at := 0, 0
	for ; at+8 <= len(line); at += 8 {
		x := binary.LittleEndian.Uint64(line[at:]) ^ ones*uint64(delimiter)
		// This has the top bit of just those bytes of x that are zero.
		for found := ^((x&low + low) | x | low); found != 0; found &= found - 1 {
			end := at + bits.TrailingZeros64(found)/8
			cells, from = append(cells, line[from:end]), end+1
		}
	}
	for ; at < len(line); at++ {
		if line[at] == delimiter {
			cells, from = append(cells, line[from:at]), at+1
		}
	}
	return append(cells, line[from:])
}

func (r *textReader) skipBlanks(b []byte) []byte {
	for len(b) > 0 && (b[0] == ' ' || b[0] == '\t' && r.delimiter != '\t') {
		b = b[1:]
	}
	return b
}

func (r *textReader) cellEnd(b []byte) int {
	for i, c := range b {
		if c == r.delimiter && c != 0 || c == '\t' && r.delimiter == ' ' {
			return i
		}
	}
	return len(b)
}

// splitQuoted follows RFC 4180, but takes a quote inside a cell as it stands.
func (r *textReader) splitQuoted(line []byte) error {
	r.unquoted, r.ends = r.unquoted[:0], r.ends[:0]
	for more := true; more; {
		line = r.skipBlanks(line)
		if len(line) == 0 && r.delimiter == ' ' {
			break
		}
		opened := r.line
		if len(line) > 0 && line[0] == '"' {
			var err error
			if line, err = r.readQuoted(line[1:]); err != nil {
				return err
			}
			r.row.Quoted, r.row.FirstQuoted = true, r.row.FirstQuoted || len(r.ends) == 0
			if len(number.Trim(line[:r.cellEnd(line)])) > 0 {
				if r.line > opened {
					return unclosedQuote(opened)
				}
				r.unquoted = append(r.unquoted, '"') // "1"2 is text, not 12
			}
		}
		end := r.cellEnd(line)
		r.unquoted = append(r.unquoted, line[:end]...)
		r.ends = append(r.ends, len(r.unquoted))
		if more = end < len(line); more {
			line = line[end+1:]
		}
	}
	from := 0
	for _, end := range r.ends {
		r.row.Cells = append(r.row.Cells, r.unquoted[from:end])
		from = end
	}
	return nil
}

// readQuoted reads to the closing quote, and returns what follows it on its line.
func (r *textReader) readQuoted(line []byte) ([]byte, error) {
	opened := r.line
	for len(r.unquoted)+len(r.ends) <= tabular.MaxRowBytes {
		text, rest, found := bytes.Cut(line, []byte{'"'})
		r.unquoted = append(r.unquoted, text...)
		switch {
		case !found:
			r.unquoted = append(r.unquoted, '\n')
			var err error
			if line, err = r.readLine(); errors.Is(err, io.EOF) {
				return nil, unclosedQuote(opened)
			} else if err != nil {
				return nil, err
			}
		case len(rest) > 0 && rest[0] == '"':
			r.unquoted = append(r.unquoted, '"')
			line = rest[1:]
		default:
			return rest, nil
		}
	}
	return nil, unclosedQuote(opened)
}

func unclosedQuote(line int) error {
	return fmt.Errorf("a quote on line %d is not closed: the file is cut off there, or the quote is stray; mend the line, or set skip-lines if it is above the header", line)
}
