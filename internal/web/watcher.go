package web

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

// pace says how often the console asks, and for how long it believes an answer.
type pace struct{ readEvery, readLasts, askEvery, askLasts time.Duration }

// A status lasts longer, as it takes five seconds to find a service down.
var usualPace = pace{readEvery: 250 * time.Millisecond, readLasts: 5 * time.Second, askEvery: 2 * time.Second, askLasts: 15 * time.Second}

// watcher holds all that the console knows, and how fresh that is.
type watcher struct {
	client     *client.Client
	source     events.Config
	deployment string
	pace       pace

	mu      sync.RWMutex
	history *history
	reading reading
	answer  answer
}

// reading is how the event stream has been read.
type reading struct {
	ended   time.Time // when a read last reached the end of the stream
	moved   time.Time // when anything was last heard of the broker; at first, when the console started
	resumed time.Time // when a read reached the end after a time in which none had
	err     error     // of the last read

	// These stay until the console is restarted, as the stream itself keeps no trace of them.
	broken    error
	rewound   time.Time
	rewoundAt uint64
}

// answer is the outcome of the last client.Status.
type answer struct {
	status *client.Status // may be nil
	err    error
	time   time.Time
}

func newWatcher(cfg Config) (*watcher, error) {
	source, err := cfg.Client.EventsConfig()
	if err != nil {
		return nil, err
	}
	deployment, err := cfg.Client.Deployment()
	if err != nil {
		return nil, err
	}
	return &watcher{
		client: cfg.Client, source: source, deployment: deployment.Name, pace: cmp.Or(cfg.pace, usualPace),
		history: newHistory(), reading: reading{moved: time.Now()},
	}, nil
}

func (w *watcher) change(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

// pause reports whether to go on.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// followEvents takes no durable name: it reads from the start, so it keeps nothing
// on disk or on the broker. Only a broken ledger makes it give up.
func (w *watcher) followEvents(ctx context.Context) {
	for live := true; live; live = pause(ctx, w.pace.askEvery) {
		if err := w.subscribe(ctx); errors.Is(err, events.ErrBroken) {
			w.change(func() { w.reading.broken = err })
			return
		}
	}
}

// subscribe builds a history from the first event on, until the stream is no longer the one that it has read.
func (w *watcher) subscribe(ctx context.Context) error {
	ctx, startAgain := context.WithCancel(ctx)
	defer startAgain()
	h, cfg := newHistory(), w.source
	cfg.Rejected = func(position uint64, problem error) { w.change(func() { h.reject(position, problem) }) }
	cfg.Lost = func(first, last uint64) { w.change(func() { h.lose(first, last) }) }
	cfg.Rewound = func(position uint64) {
		w.change(func() { w.reading.rewound, w.reading.rewoundAt, h.whole = time.Now(), position, false })
		startAgain()
	}
	sub, err := events.Subscribe(ctx, cfg)
	if err != nil {
		w.change(func() { w.reading.err = err })
		return err
	}
	defer sub.Close()
	w.change(func() { w.history, w.reading.err = h, nil })

	// All would wait through an outage in silence. Stored ends only when the
	// broker has said that there is no more, which is what vouches for the page.
	for live := true; live; live = pause(ctx, w.pace.readEvery) {
		err := w.read(ctx, sub, h)
		if ctx.Err() != nil || errors.Is(err, events.ErrBroken) {
			return err
		}
		w.change(func() { w.noteRead(err, time.Now()) })
	}
	return nil
}

func (w *watcher) read(ctx context.Context, sub *events.Subscription, h *history) error {
	for event, err := range sub.Stored(ctx) {
		if err != nil {
			return err
		}
		w.change(func() {
			h.add(event)
			w.reading.moved = time.Now()
		})
	}
	return nil
}

func (w *watcher) noteRead(err error, now time.Time) {
	r := &w.reading
	if err == nil {
		if !r.ended.IsZero() && !w.current(now) {
			r.resumed = now
		}
		r.ended, r.moved, w.history.whole = now, now, true
	}
	r.err = err
}

// followStatus asks for what no event tells: which services answer, and what the cloud has yet to do.
// It fails once the observer is no party of the broker's deployment.
func (w *watcher) followStatus(ctx context.Context) error {
	for live := true; live; live = pause(ctx, w.pace.askEvery) {
		status, err := w.client.Status(ctx)
		if errors.Is(err, schema.ErrUnauthenticated) || errors.Is(err, events.ErrOtherDeployment) {
			return err
		}
		w.change(func() {
			w.answer = answer{status, err, time.Now()}
			// A new subscription reads a restored ledger without complaint. A status holds it against what the folder has seen.
			if errors.Is(err, events.ErrBroken) {
				w.reading.broken = err
			}
		})
	}
	return nil
}

// current reports whether the history is known to have been all of the stream a moment ago.
func (w *watcher) current(now time.Time) bool {
	r := w.reading
	return w.history.whole && r.err == nil && r.broken == nil && now.Sub(r.ended) <= w.pace.readLasts
}

// answered reports whether the last status still counts. One from before an outage does not.
func (w *watcher) answered(now time.Time) bool {
	return w.current(now) && w.answer.time.After(w.reading.resumed) && now.Sub(w.answer.time) <= w.pace.askLasts
}

// status is nil unless it is fresh.
func (w *watcher) status(now time.Time) *client.Status {
	if !w.answered(now) {
		return nil
	}
	return w.answer.status
}
