package variant

import (
	"fmt"
	"strings"

	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Tally counts how variants matched. The zero value is empty.
type Tally struct {
	Total, Matched int

	flipped, unnamed, unchecked, palindromes int
	missed                                   map[Miss]int
}

// Add counts one variant.
func (t *Tally) Add(v schema.Variant, m Match) {
	t.Total++
	if m.Miss != "" {
		if t.missed == nil {
			t.missed = map[Miss]int{}
		}
		t.missed[m.Miss]++
		return
	}
	t.Matched++
	switch own := m.Count.Variant; {
	case own.Allele == "":
		t.unnamed++
		return
	case m.Flipped && len(own.Others)+len(v.Others) == 0:
		t.unchecked++
	}
	if m.Flipped {
		t.flipped++
	}
	if others := m.Completed(v).Others; len(others) == 1 && len(v.Allele) == 1 && others[0] == pairs.Replace(v.Allele) {
		t.palindromes++
	}
}

// String is such as "3 of 4 variants match (1 counted by the other allele); unmatched: 1 with other alleles".
func (t *Tally) String() string {
	text := fmt.Sprintf("%d of %s match", t.Matched, words.Count(t.Total, "variant"))
	var parts []string
	add := func(n int, what string) {
		if n > 0 {
			parts = append(parts, fmt.Sprint(n, " ", what))
		}
	}
	add(t.flipped, "counted by the other allele")
	add(t.unchecked, "of those with no second allele stated to check by")
	add(t.unnamed, "in columns that name no allele, taken to count the effect allele")
	add(t.palindromes, "A/T or C/G, taken to be on the same strand")
	if parts != nil {
		text += " (" + strings.Join(parts, "; ") + ")"
	}
	if t.Matched < t.Total {
		text += "; unmatched: " + t.Misses()
	}
	return text
}

// Misses says why variants did not match.
func (t *Tally) Misses() string {
	var parts []string
	for _, miss := range []Miss{Absent, Unplaced, OtherAlleles, OtherStrand, OtherEffect, Repeated} {
		if n := t.missed[miss]; n > 0 {
			parts = append(parts, fmt.Sprint(n, " ", miss))
		}
	}
	return strings.Join(parts, ", ")
}
