package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/system/terminal"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// crowd is a workload under way. It only notes what it sees, and judge checks that
// afterwards, so that the checks take no time from what is measured.
type crowd struct {
	*workload
	player *player
	start  time.Time
	clock  atomic.Int64

	mu           sync.Mutex
	history      model.History
	numbers      map[*upload]int // for the model
	computations []computation
	results      map[functionBatch][]*batchResults
	busy         int // computations left out
}

// computation is one whose results have yet to be checked.
type computation struct {
	model.Compute
	batches []*batchResults
}

// batchResults are one batch's results. Every reader should get the same, so as a rule there is one copy.
type batchResults struct {
	mi.Batch
	wrong int
}

type functionBatch struct {
	function string
	batch    int
}

func (w *workload) perform(ctx context.Context, p *player, line *entryLine) error {
	line.Party = ""
	line.Text = fmt.Sprintf("%s and %s act for %s", words.Count(len(w.Holders), "holder"), words.Count(len(w.Institutions), "institution"), w.For)
	for _, right := range w.opening {
		if _, err := p.sim.Network.Operator.Grant(ctx, right, true); err != nil {
			return err
		}
	}
	for _, institution := range w.Institutions {
		if err := p.sim.FetchKeys(ctx, institution); err != nil {
			return err
		}
	}
	before, err := p.sim.Network.Operator.Node.Sync(ctx)
	if err != nil {
		return err
	}
	c := &crowd{workload: w, player: p, numbers: map[*upload]int{}, results: map[functionBatch][]*batchResults{}}
	c.history.Earlier = before.Version - 1
	for _, t := range ledger.Held(before.Tenures()) {
		c.history.Held = append(c.history.Held, t.Right)
	}
	if err := c.play(ctx); err != nil {
		return err
	}
	line.Outcome = c.summary()
	if late := time.Since(c.start) - w.For; late > time.Second {
		line.remarks = append(line.remarks, fmt.Sprintf("The last operation ended %.1f s late", late.Seconds()))
	}
	if c.busy > 0 {
		line.remarks = append(line.remarks, fmt.Sprintf("Left out: %s that fell due while the institution was busy", words.Count(c.busy, "computation")))
	}
	return c.judge(ctx, before)
}

func (c *crowd) summary() string {
	grants := len(slices.DeleteFunc(slices.Clone(c.changes), func(t timed[change]) bool { return t.what.revoke != nil }))
	return fmt.Sprintf("%s, %s, %s, %s", words.Count(len(c.history.Uploads), "upload"), words.Count(len(c.computations), "computation"),
		words.Count(grants, "grant"), words.Count(len(c.changes)-grants, "revocation"))
}

// play gives each party a goroutine, in which it does one thing at a time.
func (c *crowd) play(ctx context.Context) error {
	parties, ctx := errgroup.WithContext(ctx)
	c.start = time.Now()
	parties.Go(func() error { return inTurn(ctx, c, c.changes, c.change) })
	for _, holder := range c.Holders {
		parties.Go(func() error { return inTurn(ctx, c, c.uploads[holder], c.upload) })
	}
	for _, institution := range c.Institutions {
		var free time.Duration
		parties.Go(func() error {
			return inTurn(ctx, c, c.computes[institution], func(ctx context.Context, t timed[string], step *report.Step) error {
				if t.due < free {
					c.note(func() { c.busy++ })
					return nil
				}
				defer func() { free = time.Since(c.start) }()
				return c.compute(ctx, schema.Right{Institution: institution, Function: t.what}, step)
			})
		})
	}
	bar := terminal.NewBar(c.player.sim.Options.Stderr, "the workload")
	defer bar.Close()
	for time.Since(c.start) < c.For && flow.Sleep(ctx, min(time.Second/4, c.For-time.Since(c.start))) {
		bar.Set(time.Since(c.start).Milliseconds(), c.For.Milliseconds())
	}
	return parties.Wait()
}

