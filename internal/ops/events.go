package ops

import (
	"context"

	"github.com/ehrshare/ehrshare/events"
)

// Rejection is a message of the event stream that is forged, altered or out of order.
type Rejection struct {
	Position uint64
	Problem  string
}

// Gap is a run of positions in the event stream whose messages the broker has lost.
type Gap struct{ First, Last uint64 }

// EventCheck is what a reading of the whole event stream found.
type EventCheck struct {
	Events   int // those that are sound
	Rejected []Rejection
	Lost     []Gap
}

// CheckEvents reads the whole event stream, as any consumer would, and passes on each sound event.
func CheckEvents(ctx context.Context, cfg events.Config, each func(events.Event)) (EventCheck, error) {
	var check EventCheck
	cfg.Rejected = func(position uint64, problem error) {
		check.Rejected = append(check.Rejected, Rejection{Position: position, Problem: problem.Error()})
	}
	cfg.Lost = func(first, last uint64) {
		check.Lost = append(check.Lost, Gap{First: first, Last: last})
	}
	subscription, err := events.Subscribe(ctx, cfg)
	if err != nil {
		return check, err
	}
	defer subscription.Close()
	for event, err := range subscription.Stored(ctx) {
		if err != nil {
			return check, err
		}
		check.Events++
		each(event)
	}
	return check, nil
}
