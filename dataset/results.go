package dataset

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strconv"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/internal/number/probability"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/text/spreadsheet"
	"github.com/ehrshare/ehrshare/schema"
)

// maxFunctionDecimals is more than Compile can give.
const maxFunctionDecimals = number.MaxDecimals + number.MaxExponent + number.MaxLength

// Result returns f's value, with its intercept, as a plain decimal such as -0.25.
// The inner product is what decryption gives for one record. A function with a
// Precision is rounded to two more decimals than that needs.
func Result(f schema.Function, innerProduct *big.Int) (string, error) {
	d, err := newDecoder(f)
	if err != nil {
		return "", err
	}
	return string(d.append(nil, innerProduct)), nil
}

// Probability returns what f's Link makes of a result, to ten decimals. It is empty if f has no link.
func Probability(f schema.Function, result string) (string, error) {
	l, err := linkOf(f)
	if _, invalid := number.Literal(result); err == nil && invalid != nil && l.IsSet() {
		err = fmt.Errorf("function %q: a result is a plain decimal of at most %d characters", f.Name, number.MaxLength)
	}
	if err != nil {
		return "", err
	}
	return l.Probability(result), nil
}

func linkOf(f schema.Function) (probability.Link, error) {
	l, err := probability.NewLink(f.Link, f.Baseline)
	if err != nil {
		return l, fmt.Errorf("function %q: %w", f.Name, err)
	}
	return l, nil
}

// decoder computes (innerProduct·factor + intercept) / (step·10^decimals), to the nearest.
type decoder struct {
	factor, intercept *big.Int
	step              *big.Int // nil for 1
	decimals          int
	sum, rest         *big.Int // scratch
}

func newDecoder(f schema.Function) (decoder, error) {
	intercept := new(big.Rat)
	if f.Intercept != "" {
		n, err := number.Literal(f.Intercept)
		if err != nil {
			return decoder{}, fmt.Errorf("function %q: intercept: %w", f.Name, err)
		}
		intercept = n.Rat()
	}
	if max(f.Decimals, -f.Decimals) > maxFunctionDecimals {
		return decoder{}, fmt.Errorf("function %q has %d decimals, more than any definition gives", f.Name, f.Decimals)
	}
	decimals := max(f.Decimals, decimal.Places(intercept))
	one := big.NewRat(1, 1)
	d := decoder{factor: decimal.Shift(one, decimals-f.Decimals).Num(), intercept: decimal.Shift(intercept, decimals).Num(), decimals: decimals, sum: new(big.Int), rest: new(big.Int)}
	// Without noise, the error bound leaves no room for more rounding.
	if width, err := precision.Width(f); width == 0 && err == nil {
		return d, nil
	}
	p, err := precision.Parse(f.Precision)
	if err != nil {
		return decoder{}, fmt.Errorf("function %q: %w", f.Name, err)
	}
	if printed := precision.Printed(p); printed < decimals {
		d.step, d.decimals = decimal.Shift(one, decimals-printed).Num(), printed
		d.intercept.Add(d.intercept, new(big.Int).Rsh(d.step, 1))
	}
	return d, nil
}

func (d decoder) append(text []byte, innerProduct *big.Int) []byte {
	sum := d.sum.Add(d.sum.Mul(innerProduct, d.factor), d.intercept)
	if d.step != nil {
		sum.DivMod(sum, d.step, d.rest) // a floor, after the half step in the intercept
	}
	if sum.Sign() < 0 {
		text = append(text, '-')
	}
	start := len(text)
	if sum.Abs(sum).IsUint64() {
		text = strconv.AppendUint(text, sum.Uint64(), 10)
	} else {
		text = sum.Append(text, 10)
	}
	if missing := d.decimals + 1 - (len(text) - start); missing > 0 {
		text = slices.Insert(text, start, bytes.Repeat([]byte{'0'}, missing)...)
	}
	point := len(text) - d.decimals
	if fraction := len(bytes.TrimRight(text[point:], "0")); fraction > 0 {
		return slices.Insert(text[:point+fraction], point, '.')
	}
	return text[:point]
}

// ResultWriter writes one function's results as CSV, under the header id,<function>.
// A function with a Link has a third column, probability.
// Text that a spreadsheet would run as a formula gets an apostrophe before it.
type ResultWriter struct {
	out     *bufio.Writer
	decoder decoder
	link    probability.Link
}

// NewResultWriter starts the CSV. Call Flush after the last result.
func NewResultWriter(w io.Writer, f schema.Function) (*ResultWriter, error) {
	return NewLabelledResultWriter(w, f)
}

// NewLabelledResultWriter is NewResultWriter with further columns at the end, which WriteLabelled fills.
func NewLabelledResultWriter(w io.Writer, f schema.Function, headings ...string) (*ResultWriter, error) {
	d, err := newDecoder(f)
	if err != nil {
		return nil, err
	}
	l, err := linkOf(f)
	if err != nil {
		return nil, err
	}
	heading := "id," + spreadsheet.Cell(f.Name)
	if l.IsSet() {
		heading += ",probability"
	}
	out := bufio.NewWriterSize(w, 64<<10)
	_, err = out.WriteString(heading + cells(headings) + "\n")
	return &ResultWriter{out, d, l}, err
}

// Write adds one record's result.
func (w *ResultWriter) Write(id string, innerProduct *big.Int) error {
	return w.WriteLabelled(id, innerProduct)
}

// WriteLabelled is Write with a label for each further column. A nil innerProduct leaves the result empty.
func (w *ResultWriter) WriteLabelled(id string, innerProduct *big.Int, labels ...string) error {
	line := append(append(w.out.AvailableBuffer(), spreadsheet.Cell(id)...), ',')
	start := len(line)
	if innerProduct != nil {
		line = w.decoder.append(line, innerProduct)
	}
	if w.link.IsSet() {
		result := string(line[start:])
		if line = append(line, ','); innerProduct != nil {
			line = append(line, w.link.Probability(result)...)
		}
	}
	_, err := w.out.Write(append(append(line, cells(labels)...), '\n'))
	return err
}

func cells(texts []string) (line string) {
	for _, text := range texts {
		line += "," + spreadsheet.Cell(text)
	}
	return line
}

// Flush writes what is buffered.
func (w *ResultWriter) Flush() error { return w.out.Flush() }
