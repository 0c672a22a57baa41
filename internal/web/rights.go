package web

import (
	"slices"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

const rightsPerPage = 8

// rights is who holds what.
type rights struct {
	institutions roster[[]string]        // each with its functions, in the order of their grants
	held         map[schema.Right]uint64 // the ledger entry that granted it
}

func (r *rights) add(event events.Event) {
	switch e := event.Payload.(type) {
	case schema.Enrolled:
		if e.Party.Role == schema.RoleInstitution {
			r.institutions.get(e.Party.Name)
		}
	case schema.PartyRemoved:
		if e.Role == schema.RoleInstitution {
			r.institutions.get(e.Name).removed = true
		}
	case schema.Granted:
		if !r.holds(e.Right) {
			m := r.institutions.get(e.Institution)
			m.value, r.held[e.Right] = append(m.value, e.Function), event.Entry
		}
	case schema.VersionBumped:
		for _, right := range e.Revoked {
			m := r.institutions.get(right.Institution)
			m.value = slices.DeleteFunc(m.value, func(function string) bool { return function == right.Function })
			delete(r.held, right)
		}
	}
}

func (r *rights) holds(right schema.Right) bool {
	_, held := r.held[right]
	return held
}

type rightsRow struct {
	Institution string          `json:"institution"`
	Functions   excerpt[string] `json:"functions"`
}

// rows picks institutions by their own name or by a function's, and in the second case lists only the functions that match.
func (r *rights) rows(q query) excerpt[rightsRow] {
	picked := where(slices.All(r.institutions), func(m *member[[]string]) bool {
		return !m.removed && (q.matches(m.name) || slices.ContainsFunc(m.value, q.matches))
	})
	return cut(picked, q.offset, rightsPerPage, func(m *member[[]string]) rightsRow {
		functions := m.value
		if !q.matches(m.name) {
			functions = slices.Collect(where(slices.All(functions), q.matches))
		}
		return rightsRow{m.name, firstFew(functions)}
	})
}

func (r *rights) enrolled() (count int) {
	for _, m := range r.institutions {
		if !m.removed {
			count++
		}
	}
	return count
}