func inTurn[T any](ctx context.Context, c *crowd, plan []timed[T], do func(context.Context, timed[T], *report.Step) error) error {
	s := c.player.sim
	for _, next := range plan {
		if !flow.Sleep(ctx, time.Until(c.start.Add(next.due))) {
			return ctx.Err()
		}
		step := report.Step{Start: time.Now()}
		patient, cancel := context.WithTimeoutCause(ctx, s.Patience(), fmt.Errorf("it had not ended after %s; raise --timeout", s.Patience()))
		err := do(patient, next, &step)
		cause := context.Cause(patient)
		cancel()
		step.Failed = err != nil
		s.Operate(step)
		if err != nil {
			return fmt.Errorf("%s by %s, due at %.1f s: %w", step.Action, step.Party, next.due.Seconds(), cmp.Or(cause, err))
		}
	}
	return nil
}

func (c *crowd) note(write func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	write()
}

// span runs an operation, and says when on the model's clock.
func (c *crowd) span(step *report.Step, operation func() error) (model.Span, error) {
	span := model.Span{Step: fmt.Sprintf("%s by %s at %.3f s", step.Action, step.Party, time.Since(c.start).Seconds()), Start: c.clock.Add(1)}
	err := operation()
	span.End = c.clock.Add(1)
	step.End = time.Now()
	return span, err
}

func (c *crowd) upload(ctx context.Context, t timed[*upload], step *report.Step) error {
	u := t.what
	step.Action = "upload"
	step.Party = u.Holder
	step.Records = c.Rows
	span, err := c.span(step, func() error {
		_, err := c.player.sim.Network.UploadWith(ctx, u.Holder, fmt.Sprintf("workload of line %d at %d", c.line, t.due), u.checked.Records(), eh.Options{})
		return err
	})
	c.note(func() {
		c.numbers[u] = earlierRecords + 1 + len(c.numbers)
		c.history.Uploads = append(c.history.Uploads, model.Upload{Span: span, Number: c.numbers[u], Records: c.Rows})
	})
	return err
}

func (c *crowd) change(ctx context.Context, t timed[change], step *report.Step) (err error) {
	p, v := c.player, t.what.revoke
	seen := model.Change{Outcome: model.Done}
	step.Party = deploy.Operator
	if v == nil {
		step.Action = "grant"
		seen.Grant = &t.what.grant
		seen.Span, err = c.span(step, func() error {
			granted, err := p.sim.Network.Operator.Grant(ctx, t.what.grant, true)
			if granted != nil {
				seen.Operation = granted.Operation
			}
			return err
		})
	} else {
		step.Action = "revoke"
		seen.Revoke = v.request
		if err := p.keepKeys(ctx, v.keys); err != nil {
			return err
		}
		seen.Span, err = c.span(step, func() error {
			bumped, err := v.send(ctx, p, time.Since(c.start)-t.what.wished)
			seen.Operation = bumped.Operation
			return err
		})
		if err == nil {
			err = p.misuse(ctx, v.keys)
		}
	}
	c.note(func() { c.history.Changes = append(c.history.Changes, seen) })
	return err
}

func (c *crowd) compute(ctx context.Context, right schema.Right, step *report.Step) (err error) {
	step.Action = "compute"
	step.Party = right.Institution
	r := computation{Compute: model.Compute{Right: right, Outcome: model.Done}}
	r.Span, err = c.span(step, func() error {
		_, err := c.player.sim.Network.ComputeSome(ctx, right, mi.Query{}, func(b mi.Batch) error {
			step.Records += len(b.Results)
			r.batches = append(r.batches, c.keepOnce(right.Function, b))
			return nil
		})
		return err
	})
	if errors.Is(err, schema.ErrDenied) {
		step.Status = metrics.Denied
		r.Outcome = model.Refused
		err = nil
	}
	c.note(func() { c.computations = append(c.computations, r) })
	return err
}

// keepOnce keeps a batch's results, unless just the same have been seen.
func (c *crowd) keepOnce(function string, b mi.Batch) *batchResults {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := functionBatch{function, b.Number}
	for _, s := range c.results[key] {
		if s.Holder == b.Holder && s.Upload == b.Upload && slices.Equal(s.Slots, b.Slots) &&
			slices.EqualFunc(s.Results, b.Results, func(x, y mi.Result) bool { return x.ID == y.ID && x.Sum.Cmp(y.Sum) == 0 }) {
			return s
		}
	}
	s := &batchResults{Batch: b, wrong: len(b.Results)} // until it is checked
	c.results[key] = append(c.results[key], s)
	return s
}
