package web

import (
	"time"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

// history is what follows from the events. It does no I/O.
type history struct {
	whole   bool // it has reached the end of the stream at least once
	version uint64
	strict  bool

	rights      rights
	revocations revocations
	holders     holders
	findings    findings
	feed        feed
	denials     map[string]int // by the service that refused

	rejected      int              // by the console
	lastRejection client.Rejection // by the console or by an agent
	lost          uint64
	firstLost     uint64
}

func newHistory() *history {
	return &history{
		rights:  rights{held: map[schema.Right]uint64{}},
		holders: holders{batches: map[int]bool{}, revisions: map[int]bool{}},
		denials: map[string]int{},
	}
}

func (h *history) add(event events.Event) {
	h.feed.add(line{Position: event.Position, Time: event.Time, Kind: event.Kind, Sender: event.Sender, Text: event.Summary()})
	h.rights.add(event)
	h.revocations.add(event)
	h.holders.add(event)
	h.findings.add(event)
	switch e := event.Payload.(type) {
	case schema.DeploymentCreated:
		h.version = 1
	case schema.VersionBumped:
		h.version = e.Version
	case schema.StrictEnabled:
		h.strict = true
	case schema.RequestDenied:
		h.denials[event.Sender] += 1 + max(e.Suppressed, 0)
	case schema.EventRejected:
		h.lastRejection = client.Rejection{Position: e.Position, Problem: clip(e.Problem)}
	}
}

func (h *history) reject(position uint64, problem error) {
	h.rejected++
	h.lastRejection = client.Rejection{Position: position, Problem: clip(problem.Error())}
	h.feed.add(line{Position: position, Time: time.Now(), Kind: kindRejected, Text: problem.Error()})
}

func (h *history) lose(first, last uint64) {
	if h.lost == 0 {
		h.firstLost = first
	}
	h.lost += last - first + 1
}
