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
	// maxMark is the size above which a message costs too much to fetch on every read, as a cursor's mark is.
	maxMark = 8 << 10
	// replicaTries is enough reads to reach each replica, though the server picks one at random.
	// With their pauses they last 3 s, since a replica that has just started answers late.
	replicaTries = 18
)

// ErrRewound says that a stream no longer has a message that was read from it.
// After a restore, or a crash that cuts its tail, a stream uses its positions again.
var ErrRewound = errors.New("the stream has lost messages that were read from it")

// Cursor is a reader's place in a stream, for one filter. Its zero value is the start.
type Cursor struct {
	Position uint64 // the last message read

	// mark is a copy of a message at Position or later. Each read checks that the
	// stream still has it, which shows that no position up to there has been used again.
	mark *Stored
	// markIsLastRead says that mark is the message at Position, and matches the filter.
	markIsLastRead bool

	// These are the position and the time of the last message read before a loss. See Resume.
	lostPosition uint64
	lostTime     time.Time
}

// advance moves the cursor to a message that has been read.
func (c *Cursor) advance(msg Stored) {
	c.Position = msg.Position
	c.mark = &msg
	c.markIsLastRead = true
}

// readBeforeLoss reports whether a message was already yielded before the stream lost its end.
func (c *Cursor) readBeforeLoss(msg Stored) bool {
	return msg.Position <= c.lostPosition && !msg.Time.After(c.lostTime)
}

// Tail returns a cursor at the end of the whole stream.
func (r Reader) Tail(ctx context.Context) (Cursor, error) {
	last, err := r.Last(ctx, Everything)
	if last == nil {
		return Cursor{}, err
	}
	return Cursor{Position: last.Position, mark: last, markIsLastRead: true}, nil
}

// Resume lets a reader go on after ErrRewound. The next read starts from the beginning, and
// yields only what has been stored since the loss, which it tells by the broker's clock.
func (c *Cursor) Resume() {
	next := Cursor{lostPosition: c.lostPosition, lostTime: c.lostTime}
	if c.mark != nil && c.mark.Time.After(c.lostTime) {
		next.lostPosition = c.Position
		next.lostTime = c.mark.Time
	}
	*c = next
}

func (s *Stored) equal(other *Stored) bool {
	return s != nil && other != nil && s.Position == other.Position && s.Time.Equal(other.Time) && bytes.Equal(s.Data, other.Data)
}

// After yields the messages after the cursor that match filter, up to the last
// one acknowledged, and moves the cursor. It ends with ErrRewound if the stream
// is not the one that the cursor has been reading.
func (r Reader) After(ctx context.Context, c *Cursor, filter string) iter.Seq2[Stored, error] {
	return func(yield func(Stored, error) bool) {
		if err := r.read(ctx, c, filter, func(msg Stored) bool { return yield(msg, nil) }); err != nil {
			yield(Stored{}, err)
		}
	}
}

func (r Reader) read(ctx context.Context, c *Cursor, filter string, yield func(Stored) bool) (err error) {
	var last *Stored // the last message that matches, if the leader has been asked for it
	switch {
	case c.mark == nil && c.Position > 0:
		err = r.findMark(ctx, c)
	case c.mark != nil && len(c.mark.Data) > maxMark:
		err = r.moveMarkOn(ctx, c)
	case c.markIsLastRead:
		last, err = r.Last(ctx, filter)
		if c.mark.equal(last) {
			return nil // this one answer shows both that nothing is new and that nothing is lost
		}
	}
	if err != nil {
		return err
	}
	fromStart := c.Position == 0
	for pages := 0; ; pages++ {
		// A reader that keeps up is one or two messages behind. Only one that is further behind asks for a backlog.
		page, err := r.nextPage(ctx, c, filter, fromStart || pages >= 2)
		if err != nil {
			return err
		}
		// The mark is checked after the page is fetched, so that a loss between the two is noticed.
		if err := r.checkMark(ctx, c.mark); err != nil {
			return err
		}
		for _, msg := range page {
			c.advance(msg)
			if c.readBeforeLoss(msg) {
				continue
			}
			if !yield(msg) {
				return nil
			}
		}
		if len(page) == 0 || c.mark.equal(last) {
			return nil
		}
	}
}

// findMark gives a mark to a cursor that was made from a position alone.
func (r Reader) findMark(ctx context.Context, c *Cursor) (err error) {
	c.mark, err = r.next(ctx, c.Position-1, Everything)
	if err == nil && c.mark == nil {
		return r.rewound(ctx)
	}
	return err
}

