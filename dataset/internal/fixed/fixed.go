// Package fixed turns a column's decimals into the integers that are encrypted.
package fixed

import (
	"fmt"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/quote"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// MaxColumns is the most columns that a deployment can have.
const MaxColumns = 1024

// Scale is a column's fixed-point form.
type Scale struct {
	schema.Column
	Bound number.Decimal // Max, parsed
	Limit uint64         // the largest encoded value
}

// Scales checks a deployment's columns, and gives each one's form.
func Scales(columns []schema.Column) ([]Scale, error) {
	if len(columns) == 0 || len(columns) > MaxColumns {
		return nil, ColumnCountError(len(columns))
	}
	scales := make([]Scale, len(columns))
	for i, c := range columns {
		n, err := number.Literal(c.Max)
		limit, rounded, ok := n.Encode(c.Decimals, number.MaxEncoded)
		if err != nil || !ok || limit < 0 || c.Decimals < 0 || c.Decimals > number.MaxDecimals {
			return nil, fmt.Errorf("column %q: max %s with %d decimals is not a number from 0 that fits 18 digits", c.Name, quote.Text(c.Max), c.Decimals)
		}
		if rounded && (number.Decimal{Digits: uint64(limit), Exponent: int32(-c.Decimals)}).Exceeds(n) {
			limit--
		}
		scales[i] = Scale{c, n, uint64(limit)}
	}
	return scales, nil
}

// ColumnCountError refuses a deployment of n columns.
func ColumnCountError(n int) error {
	return fmt.Errorf("a deployment has from 1 to %d columns, not %d; name the ones that its functions need", MaxColumns, n)
}

// Encode stores the cell's integer in value, or returns why it has none.
func (s *Scale) Encode(n number.Decimal, value *int64, rounded *int) (problem string) {
	v, inexact, ok := n.Encode(s.Decimals, s.Limit)
	switch {
	case !ok, inexact && n.Exceeds(s.Bound):
		return fmt.Sprintf("the value is out of the column's range of ±%s; correct it, or plan the deployment with a larger %s.max under columns", s.Max, s.Name)
	case inexact && !s.Rounded:
		return fmt.Sprintf("the value has more than the column's %s; round it, or set %s.round under columns, or plan the deployment with more %[2]s.decimals", words.Count(s.Decimals, "decimal"), s.Name)
	}
	*value = v
	*rounded += number.OneIf(inexact)
	return ""
}
