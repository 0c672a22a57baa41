package streams

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// Everything is the filter for a whole stream.
	Everything = ">"
	// heavyMark is the size above which a message costs too much to fetch on every read.
	heavyMark = 8 << 10
	// replicaTries meets a sound replica, though the server picks one at random. With
	// their pauses they last 3 s, since a replica that has just started answers late.
	replicaTries = 18
)

// ErrRewound says that a stream no longer has a message that was read from it.
// After a restore, or a crash that cuts its tail, a stream uses its positions again.
var ErrRewound = errors.New("the stream has lost messages that were read from it")

// Cursor is a reader's place in a stream, for one filter. Its zero value is the start.
type Cursor struct {
	Position uint64 // the last message read

	// mark is a message at Position or later. While the stream has it, Position means what it did.
	mark *Stored
	// matched says that mark is the message at Position, and matches the filter.
	matched bool
	// old bounds what was read before a loss, and is not yielded again.
	old struct {
		position uint64
		time     time.Time
	}
}

// Tail returns a cursor at the end of the whole stream.
func (l Reader) Tail(ctx context.Context) (Cursor, error) {
	last, err := l.Last(ctx, Everything)
	if last == nil {
		return Cursor{}, err
	}
	return Cursor{Position: last.Position, mark: last, matched: true}, nil
}

// Resume follows ErrRewound. The next read yields what has been stored since the
// loss, which it tells from the rest by the broker's clock.
func (c *Cursor) Resume() {
	next := Cursor{old: c.old}
	if c.mark != nil && c.mark.Time.After(c.old.time) {
		next.old.position, next.old.time = c.Position, c.mark.Time
	}
	*c = next
}

func (s *Stored) equal(other *Stored) bool {
	return s != nil && other != nil && s.Position == other.Position && s.Time.Equal(other.Time) && bytes.Equal(s.Data, other.Data)
}

// After yields the messages after the cursor that match filter, up to the last
// one acknowledged, and moves the cursor. It ends with ErrRewound if the stream
// is not the one that the cursor has been reading.
func (l Reader) After(ctx context.Context, c *Cursor, filter string) iter.Seq2[Stored, error] {
	return func(yield func(Stored, error) bool) {
		if err := l.read(ctx, c, filter, func(msg Stored) bool { return yield(msg, nil) }); err != nil {
			yield(Stored{}, err)
		}
	}
}

func (l Reader) read(ctx context.Context, c *Cursor, filter string, yield func(Stored) bool) (err error) {
	var last *Stored
	switch {
	case c.mark == nil && c.Position > 0:
		if c.mark, err = l.next(ctx, c.Position-1, Everything); c.mark == nil && err == nil {
			err = l.rewound(ctx)
		}
	case c.mark != nil && len(c.mark.Data) > heavyMark:
		err = l.lighten(ctx, c)
	case c.matched:
		// One answer shows both that nothing is new and that nothing is lost.
		if last, err = l.Last(ctx, filter); c.mark.equal(last) {
			return nil
		}
	}
	if err != nil {
		return err
	}
	// A reader that keeps up is one or two messages behind at most.
	for reads, fresh := 1, c.Position == 0; ; reads++ {
		page, err := l.page(ctx, c, filter, fresh || reads > 2)
		if err == nil {
			// In this order, a loss between the two cannot slip through.
			err = l.check(ctx, c.mark)
		}
		if err != nil || len(page) == 0 {
			return err
		}
		for _, msg := range page {
			c.Position, c.mark, c.matched = msg.Position, &msg, true
			if (msg.Position > c.old.position || msg.Time.After(c.old.time)) && !yield(msg) {
				return nil
			}
		}
		if c.mark.equal(last) {
			return nil
		}
	}
}

// check fails unless the stream still has the message.
func (l Reader) check(ctx context.Context, mark *Stored) error {
	if mark == nil {
		return nil
	}
	now, err := l.askLeader(ctx, getRequest{From: mark.Position})
	if err != nil || mark.equal(now) {
		return err
	}
	// The gap may be in the leader's own copy only.
	if now == nil && l.askReplicas(ctx, func() bool {
		page := l.backlog(ctx, mark.Position-1, mark.Subject)
		return len(page) > 0 && mark.equal(&page[0])
	}) {
		return nil
	}
	return l.rewound(ctx)
}

// askReplicas repeats a read from any replica of a cluster until it finds what the leader lacks.
func (l Reader) askReplicas(ctx context.Context, found func() bool) bool {
	var pause flow.Backoff
	for i := 0; l.Clustered() && i < replicaTries; i++ {
		if found() {
			return true
		}
		if !pause.Wait(ctx) {
			break
		}
	}
	return false
}

func (l Reader) rewound(ctx context.Context) error {
	if err := l.CheckLeader(ctx); err != nil {
		return err
	}
	return ErrRewound
}

// lighten moves the mark on to the message that follows it, if there is one.
func (l Reader) lighten(ctx context.Context, c *Cursor) error {
	next, err := l.next(ctx, c.mark.Position, Everything)
	if next == nil {
		return err
	}
	if err := l.check(ctx, c.mark); err != nil {
		return err
	}
	c.mark, c.matched = next, false
	return nil
}

// page returns the next messages. A server passes over a corrupt record in
// silence, so what comes from a replica counts only as far as it has no gap.
func (l Reader) page(ctx context.Context, c *Cursor, filter string, backlog bool) ([]Stored, error) {
	first, err := l.next(ctx, c.Position, filter)
	if first == nil {
		return nil, err
	}
	// A gap shows in the messages' own numbers, or else in the positions of the unfiltered stream.
	number, wide := l.Number, filter
	if number == nil {
		number, wide = func(msg Stored) uint64 { return msg.Position }, Everything
	}
	from := func(previous Stored) (page []Stored) {
		due := number(previous) + 1
		for _, msg := range l.backlog(ctx, previous.Position, wide) {
			if number(msg) > due {
				break
			}
			due = max(due, number(msg)+1)
			if matches(filter, msg.Subject) {
				page = append(page, msg)
			}
		}
		return page
	}

	var previous Stored
	if c.matched {
		previous = *c.mark
	}
	if wide == filter && previous.Position == c.Position && number(*first) > number(previous)+1 {
		var page []Stored
		if l.askReplicas(ctx, func() bool {
			page = from(previous)
			return len(page) > 0 && page[0].Position < first.Position
		}) {
			return page, nil
		}
		if ctx.Err() != nil {
			return nil, flow.GiveUp(ctx, schema.ErrUnavailable.Withf("the leader of the stream %s lacks a message, and no replica sent it in time; check the broker's nodes", l.Stream))
		}
	}
	if !backlog {
		return []Stored{*first}, nil
	}
	return append([]Stored{*first}, from(*first)...), nil
}

// matches applies a subject filter as the server does.
func matches(filter, subject string) bool {
	want, have := strings.Split(filter, "."), strings.Split(subject, ".")
	for i, token := range want {
		if i == len(have) || token != have[i] && token != "*" && token != ">" {
			return false
		}
	}
	return len(want) == len(have) || want[len(want)-1] == ">"
}
