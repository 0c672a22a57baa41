// Package bitset holds sets of small numbers in the form in which they travel:
// number k is bit k%8 of byte k/8.
package bitset

import (
	"iter"
	"math/bits"
	"slices"
)

// Set is a set of numbers from 0 up. Its zero value is empty.
type Set []byte

// Below is the set of all numbers below n.
func Below(n int) Set {
	s := slices.Repeat(Set{0xff}, n/8)
	if n%8 != 0 {
		s = append(s, 1<<(n%8)-1)
	}
	return s
}

// Has reports whether k is in the set.
func (s Set) Has(k int) bool { return k >= 0 && k/8 < len(s) && s[k/8]>>(k%8)&1 == 1 }

// Add puts k in the set. It is the only method that changes one.
func (s *Set) Add(k int) {
	if missing := k/8 + 1 - len(*s); missing > 0 {
		*s = append(*s, make(Set, missing)...)
	}
	(*s)[k/8] |= 1 << (k % 8)
}

// Len counts the members.
func (s Set) Len() (n int) {
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}

// All yields the members in order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, b := range s {
			for ; b != 0; b &= b - 1 {
				if !yield(8*i + bits.TrailingZeros8(b)) {
					return
				}
			}
		}
	}
}

// Union is the set of the members of either.
func (s Set) Union(other Set) Set {
	if len(s) < len(other) {
		s, other = other, s
	}
	union := slices.Clone(s)
	for i, b := range other {
		union[i] |= b
	}
	return union
}

// Without is the set of the members that other lacks.
func (s Set) Without(other Set) Set {
	rest := slices.Clone(s)
	for i := range min(len(s), len(other)) {
		rest[i] &^= other[i]
	}
	return rest
}
