package events

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// eventsOf returns the events that one message gives, of the kinds that are asked for.
func (s *Subscription) eventsOf(ctx context.Context, r party.Received) ([]Event, error) {
	events, err := s.check(ctx, r)
	if err != nil || len(s.config.Kinds) == 0 {
		return events, err
	}
	return slices.DeleteFunc(events, func(e Event) bool { return !slices.Contains(s.config.Kinds, e.Kind) }), nil
}

// check returns the events that one message gives: none for a repeat or a
// rejected message, and several for a ledger entry that others were waiting for.
func (s *Subscription) check(ctx context.Context, r party.Received) ([]Event, error) {
	unknownKind := errors.Is(r.Problem, schema.ErrUnknownKind)
	switch {
	case r.Problem != nil && !unknownKind:
		s.reject(r.Position, r.Problem)
		return nil, nil
	case r.Header.Entry != 0:
		return s.ledgerEvents(ctx, r)
	case unknownKind || s.seen.has(r):
		return nil, nil
	}
	h := r.Header
	return []Event{{Kind: h.Kind, Position: r.Position, ID: h.ID, Time: time.UnixMilli(h.Time).UTC(), Sender: h.Sender, Payload: r.Event}}, nil
}

// ledgerEvents returns the entries that joined the ledger with one message. They come from
// the verified chain, in which an entry that came early has the position of the one it waited for.
func (s *Subscription) ledgerEvents(ctx context.Context, r party.Received) ([]Event, error) {
	view, err := s.ledgerWith(ctx, r)
	if err != nil {
		return nil, err
	}
	if view.Entry(r.Header.Entry).Position > r.Position {
		s.reject(r.Position, fmt.Errorf("ledger entry %d came before its turn", r.Header.Entry))
	}
	var events []Event
	for number := r.Header.Entry; number <= view.Head.Number; number++ {
		entry := view.Entry(number)
		if entry.Position != r.Position {
			break
		}
		if entry.Event == nil { // its kind is not known
			continue
		}
		events = append(events, Event{
			Kind: entry.Event.Kind(), Position: entry.Position, ID: entry.ID, Time: entry.Time.UTC(),
			Sender: s.node.Deployment.GM.Name, Entry: number, Payload: entry.Event,
		})
	}
	return events, nil
}

// ledgerWith returns a ledger that has a message as one of its entries. It waits out an outage of the broker.
func (s *Subscription) ledgerWith(ctx context.Context, r party.Received) (ledger.View, error) {
	link := ledger.Link{Number: r.Header.Entry, Hash: r.Hash}
	if view := s.node.KnownLedger(); view.Contains(link) {
		return view, nil
	}
	for {
		view, err := s.node.ReadLedger(ctx)
		switch {
		case errors.Is(err, schema.ErrUnauthenticated):
			return view, err
		case view.Contains(link):
			return view, nil // even with an error, which is then about a later entry
		case errors.Is(err, schema.ErrUnavailable) && ctx.Err() == nil:
			continue
		case err != nil:
			return view, err
		}
		return view, fmt.Errorf("%w: entry %d, at position %d, is not in its chain", ledger.ErrBroken, link.Number, r.Position)
	}
}

func (s *Subscription) reject(position uint64, problem error) {
	s.node.Log.Error("rejected an event", "position", position, "problem", problem)
	if s.config.Rejected != nil {
		s.config.Rejected(position, problem)
	}
}
