package web

import (
	"time"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// summary is the deployment at a glance. The page and the metrics both come from it, and so cannot disagree.
type summary struct {
	Deployment string    `json:"deployment"`
	Now        time.Time `json:"now"`
	Level      level     `json:"level"`
	Concerns   []concern `json:"concerns"`
	// Current says that the figures were right at Read, a moment ago. Otherwise they are the last that are known.
	Current bool      `json:"current"`
	Read    time.Time `json:"read,omitzero"`

	Version      uint64    `json:"version"`
	Strict       bool      `json:"strict"`
	Events       int       `json:"events"`
	Institutions int       `json:"institutions"`
	Held         int       `json:"held"`
	Stock        stock     `json:"stock"`
	Unfinished   int       `json:"unfinished"`
	Oldest       time.Time `json:"oldest,omitzero"` // of the unfinished revocations
	Standing     int       `json:"standing"`        // findings
	// Denials has a count for each of the three services, and no other key.
	Denials map[schema.Role]int `json:"denials"`

	// These are nil unless they are fresh.
	Services *services `json:"services"`
	Batches  *batches  `json:"batches"`
	Room     *room     `json:"room"` // also nil if the cloud does not say

	whole, intact         bool
	ineffective, rejected int
}

type services struct {
	Needed      []client.Service `json:"needed"`
	WorkersUp   int              `json:"workers_up"`
	WorkersDown int              `json:"workers_down"`
}

type batches struct {
	Behind  int `json:"behind"`
	Failing int `json:"failing"`
}

// room is the cloud's word on the broker's space, and that in one line.
type room struct {
	Text string `json:"text"`

	sizes schema.Room
}

// summarise needs the read lock.
func (w *watcher) summarise(now time.Time) summary {
	h, status := w.history, w.status(now)
	standing, ineffective := h.findings.standing(&h.rights)
	concerns := w.concerns(now, ineffective)
	s := summary{
		Deployment: w.deployment, Now: now, Level: worst(concerns), Concerns: concerns, Current: w.current(now), Read: w.reading.ended,
		Version: h.version, Strict: h.strict, Events: h.feed.added, Institutions: h.rights.enrolled(), Held: len(h.rights.held), Stock: h.holders.total(),
		Unfinished: len(h.revocations.unfinished()), Oldest: h.revocations.oldest(), Standing: standing, Denials: map[schema.Role]int{},
		whole: h.whole, intact: w.reading.broken == nil && len(w.aboutHistory()) == 0, ineffective: len(ineffective), rejected: h.rejected,
	}
	for role := range withoutService {
		s.Denials[role] = h.denials[string(role)]
	}
	if status != nil {
		s.Services = countServices(status.Services)
	}
	if cloud := cloudOf(status); cloud != nil {
		s.Batches = &batches{cloud.Behind, len(cloud.Failing)}
		if cloud.Room != nil {
			s.Room = &room{Text: words.Room(*cloud.Room), sizes: *cloud.Room}
		}
		// The cloud also counts withdrawn rows that came with their data, of which no event tells.
		if cloud.Unpurged > s.Stock.Waiting {
			s.Stock.Waiting, s.Stock.Since = cloud.Unpurged, time.UnixMilli(cloud.UnpurgedSince).UTC()
		}
	}
	return s
}

func countServices(all []client.Service) *services {
	count := &services{}
	for _, s := range all {
		switch {
		case s.Role != schema.RoleWorker:
			count.Needed = append(count.Needed, s)
		case s.Up:
			count.WorkersUp++
		default:
			count.WorkersDown++
		}
	}
	return count
}
