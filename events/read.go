package events

import (
	"context"
	"errors"
	"iter"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
)

// This file reads the stream for a subscription that has no durable name.

// errLoopLeft says that the caller has left its loop.
var errLoopLeft = errors.New("the loop has ended")

// readStored reads to the end of the stream, and reports the messages that are missing from that end.
func (s *Subscription) readStored(ctx context.Context, yield func(Event, error) bool) error {
	before, err := s.node.Events.Info(ctx)
	if err != nil {
		return err
	}
	if err := s.read(ctx, s.node.ReplayFrom, yield); err != nil {
		return err
	}
	s.reportLostUpTo(before.State.LastSeq)
	return nil
}

// reportLostUpTo reports the messages from the last one read up to a position, which the stream did not have.
func (s *Subscription) reportLostUpTo(last uint64) {
	if last <= s.position {
		return
	}
	s.node.Log.Error("the broker has lost events", "first", s.position+1, "last", last)
	if s.config.Lost != nil {
		s.config.Lost(s.position+1, last)
	}
	s.position = last
}

// source is party.Node's ReplayFrom or FollowFrom.
type source func(context.Context, *streams.Cursor, string) iter.Seq2[party.Received, error]

func (s *Subscription) read(ctx context.Context, messages source, yield func(Event, error) bool) error {
	if !s.deliver(yield) {
		return errLoopLeft
	}
	// s.cursor stays behind a message that could not be checked, so that a second loop meets it again.
	cursor := s.cursor
	for r, err := range messages(ctx, &cursor, s.node.AllEvents()) {
		if err != nil {
			return err
		}
		s.undelivered, err = s.eventsOf(ctx, r)
		if err != nil {
			return err
		}
		s.reportLostUpTo(r.Position - 1)
		s.cursor = cursor
		s.position = r.Position
		s.seen.add(r)
		if !s.deliver(yield) {
			return errLoopLeft
		}
	}
	return nil
}

// deliver hands the undelivered events to the caller's loop, and reports whether that goes on.
func (s *Subscription) deliver(yield func(Event, error) bool) bool {
	for len(s.undelivered) > 0 {
		event := s.undelivered[0]
		s.undelivered = s.undelivered[1:]
		if !yield(event, nil) {
			return false
		}
	}
	return true
}
