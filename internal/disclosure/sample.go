package disclosure

import (
	"cmp"
	"math"
	"math/big"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	keptCells = 1024 // quartiles of so many are good to a few percent
	fewCells  = 30   // a smaller sample has no Spread
	fewOthers = 10   // with fewer cells off the commonest value, a unit such as 50 would give them away
	maxPlaces = 30   // as many as a column can have
	maxValue  = 1e30 // far more than a column can hold

	quartileSpan = 1.349 // deviations between the quartiles of a normal
)

// Sample gathers one column's cells, in bounded memory. The zero Sample is empty.
type Sample struct {
	seen   uint64
	cells  []cell   // a uniform choice among those seen
	choice rand.PCG // never seeded, so the same cells give the same Spread
}

type cell struct {
	value  float64
	places int
}

// Add takes a cell that has so many decimals, not counting trailing zeros.
func (s *Sample) Add(value float64, places int) {
	if !(math.Abs(value) < maxValue) {
		return
	}
	s.seen++
	c := cell{value, min(max(places, 0), maxPlaces)}
	if len(s.cells) < keptCells {
		s.cells = append(s.cells, c)
	} else if i, _ := bits.Mul64(s.choice.Uint64(), s.seen); i < keptCells {
		s.cells[i] = c
	}
}

// Spread is safe to publish. Its unit is 1, 2 or 5 times a power of ten, and its
// deviation is the unit times a power of two; neither says where the values lie.
// A column that is one value in three cells of four has the least deviation, a
// quarter of the unit, so a rare condition looks like one that nobody has.
func (s *Sample) Spread() schema.Spread {
	if len(s.cells) < fewCells {
		return schema.Spread{}
	}
	cells := slices.SortedFunc(slices.Values(s.cells), func(a, b cell) int { return cmp.Compare(a.value, b.value) })
	// Quartiles pass over outliers. Zeros often stand for missing, far from the rest.
	deviation := min(standardDeviation(cells), quartileDeviation(cells))
	if d := quartileDeviation(without(cells, 0)); d > 0 {
		deviation = min(deviation, d)
	}
	u := commonUnit(cells)
	doublings := math.Round(math.Log2(min(max(deviation/u.size(), rareDeviation), maxSteps)))
	size := decimal.Shift(big.NewRat(u.multiple, 1), -u.places)
	steps := new(big.Rat).SetFloat64(math.Ldexp(1, int(doublings)))
	return schema.Spread{Unit: decimal.Plain(size), Deviation: decimal.Plain(steps.Mul(steps, size))}
}

// grid is the numbers that are whole multiples of multiple/10^places.
type grid struct {
	multiple int64
	places   int
}

func (g grid) size() float64 { return float64(g.multiple) / math.Pow10(g.places) }

func (g grid) has(c cell) bool {
	return c.places <= g.places && math.Mod(math.Round(c.value*math.Pow10(g.places)), float64(g.multiple)) == 0
}

// commonUnit is the coarsest grid that has three in four of the sorted cells, not
// counting the commonest value. A few finer cells protect nobody but themselves.
func commonUnit(cells []cell) grid {
	usual := commonest(cells)
	others := without(cells, usual.value)
	finest := slices.MaxFunc(cells, func(a, b cell) int { return a.places - b.places }).places
	if len(others) < fewOthers {
		return grid{1, finest}
	}
	deviation := quartileDeviation(others)
	for power := 9; power >= -finest; power-- {
		for _, digit := range []int64{5, 2, 1} {
			g := grid{digit * int64(math.Pow10(max(power, 0))), max(-power, 0)}
			on := 0
			for _, c := range others {
				if g.has(c) {
					on++
				}
			}
			// Among varied cells, a commonest value off the grid is one that was filled in.
			if 4*on >= 3*len(others) && (g.has(usual) || deviation > 2*g.size()) {
				return g
			}
		}
	}
	return grid{1, finest}
}

func commonest(sorted []cell) cell {
	best, longest, start := sorted[0], 0, 0
	for i, c := range sorted {
		if c.value != sorted[start].value {
			start = i
		}
		if i-start > longest {
			best, longest = c, i-start
		}
	}
	return best
}

func without(cells []cell, value float64) []cell {
	return slices.DeleteFunc(slices.Clone(cells), func(c cell) bool { return c.value == value })
}

func quartileDeviation(sorted []cell) float64 {
	if len(sorted) < fewOthers {
		return 0
	}
	quarter := len(sorted) / 4
	return (sorted[len(sorted)-1-quarter].value - sorted[quarter].value) / quartileSpan
}

func standardDeviation(cells []cell) float64 {
	var mean, variance float64
	for _, c := range cells {
		mean += c.value / float64(len(cells))
	}
	for _, c := range cells {
		variance += (c.value - mean) * (c.value - mean) / float64(len(cells))
	}
	return math.Sqrt(variance)
}
