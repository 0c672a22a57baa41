package sim

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/schema"
)

// Request is when an operator asked for a revocation.
type Request struct {
	Start, Returned time.Time // the second is zero if no answer came
	Waited          time.Duration
}

// Requested notes the request behind a revocation, by its operation. A version that has none is timed from its own event.
func (s *Simulation) Requested(operation string, r Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests[operation] = r
}

// Gain adds what a behaviour has got a party.
func (s *Simulation) Gain(g metrics.Gain) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.Metrics.Gains = append(s.run.Metrics.Gains, g)
}

// measure fills in the metrics. Every step has ended, and the events have been read.
func (s *Simulation) measure(ctx context.Context) {
	m := &s.run.Metrics
	m.Totals.Seconds = metrics.Seconds(cmp.Or(s.ended, time.Now()).Sub(s.start))
	slices.SortStableFunc(s.operations, func(a, b report.Step) int { return a.Start.Compare(b.Start) })
	for _, step := range s.operations {
		if step.Failed {
			step.Status = metrics.Failed
		}
		m.Operations = append(m.Operations, metrics.Operation{
			Kind: step.Action, Party: step.Party, Records: step.Records, Outcome: cmp.Or(step.Status, metrics.OK),
			Start: metrics.Seconds(step.Start.Sub(s.start)), Seconds: metrics.Seconds(step.End.Sub(step.Start)),
		})
	}
	s.measureRevocations()
	s.measureParties(ctx)
	m.Totals.PeakStoredBytes = s.watcher.peak
	m.Sum()
}

// measureRevocations goes by the events' own times, as every agent has this machine's clock.
func (s *Simulation) measureRevocations() {
	m := &s.run.Metrics
	var starts []time.Time
	since := func(i int, at time.Time) *float64 {
		if at.IsZero() {
			return nil
		}
		return new(metrics.Seconds(max(at.Sub(starts[i]), 0))) // an event's time is cut to a millisecond
	}
	for _, e := range s.run.Events {
		switch event := e.Payload.(type) {
		case schema.BatchStored:
			m.Totals.Records += int64(event.Records)
		case schema.VersionBumped:
			if len(event.Revoked) == 0 {
				continue
			}
			request, i := cmp.Or(s.requests[event.Operation], Request{Start: e.Time}), len(starts)
			starts = append(starts, request.Start)
			m.Revocations = append(m.Revocations, metrics.Revocation{
				Version: event.Version, Rights: len(event.Revoked), Start: metrics.Seconds(request.Start.Sub(s.start)), Waited: metrics.Seconds(request.Waited),
				Returned: since(i, request.Returned), CaughtUp: since(i, s.watcher.caughtUp[event.Version]),
			})
		case schema.UpdateKeyIssued:
			if i := slices.IndexFunc(m.Revocations, func(r metrics.Revocation) bool { return r.Version == event.Version }); i >= 0 {
				m.Revocations[i].UpdateKey = cmp.Or(m.Revocations[i].UpdateKey, since(i, e.Time))
			}
		case schema.ReencryptionCompleted:
			for i, r := range m.Revocations {
				if r.Version <= event.Version && r.Exposure == nil {
					m.Revocations[i].Exposure = since(i, e.Time)
				}
			}
		}
	}
}

func (s *Simulation) measureParties(ctx context.Context) {
	add := func(p metrics.Party) {
		if used, ok := s.Network.ProcessorTime(ctx, p.Name); ok {
			p.CPUSeconds = new(metrics.Seconds(used))
		}
		s.run.Metrics.Parties = append(s.run.Metrics.Parties, p)
	}
	roles := s.Network.Parties()
	var all metrics.Party
	for _, name := range slices.Sorted(maps.Keys(roles)) {
		traffic := s.Network.Proxy.Traffic(schema.Token(name))
		add(metrics.Party{Name: name, Role: roles[name], BytesSent: traffic.Sent, BytesReceived: traffic.Received})
		all.BytesSent, all.BytesReceived = all.BytesSent+traffic.Received, all.BytesReceived+traffic.Sent
	}
	// A party's link is one, whichever broker of a cluster it leads to, so the first stands for all.
	for _, name := range s.Network.Brokers.Names() {
		all.Name, all.Role = name, schema.BrokerName
		add(all)
		all = metrics.Party{}
	}
}