// checkMark fails unless the stream still has the message.
func (r Reader) checkMark(ctx context.Context, mark *Stored) error {
	if mark == nil {
		return nil
	}
	now, err := r.askLeader(ctx, getRequest{From: mark.Position})
	if err != nil || mark.equal(now) {
		return err
	}
	// The gap may be in the leader's own copy only.
	replicaHasIt := func() bool {
		page := r.backlog(ctx, mark.Position-1, mark.Subject)
		return len(page) > 0 && mark.equal(&page[0])
	}
	if now == nil && r.askReplicas(ctx, replicaHasIt) {
		return nil
	}
	return r.rewound(ctx)
}

// askReplicas repeats a read from any replica of a cluster until it finds what the leader lacks.
func (r Reader) askReplicas(ctx context.Context, found func() bool) bool {
	var pause flow.Backoff
	for i := 0; r.Clustered() && i < replicaTries; i++ {
		if found() {
			return true
		}
		if !pause.Wait(ctx) {
			break
		}
	}
	return false
}

// rewound returns ErrRewound, unless the leader that lacks a message may itself be out of date.
func (r Reader) rewound(ctx context.Context) error {
	if err := r.CheckLeader(ctx); err != nil {
		return err
	}
	return ErrRewound
}

// moveMarkOn replaces a large mark with the message that follows it, if there is one.
func (r Reader) moveMarkOn(ctx context.Context, c *Cursor) error {
	next, err := r.next(ctx, c.mark.Position, Everything)
	if next == nil {
		return err
	}
	if err := r.checkMark(ctx, c.mark); err != nil {
		return err
	}
	c.mark = next
	c.markIsLastRead = false
	return nil
}

// nextPage returns the leader's next message and, with backlog, as many after it as a replica sends.
func (r Reader) nextPage(ctx context.Context, c *Cursor, filter string, backlog bool) ([]Stored, error) {
	first, err := r.next(ctx, c.Position, filter)
	if first == nil {
		return nil, err
	}
	var previous Stored
	if c.markIsLastRead {
		previous = *c.mark
	}
	// A server passes over a corrupt record in silence. If the leader has done so, a replica may have the message.
	gapsShow := r.gapFilter(filter) == filter && previous.Position == c.Position
	if gapsShow && r.number(*first) > r.number(previous)+1 {
		var page []Stored
		fillsGap := func() bool {
			page = r.backlogUntilGap(ctx, previous, filter)
			return len(page) > 0 && page[0].Position < first.Position
		}
		if r.askReplicas(ctx, fillsGap) {
			return page, nil
		}
		if ctx.Err() != nil {
			return nil, flow.GiveUp(ctx, schema.ErrUnavailable.Withf("the leader of the stream %s lacks a message, and no replica sent it in time; check the broker's nodes", r.Stream))
		}
	}
	page := []Stored{*first}
	if backlog {
		page = append(page, r.backlogUntilGap(ctx, *first, filter)...)
	}
	return page, nil
}

// backlogUntilGap returns the matching messages after previous that a replica sends, as far as none is missing.
func (r Reader) backlogUntilGap(ctx context.Context, previous Stored, filter string) (page []Stored) {
	expected := r.number(previous) + 1
	for _, msg := range r.backlog(ctx, previous.Position, r.gapFilter(filter)) {
		number := r.number(msg)
		if number > expected {
			break
		}
		expected = max(expected, number+1) // a repeat has an earlier number
		if matches(filter, msg.Subject) {
			page = append(page, msg)
		}
	}
	return page
}

// number is the count in which a gap shows: the message's own number, or else its position.
func (r Reader) number(msg Stored) uint64 {
	if r.Number == nil {
		return msg.Position
	}
	return r.Number(msg)
}

// gapFilter is what has to be fetched for a gap to show. Positions are consecutive only in the whole stream.
func (r Reader) gapFilter(filter string) string {
	if r.Number == nil {
		return Everything
	}
	return filter
}

// matches applies a subject filter as the server does.
func matches(filter, subject string) bool {
	want := strings.Split(filter, ".")
	have := strings.Split(subject, ".")
	for i, token := range want {
		wildcard := token == "*" || token == ">"
		if i == len(have) || (!wildcard && token != have[i]) {
			return false
		}
	}
	return len(want) == len(have) || want[len(want)-1] == ">"
}
