package events

import (
	"github.com/ehrshare/ehrshare/internal/party"
)

// recentIDs bounds the memory spent on recognising repeats, which follow their originals closely.
const recentIDs = 1 << 15

// eventKey is the same for an event and its repeats.
type eventKey struct{ sender, id string }

func keyOf(r party.Received) eventKey { return eventKey{sender: r.Header.Sender, id: r.Header.ID} }

// recentEvents remembers at least the last recentIDs events. When the newer
// set is full, it takes the place of the older, whose events are forgotten.
type recentEvents struct{ newer, older map[eventKey]bool }

func (e *recentEvents) has(r party.Received) bool { return e.newer[keyOf(r)] || e.older[keyOf(r)] }

func (e *recentEvents) add(r party.Received) {
	if e.newer == nil || len(e.newer) >= recentIDs {
		e.older = e.newer
		e.newer = map[eventKey]bool{}
	}
	e.newer[keyOf(r)] = true
}
