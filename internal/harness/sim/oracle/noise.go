package oracle

import (
	"cmp"
	"fmt"
	"math"
	"math/big"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// noiseTerms uniform integers, each within ±0.185 of the precision, are a result's noise.
const noiseTerms = 4

// Rounded is a function with the weights that its key is for. A key that is applied
// straight to storage gives this sum, and the cloud adds its noise to it.
type Rounded struct {
	weights   []*big.Int
	decimals  int
	intercept *big.Rat
}

// NewRounded reads a function's public weights.
func NewRounded(f schema.Function) (Rounded, error) {
	intercept, ok := new(big.Rat).SetString(cmp.Or(f.Intercept, "0"))
	r := Rounded{decimals: f.Decimals, intercept: intercept}
	for _, text := range f.Weights {
		weight, whole := new(big.Int).SetString(text, 10)
		r.weights, ok = append(r.weights, weight), ok && whole
	}
	if !ok {
		return r, fmt.Errorf("a weight or the intercept of %q is not a number", f.Name)
	}
	return r, nil
}

// Sum is the inner product with a record's encoded values.
func (r Rounded) Sum(values []int64) *big.Int {
	var term big.Int
	sum := new(big.Int)
	for i, value := range values {
		sum.Add(sum, term.Mul(term.SetInt64(value), r.weights[i]))
	}
	return sum
}

// Score puts a Sum in the result's own unit.
func (r Rounded) Score(sum *big.Int) *big.Rat {
	score := decimal.Shift(new(big.Rat).SetInt(sum), -r.decimals)
	return score.Add(score, r.intercept)
}

// Noise judges what the cloud adds to one function's results, over all readers and versions.
type Noise struct {
	width    int64 // of one term
	decimals int

	drawn             map[int]int64 // by the record's place in storage
	repeated, changed int
	beyond            int
}

// NewNoise works out the stated width for itself. It returns nil for a function that is to get no noise.
func NewNoise(f schema.Function) *Noise {
	p, ok := new(big.Rat).SetString(f.Precision)
	if !ok {
		return nil
	}
	units := decimal.Shift(p.Mul(p, big.NewRat(185, 1000)), f.Decimals)
	width := new(big.Int).Quo(units.Num(), units.Denom()).Int64()
	if width == 0 {
		return nil
	}
	return &Noise{width: width, decimals: f.Decimals, drawn: map[int]int64{}}
}

// Add takes a result and the sum without noise. A record's place is any number that is its alone.
func (n *Noise) Add(place int, got, plain *big.Int) {
	off := new(big.Int).Sub(got, plain)
	if off.CmpAbs(big.NewInt(noiseTerms*n.width)) > 0 {
		n.beyond++
	}
	if _, seen := n.drawn[place]; !seen {
		n.drawn[place] = off.Int64()
		return
	}
	n.repeated++
	if n.drawn[place] != off.Int64() {
		n.changed++
	}
}

// Verdict says whether the noise has its stated width, and was the same each time.
func (n *Noise) Verdict() (held bool, detail string) {
	switch {
	case n.beyond > 0:
		return false, fmt.Sprintf("%d results are further off than the noise can take them", n.beyond)
	case n.changed > 0:
		return false, fmt.Sprintf("%d of %d repeated results differ from the first, so averaging would remove it", n.changed, n.repeated)
	case len(n.drawn) == 0:
		return true, "no result was computed"
	}
	var sum, squares float64
	for _, x := range n.drawn {
		sum, squares = sum+float64(x), squares+float64(x)*float64(x)
	}
	count, w := float64(len(n.drawn)), float64(n.width)
	stated := noiseTerms * w * (w + 1) / 3
	// An offset that all records share hides nothing, so it does not count towards the width.
	variance := max(0, squares-sum*sum/count) / max(1, count-1)
	// The quarter allows for whole numbers, which can all be equal by luck.
	narrow := func(variance float64) bool {
		ratio := (variance + 0.25) / stated
		return ratio < 1 && unlikelySpread(ratio, count-1)
	}
	unit := math.Pow10(-n.decimals)
	detail = fmt.Sprintf("a deviation of %.2g on %d records, where %.2g is stated", math.Sqrt(variance)*unit, len(n.drawn), math.Sqrt(stated)*unit)
	switch ratio := squares / count / stated; {
	case narrow(variance):
		return false, detail + ", which is too little"
	case ratio > 1 && unlikelySpread(ratio, count):
		return false, detail + ", and it is too wide or off centre"
	case !narrow(0):
		detail += ", but they are too few to tell it from none"
	}
	if n.repeated > 0 {
		detail += fmt.Sprintf("; %d repeated results are the same", n.repeated)
	}
	return true, detail
}

// unlikelySpread reports whether a variance of ratio times the true one is rarer than falseAlarm,
// by Chernoff's bound for χ². The noise is flatter than a normal variable, and strays less.
func unlikelySpread(ratio, freedom float64) bool {
	return freedom*(ratio-1-math.Log(ratio))/2 > -math.Log(falseAlarm)
}
