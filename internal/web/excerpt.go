package web

import (
	"iter"
	"strings"
)

// These bounds keep an answer small, however large the deployment is.
const (
	maxText  = 400 // bytes of a sentence
	maxNames = 8   // of a list inside a row
)

func clip(text string) string {
	if len(text) <= maxText {
		return text
	}
	return strings.ToValidUTF8(text[:maxText], "") + "…"
}

// excerpt is a part of a list.
type excerpt[T any] struct {
	Items  []T `json:"items"`
	Offset int `json:"offset"`
	Size   int `json:"size"` // of a full excerpt
	Total  int `json:"total"`
}

// firstFew copies, so that the rest of a long list can be freed.
func firstFew[T any](items []T) excerpt[T] {
	return excerpt[T]{Items: append([]T{}, items[:min(len(items), maxNames)]...), Size: maxNames, Total: len(items)}
}

// query picks rows of one list.
type query struct {
	text   string // in lower case
	offset int
}

func (q query) matches(name string) bool {
	return q.text == "" || strings.Contains(strings.ToLower(name), q.text)
}

// cut describes only the rows that are asked for. Past the end, those are the
// last ones, so a list that shrinks never leaves its reader with an empty page.
func cut[From, To any](rows iter.Seq[From], offset, size int, describe func(From) To) excerpt[To] {
	e := excerpt[To]{Items: []To{}, Size: size}
	var kept []From
	for row := range rows {
		if e.Total%size == 0 && e.Total <= offset {
			e.Offset, kept = e.Total, kept[:0]
		}
		e.Total++
		if len(kept) < size {
			kept = append(kept, row)
		}
	}
	for _, row := range kept {
		e.Items = append(e.Items, describe(row))
	}
	return e
}

// where yields the items that keep accepts, from a sequence such as slices.Backward's.
func where[T any](items iter.Seq2[int, T], keep func(T) bool) iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, item := range items {
			if keep(item) && !yield(item) {
				return
			}
		}
	}
}
