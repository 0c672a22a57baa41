// Package random plays seeded histories of overlapping uploads, erasures, grants, revocations,
// changes of parties, computations and faults, and has package model judge what it saw.
package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/system/terminal"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	planFile = "plan.json"
	// atOnce is how many operations overlap at most.
	atOnce = 6
	// longestTimeline is the most steps that are printed one by one.
	longestTimeline = 100

	claimAnswered = "every step is answered, unless its caller gave up or was stopped"
)

// Run plays a plan. Its errors are those of sim.Run. The plan is saved in
// Options.Out, or after a failure without one, in a new temporary folder.
func Run(ctx context.Context, plan *Plan, o sim.Options) error {
	return run(ctx, plan, o, func() (string, error) { return temporaryFolder(plan) })
}

func temporaryFolder(plan *Plan) (string, error) {
	return os.MkdirTemp("", fmt.Sprintf("ehrshare-seed-%d-", plan.Seed))
}

func run(ctx context.Context, plan *Plan, o sim.Options, newFolder func() (string, error)) error {
	fmt.Fprintf(o.Stdout, "seed %d\n", plan.Seed)
	deployment, err := world(plan.Seed).deployment(plan)
	if err != nil {
		return err
	}
	faults := len(slices.DeleteFunc(slices.Clone(plan.Steps), func(s Step) bool { return !s.fault() }))
	saved := ""
	err = sim.Run(ctx, sim.Play{
		Name: fmt.Sprint("Random history ", plan.Seed), Plan: deployment, Strict: plan.Strict, Files: []string{planFile},
		Proxied: plan.proxied(),
		Summary: fmt.Sprintf("%s on synthetic records, %d of them faults, by %s and %s with %s.", words.Count(len(plan.Steps), "overlapping step"), faults,
			words.Count(plan.Holders, "holder"), words.Count(plan.Institutions, "institution"), words.Count(plan.Functions, "function")),
		Steps: func(ctx context.Context, s *sim.Simulation) error {
			if err := s.Write(planFile, plan.write); err != nil {
				return err
			}
			saved = o.Out
			return newPlayer(s, plan, deployment).play(ctx)
		},
		Evidence: func() (folder string, err error) {
			if folder, err = newFolder(); err != nil {
				return "", err
			}
			file, err := os.Create(filepath.Join(folder, planFile))
			if err != nil {
				return "", err
			}
			saved = folder
			return folder, cmp.Or(plan.write(file), file.Close())
		},
	}, o)
	if err != nil && saved != "" {
		err = fmt.Errorf("%w\nRun it again with: sim random --plan %s%s", err, filepath.Join(saved, planFile), flags(o))
	}
	return err
}

func flags(o sim.Options) (text string) {
	if o.Processes {
		text += " --processes"
	}
	if o.Cluster {
		text += " --cluster"
	}
	if o.Workers > 0 {
		text += fmt.Sprint(" --workers ", o.Workers)
	}
	return text
}

type player struct {
	sim        *sim.Simulation
	plan       *Plan
	world      world
	deployment *dataset.Plan
	clock      atomic.Int64
	seats      map[string]*seat
	restarts   atomic.Int64
	revising   atomic.Bool // some change of the records has begun
	batchSize  int
	overlays   map[overlay]int // to the upload
	// reader and writer ask the cloud directly, as the institution of keptRight and as the first holder.
	reader, writer *party.Node

	mu        sync.Mutex
	history   model.History
	answered  model.Finding
	steps     int
	unknown   int
	copies    model.Finding
	copySteps []string // what each step with a second copy did
	kept      []*checks.KeptKey
	old       []oldFolder
	numbers   map[int]int              // what the cloud calls each upload
	sentUnder map[int]int              // how often its holder had been rekeyed when each upload was first sent
	erased    map[holderUpload]int64   // by the cloud's last word
	noises    map[string]*oracle.Noise // by function; nil for one that gets none
}

