package web

import (
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

const holdersPerPage = 8

// holders counts each holder's records. An observer can ask the cloud only for the sum, or for one holder at a time.
type holders struct {
	all roster[holding]
	// The cloud may publish an event again long after the subscription has forgotten it.
	batches, revisions map[int]bool
	purged             uint64 // what was erased before this version is gone
}

type holding struct {
	records  int64
	erasures []erasure // those that wait for a purge, one for each version
}

type erasure struct {
	version uint64
	records int64
	since   time.Time
}

func (h *holders) add(event events.Event) {
	switch e := event.Payload.(type) {
	case schema.Enrolled:
		if e.Party.Role == schema.RoleHolder {
			h.all.get(e.Party.Name)
		}
	case schema.PartyRemoved:
		if e.Role == schema.RoleHolder {
			h.all.get(e.Name).removed = true
		}
	case schema.BatchStored:
		if !e.Pending && !h.batches[e.Batch] {
			h.batches[e.Batch] = true
			h.all.get(e.Holder).value.records += int64(e.Records)
		}
	case schema.RecordsChanged:
		if !h.revisions[e.Revision] {
			h.revisions[e.Revision] = true
			h.revise(e, event.Time)
		}
	case schema.RecordsPurged:
		h.purged = max(h.purged, e.Version)
		for _, m := range h.all {
			m.value.erasures = slices.DeleteFunc(m.value.erasures, func(e erasure) bool { return e.version < h.purged })
		}
	}
}

func (h *holders) revise(e schema.RecordsChanged, at time.Time) {
	own := &h.all.get(e.Holder).value
	own.records += e.Added - e.Erased
	erased, last := e.Erased+e.Discarded, len(own.erasures)-1
	switch {
	case erased == 0 || e.Version < h.purged:
	case last >= 0 && own.erasures[last].version == e.Version:
		own.erasures[last].records += erased
	default:
		own.erasures = append(own.erasures, erasure{e.Version, erased, at})
	}
}

// stock is the records of one holder, or of all.
type stock struct {
	Records int64 `json:"records"`
	// Waiting counts erased records whose bytes are still on the broker, the oldest since Since.
	Waiting int64     `json:"waiting"`
	Since   time.Time `json:"since,omitzero"`
}

func (s *stock) add(h holding) {
	s.Records += h.records
	for _, e := range h.erasures {
		s.Waiting += e.records
		if s.Since.IsZero() || e.since.Before(s.Since) {
			s.Since = e.since
		}
	}
}

func (h *holders) total() (sum stock) {
	for _, m := range h.all {
		sum.add(m.value)
	}
	return sum
}

type holderRow struct {
	Holder  string `json:"holder"`
	Removed bool   `json:"removed"` // its records stay
	stock
}

func (h *holders) rows(q query) excerpt[holderRow] {
	picked := where(slices.All(h.all), func(m *member[holding]) bool { return q.matches(m.name) })
	return cut(picked, q.offset, holdersPerPage, func(m *member[holding]) holderRow {
		row := holderRow{Holder: m.name, Removed: m.removed}
		row.add(m.value)
		return row
	})
}
