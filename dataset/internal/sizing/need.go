package sizing

import (
	"math/big"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// Need is what one column has to hold.
type Need struct {
	Name    string
	Stated  Stated
	Largest number.Decimal // by absolute value
	places  int
	Sample  disclosure.Sample // its cells, without codes and fill-ins that no row has
	Cells   int               // how many of those there were
	Open    bool              // it takes numbers other than its codes
}

// Stated is what the user has settled about a column.
type Stated struct {
	Decimals *int
	Max      string
	Round    bool
	Codes    map[string]string
}

// Include makes room for v.
func (n *Need) Include(v number.Decimal) {
	n.places = max(n.places, v.Places())
	if v.Exceeds(n.Largest) {
		n.Largest = v
	}
}

// room is how generously columns are laid out.
type room struct {
	headroom int64 // times the largest value seen
	spare    bool  // decimals beyond those seen
	digits   int   // if not 0, decimals give way so that no value has more digits
}

// column lays out one column.
func (n *Need) column(r room) schema.Column {
	c := schema.Column{Name: n.Name, Decimals: n.places}
	for label, code := range n.Stated.Codes {
		if c.Codes == nil {
			c.Codes = map[string]string{}
		}
		value, _ := number.Literal(code) // the caller has checked it
		c.Codes[label] = value.String()
	}
	largest := n.Largest.Rat()
	if largest.Abs(largest).Sign() == 0 {
		largest.SetInt64(1)
	}
	// One significant digit, so that the public bound says little about the sample.
	limit := decimal.RoundUp(largest, 1)
	if n.Open {
		limit.Mul(limit, big.NewRat(r.headroom, 1))
	}
	if bound, err := number.Literal(n.Stated.Max); err == nil {
		limit = bound.Rat()
	}
	switch {
	case n.Stated.Decimals != nil:
		c.Decimals = *n.Stated.Decimals
	case r.spare && n.Open && n.places > 0:
		c.Decimals += 2
	case r.spare && n.Open && largest.Cmp(big.NewRat(10, 1)) > 0:
		c.Decimals++ // a measurement, perhaps, whose halves the sample lacks
	}
	if n.Stated.Decimals == nil {
		if r.digits > 0 {
			c.Decimals = max(0, min(c.Decimals, r.digits-decimal.Magnitude(limit)))
		}
		c.Decimals = min(c.Decimals, number.MaxDecimals)
	}
	c.Rounded = c.Decimals < n.places || n.Stated.Round
	if c.Rounded || n.Stated.Max == "" {
		limit = decimal.Shift(new(big.Rat).SetInt(decimal.Ceiling(decimal.Shift(limit, c.Decimals))), -c.Decimals)
	}
	c.Max = decimal.Plain(limit)
	return c
}