// seat is one agent's place in the run. All brokers share one, so that a cluster loses one at a time.
type seat struct {
	joining    sync.Once
	err        error
	restarting sync.RWMutex
	role       schema.Role // of one that has to join
	backups    []string    // of a service's folder; restarting guards them

	folder  sync.RWMutex // see occupy; it guards the next three
	removed bool
	rekeys  int
	member  string // that runs as a spare worker

	dialling sync.Mutex
	node     *party.Node // see direct
}

func newPlayer(s *sim.Simulation, plan *Plan, deployment *dataset.Plan) *player {
	p := &player{
		sim: s, plan: plan, world: world(plan.Seed), deployment: deployment, batchSize: deployment.Scheme.Limits().BatchSize,
		seats: map[string]*seat{}, overlays: map[overlay]int{}, noises: map[string]*oracle.Noise{},
		numbers: map[int]int{}, sentUnder: map[int]int{}, erased: map[holderUpload]int64{},
	}
	p.answered.Claim = claimAnswered
	p.history.Closed = plan.Strict || plan.Precision > 0
	p.history.Shapes = map[int]model.Shape{}
	for _, s := range plan.allSteps() {
		if s.Do == doUpload {
			p.history.Shapes[s.Upload] = s.shape()
			p.overlays[overlay{s.Over, s.Fresh}] = s.Upload
		}
	}
	for _, f := range deployment.Functions {
		p.noises[f.Name] = oracle.NewNoise(f)
	}
	for _, name := range names(plan.Institutions, institution) {
		p.seats[name] = &seat{role: schema.RoleInstitution}
	}
	for _, name := range names(plan.Holders, holder) {
		p.seats[name] = &seat{role: schema.RoleHolder}
	}
	for _, name := range spareWorkers {
		p.seats[name] = &seat{role: schema.RoleWorker}
	}
	for _, name := range spareOperators {
		p.seats[name] = &seat{role: schema.RoleOperator}
	}
	return p
}

func (p *player) seat(name string) *seat {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.seats[name] == nil {
		p.seats[name] = new(seat)
	}
	return p.seats[name]
}

// join enrols and starts a party when it is first named.
func (p *player) join(ctx context.Context, name string) error {
	s := p.seat(name)
	s.joining.Do(func() {
		switch s.role {
		case schema.RoleHolder, schema.RoleInstitution:
			s.err = p.sim.Network.Join(ctx, name, s.role)
		case schema.RoleOperator, schema.RoleWorker:
			s.err = p.sim.Network.Enroll(ctx, name, s.role)
		}
		if s.err == nil && s.role == schema.RoleWorker {
			s.err = p.startWorker(ctx, name)
		}
	})
	return s.err
}

func (p *player) play(ctx context.Context) (err error) {
	if err := cmp.Or(p.join(ctx, keptRight.Institution), p.join(ctx, holder(0))); err != nil {
		return err
	}
	defer p.hangUp()
	if p.reader, err = p.direct(ctx, keptRight.Institution); err != nil {
		return err
	}
	if p.writer, err = p.direct(ctx, holder(0)); err != nil {
		return err
	}
	if err := cmp.Or(p.backUp(), p.joinSpares(ctx)); err != nil {
		return err
	}

	p.phase(ctx, "opening", p.plan.Opening, false)
	// So that the first revocations have keys to be checked with.
	for _, s := range p.plan.Opening {
		if s.Do == doGrant {
			if err := p.sim.FetchKeys(ctx, s.Rights[0].Institution); err != nil {
				return err
			}
		}
	}
	// No generated opening grants this, if there are two functions.
	if err := p.tryWithoutRight(ctx, "opening", schema.Right{Institution: keptRight.Institution, Function: function(p.plan.Functions - 1)}); err != nil {
		return err
	}
	p.phase(ctx, "step", p.plan.Steps, len(p.plan.Steps) <= longestTimeline)
	err = p.converge(ctx)
	p.concludeCopies()
	p.answered.Evidence = fmt.Sprintf("%d of %d", p.steps-p.unknown-len(p.answered.Violations), p.steps)
	p.sim.Conclude(p.answered)
	if slices.ContainsFunc(p.plan.Steps, Step.fault) {
		counts := p.sim.Network.Proxy.Counts()
		p.sim.Total("Faults", fmt.Sprintf("%s, %s cut, %d messages doubled, %d late", words.Count(p.restarts.Load(), "restart"), words.Count(counts.Cut, "connection"), counts.Doubled, counts.Delayed))
	}
	if err == nil && p.plan.Ending != nil && p.plan.Ending.Do != doFull && !p.sim.Failed() {
		p.end(ctx, p.plan.Ending)
	}
	return err
}

