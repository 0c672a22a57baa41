package web

import (
	"slices"
	"strings"
)

// roster keeps a value for each name, in the order of the names.
type roster[T any] []*member[T]

type member[T any] struct {
	name    string
	removed bool
	value   T
}

// get adds a name that is new.
func (r *roster[T]) get(name string) *member[T] {
	i, found := slices.BinarySearchFunc(*r, name, func(m *member[T], name string) int { return strings.Compare(m.name, name) })
	if !found {
		*r = slices.Insert(*r, i, &member[T]{name: name})
	}
	return (*r)[i]
}
