package dataset

import (
	"bufio"
	"fmt"
	"io"
	"math/big"
	"strings"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/internal/decimal"
	"github.com/ehrshare/ehrshare/internal/link"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/spreadsheet"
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
	return d.decode(innerProduct), nil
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

func linkOf(f schema.Function) (link.Link, error) {
	l, err := link.New(f.Link, f.Baseline)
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
	d := decoder{factor: decimal.Shift(one, decimals-f.Decimals).Num(), intercept: decimal.Shift(intercept, decimals).Num(), decimals: decimals}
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

func (d decoder) decode(innerProduct *big.Int) string {
	sum := new(big.Int).Mul(innerProduct, d.factor)
	sum.Add(sum, d.intercept)
	if d.step != nil {
		sum.Div(sum, d.step) // a floor, after the half step in the intercept
	}
	digits, negative := strings.CutPrefix(sum.String(), "-")
	digits = strings.Repeat("0", max(0, d.decimals+1-len(digits))) + digits
	point := len(digits) - d.decimals
	text := strings.TrimSuffix(digits[:point]+"."+strings.TrimRight(digits[point:], "0"), ".")
	if negative {
		return "-" + text
	}
	return text
}

// ResultWriter writes one function's results as CSV, under the header id,<function>.
// A function with a Link has a third column, probability.
// Text that a spreadsheet would run as a formula gets an apostrophe before it.
type ResultWriter struct {
	out     *bufio.Writer
	decoder decoder
	link    link.Link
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
	out := bufio.NewWriter(w)
	_, err = out.WriteString(heading + cells(headings) + "\n")
	return &ResultWriter{out, d, l}, err
}

// Write adds one record's result.
func (w *ResultWriter) Write(id string, innerProduct *big.Int) error {
	return w.WriteLabelled(id, innerProduct)
}

// WriteLabelled is Write with a label for each further column. A nil innerProduct leaves the result empty.
func (w *ResultWriter) WriteLabelled(id string, innerProduct *big.Int, labels ...string) error {
	var result, probability string
	if innerProduct != nil {
		result = w.decoder.decode(innerProduct)
		probability = w.link.Probability(result)
	}
	if w.link.IsSet() {
		result += "," + probability
	}
	_, err := w.out.WriteString(spreadsheet.Cell(id) + "," + result + cells(labels) + "\n")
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