// phase begins the steps in order, and returns when all have ended, faults
// included. It begins no more after a step fails, as each might only time out.
func (p *player) phase(ctx context.Context, name string, steps []Step, oneByOne bool) {
	start := time.Now()
	bar := terminal.NewBar(p.sim.Options.Stderr, name)
	slots := make(chan struct{}, atOnce)
	var running sync.WaitGroup
	var ended atomic.Int64
	var failed atomic.Bool
	for i, s := range steps {
		if name == "step" && p.sim.Pace(ctx) != nil || !flow.Sleep(ctx, millis(s.After)) {
			break
		}
		if s.alone() || i > 0 && steps[i-1].alone() {
			running.Wait()
		}
		slots <- struct{}{}
		if failed.Load() {
			break
		}
		release := sync.OnceFunc(func() { <-slots })
		if s.fault() {
			release() // a fault strikes as an operation ends, and leaves room for the next
		}
		running.Go(func() {
			defer release()
			line := p.perform(ctx, fmt.Sprint(name, " ", i+1), s)
			failed.CompareAndSwap(false, line.Failed)
			done := ended.Add(1)
			if oneByOne || line.Failed {
				p.sim.Step(line)
			} else {
				p.sim.Record(line)
				bar.Set(done, int64(len(steps)))
			}
		})
	}
	running.Wait()
	bar.Close()
	if !oneByOne {
		p.sim.Step(report.Step{Action: name, Start: start, Text: summarise(steps), Outcome: fmt.Sprintf("%d of %d ended", ended.Load(), len(steps))})
	}
}

func summarise(steps []Step) string {
	var parts []string
	for _, kind := range [][2]string{
		{doUpload, "upload"}, {doGrant, "grant"}, {doRevoke, "revocation"}, {doOvertake, "overtaken read"}, {doCompute, "computation"},
		{doErase, "erasure"}, {doRotate, "rotation"}, {doRemove, "removal"}, {doRekey, "rekey"}, {doRetire, "retirement"},
		{doRestart, "restart"}, {doDisconnect, "cut"}, {doDisturb, "disturbance"}, {doSlow, "slow link"},
		{doCopy, "second copy"}, {doTakeOver, "takeover"}, {doPause, "pause"},
	} {
		if n := len(slices.DeleteFunc(slices.Clone(steps), func(s Step) bool { return s.Do != kind[0] })); n > 0 {
			parts = append(parts, words.Count(n, kind[1]))
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "nothing")
}

func millis(n int) time.Duration { return time.Duration(n) * time.Millisecond }

var errGaveUp = errors.New("the caller gave up")

func (p *player) perform(ctx context.Context, name string, s Step) report.Step {
	line := report.Step{Action: s.Do, Start: time.Now(), Text: fmt.Sprintf("%s: %s", name, p.describe(s))}
	ctx, cancel := context.WithTimeoutCause(ctx, p.sim.Patience(), fmt.Errorf("it had not ended after %s", p.sim.Patience()))
	defer cancel()
	var err error
	line.Party = p.doer(s)
	line.Outcome, err = p.do(ctx, name, s, &line)

	p.mu.Lock()
	defer p.mu.Unlock()
	p.steps++
	switch {
	case planned(err):
		p.unknown++
		line.Status = metrics.Unanswered
		line.Outcome = "no answer, " + strings.TrimPrefix(err.Error(), "interrupted: ")
	case err != nil:
		line.Failed = true
		line.Outcome = cmp.Or(context.Cause(ctx), err).Error()
		p.answered.Violate("%s: %s", line.Text, line.Outcome)
	}
	return line
}
