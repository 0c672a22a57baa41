package dataset

import (
	"cmp"
	"fmt"
	"math/big"
	"strings"

	"github.com/ehrshare/ehrshare/dataset/internal/number"
	"github.com/ehrshare/ehrshare/dataset/internal/spelling"
	"github.com/ehrshare/ehrshare/dataset/internal/tabular"
	"github.com/ehrshare/ehrshare/dataset/internal/variant"
	"github.com/ehrshare/ehrshare/internal/number/decimal"
	"github.com/ehrshare/ehrshare/schema"
)

// defaultOverlap is pgsc_calc's.
const defaultOverlap = "0.75"

// score is a polygenic score.
type score struct {
	variants   []scoredVariant
	minOverlap *big.Rat
}

// scoredVariant adds its constant and its parts, or nothing if it does not match.
type scoredVariant struct {
	constant *big.Rat // nil means 0
	parts    []scorePart
}

// scorePart is the weight of one column.
type scorePart struct {
	variant schema.Variant
	weight  *big.Rat
}

// perDosage takes the weights of 0, 1 and 2 copies as a constant, plus what each copy adds.
func perDosage(v schema.Variant, weights []*big.Rat) scoredVariant {
	first, second := v, v
	first.Effect, second.Effect = variant.Dominant, variant.Recessive
	return scoredVariant{weights[0], []scorePart{{first, new(big.Rat).Sub(weights[1], weights[0])}, {second, new(big.Rat).Sub(weights[2], weights[1])}}}
}

func parseOverlap(text string) (*big.Rat, error) {
	digits, percent := strings.CutSuffix(cmp.Or(text, defaultOverlap), "%")
	n, err := number.Literal(digits)
	share := decimal.Shift(n.Rat(), -2*number.OneIf(percent))
	if err != nil || n.Negative || share.Cmp(big.NewRat(1, 1)) > 0 {
		return nil, fmt.Errorf("min-overlap: %q is not a share from 0 to 1, such as 0.5 or 50%%", text)
	}
	return share, nil
}

func (s *score) checkOverlap(t *variant.Tally) error {
	if t.Matched == 0 {
		return fmt.Errorf("%s; check that the score and the genotypes use the same IDs, or the same build of the genome", t)
	}
	if big.NewRat(int64(t.Matched), int64(t.Total)).Cmp(s.minOverlap) < 0 {
		return fmt.Errorf("only %s; that is under %s%%, so check that the score and the genotypes are on the same build of the genome, or lower min-overlap",
			t, decimal.Plain(decimal.Shift(s.minOverlap, 2)))
	}
	return nil
}

// want adds the variants of s, which may be nil.
func (s *score) want(set *variant.Set) {
	if s != nil {
		for _, v := range s.variants {
			set.Add(v.parts[0].variant)
		}
	}
}

// weigh adds the score's weights to those of the columns, and returns the constant that goes with them.
func (s *score) weigh(columns []schema.Column, weights []*big.Rat) (*big.Rat, *variant.Tally) {
	// A column with no origin is known only by its name, so it is the second choice.
	index, byName := new(variant.Index), new(variant.Index)
	tally, constant := new(variant.Tally), new(big.Rat)
	for i, c := range columns {
		if c.Origin != nil && c.Origin.Variant != nil {
			index.Add(variant.Count{Column: i, Variant: *c.Origin.Variant})
		} else {
			byName.Add(variant.Count{Column: i, Variant: variant.FromHeading(c.Name)})
		}
	}
	for _, v := range s.variants {
		var matches []variant.Match
		var m variant.Match
		for i := 0; i < len(v.parts) && m.Miss == ""; i++ {
			if m = index.InDeployment(v.parts[i].variant); m.Miss == variant.Absent {
				m = byName.InDeployment(v.parts[i].variant)
			}
			matches = append(matches, m)
		}
		if tally.Add(v.parts[0].variant, m); m.Miss != "" {
			continue
		}
		constant.Add(constant, cmp.Or(v.constant, new(big.Rat)))
		for i, m := range matches {
			weight, at := v.parts[i].weight, m.Count.Column
			if !m.Flipped {
				weights[at] = new(big.Rat).Add(weights[at], weight)
				continue
			}
			// The column holds its max less the value that the weight is for.
			weights[at] = new(big.Rat).Sub(weights[at], weight)
			if constant.Add(constant, weight); v.parts[i].variant.Effect == "" {
				constant.Add(constant, weight)
			}
		}
	}
	return constant, tally
}

// asGenotypes records which allele each column counts, if the sample's format says so.
func asGenotypes(columns []wantedColumn, sample *tabular.Layout) []wantedColumn {
	counts := genotypes(sample)
	if counts == nil {
		return columns
	}
	index := variant.NewIndex(counts)
	for i, c := range columns {
		v := variant.FromHeading(c.name)
		if m := index.InTable(v); v.Allele != "" && m.Miss == "" && len(c.codes) == 0 {
			columns[i].origin.Variant = new(m.Completed(v))
		}
	}
	return columns
}

// withScores adds a column for each variant that the sample has, or for all if it is nil.
// Scores share a column, whichever allele each of them counts.
func (s Sizing) withScores(columns []wantedColumn, sample *tabular.Layout, notes *[]string) ([]wantedColumn, error) {
	var inSample *variant.Index
	chosen, named := new(variant.Index), map[string]int{}
	for i, c := range columns {
		if named[spelling.Fold(c.name)] = i; c.origin.Variant != nil {
			chosen.Add(variant.Count{Column: i, Variant: *c.origin.Variant})
		}
	}
	add := func(v schema.Variant) {
		if chosen.InDeployment(v).Miss == "" {
			return
		}
		name := variant.Name(v, false)
		at, taken := named[spelling.Fold(name)]
		if !taken || columns[at].origin.Variant != nil {
			name, at = variant.Name(v, taken), len(columns)
			columns, named[spelling.Fold(name)] = append(columns, wantedColumn{name: name}), at
		}
		columns[at].origin.Variant = &v
		chosen.Add(variant.Count{Column: at, Variant: v})
	}
	for _, f := range s.Formulas {
		if f.score == nil {
			continue
		}
		if sample != nil && inSample == nil {
			inSample = variantsIn(sample)
		}
		var tally variant.Tally
		for _, v := range f.score.variants {
			first := v.parts[0].variant
			m := variant.Match{Count: variant.Count{Variant: first}}
			if sample != nil {
				m = inSample.InTable(first)
			} else if first.ID == "" && first.Position == 0 {
				m.Miss = variant.Unplaced
			}
			tally.Add(first, m)
			for i := 0; m.Miss == "" && i < len(v.parts); i++ {
				add(m.Completed(v.parts[i].variant))
			}
			if len(columns) > MaxColumns {
				return nil, f.wrap(errManyVariants)
			}
		}
		if err := f.score.checkOverlap(&tally); err != nil {
			return nil, f.wrap(err)
		}
		if sample != nil {
			*notes = append(*notes, f.note("%s", &tally))
		}
	}
	return columns, nil
}

var errManyVariants = fmt.Errorf("its variants need more than the limit of %d columns; choose a sparser score, or split it among deployments and add up their results", MaxColumns)
