// Package sim is what every simulated run has: a deployment, a timeline, verdicts
// and output files. The runs themselves are in the packages scenario and random.
package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// Deployment is the name of every simulated deployment, and so is in its subjects.
	Deployment = "sim"
	// Observer is the party whose folder is offered to whoever wants to watch.
	Observer = "sim-observer"
	// DefaultTimeout leaves room for the largest keys on a busy machine.
	DefaultTimeout = 5 * time.Minute
)

// InputError is a fault in what the user gave, found before anything started.
type InputError struct{ error }

func (e InputError) Unwrap() error { return e.error }

// BadInput marks an error as the user's. It returns nil for nil.
func BadInput(err error) error {
	if err == nil {
		return nil
	}
	return InputError{err}
}

// Options are the settings that every run takes.
type Options struct {
	localnet.Topology
	Out     string        // the folder for result files, events and the report
	Dir     string        // where the deployment's folders are kept; by default they are temporary
	Timeout time.Duration // bounds each wait for an agent

	Pace     time.Duration // a pause before each step
	Pause    bool          // wait for a line on Stdin before the first step
	Live     bool          // serve the console
	Listen   string        // the console's address on loopback; the default is a free port
	KeepOpen bool          // after the run, keep the deployment up until ctx ends

	Vars     map[string]string // override a scenario's own
	AllowRun bool              // a scenario may start programs

	Stdin          io.Reader
	Stdout, Stderr io.Writer
	// Summarise, if set, hears how a run that has started came out.
	Summarise func(Summary)

	// Configure, if set, adjusts each agent that runs in this process.
	Configure func(name string, cfg *cloud.Config)
}

// Summary is a run's verdicts and totals, as --json prints them.
type Summary struct {
	Name     string            `json:"name"`
	Vars     map[string]string `json:"vars,omitempty"` // those of the command line
	Held     bool              `json:"held"`
	Verdicts []report.Verdict  `json:"verdicts"`
	Totals   metrics.Totals    `json:"totals"`
}

// Play is one run.
type Play struct {
	Name, Summary string
	Plan          *dataset.Plan
	Strict        bool
	Proxied       bool
	// Files are the paths in Options.Out that Steps will write.
	Files []string
	// Reads, if set, reports whether a path is one of the run's inputs.
	Reads func(path string) bool
	// Links has the speed of each party whose link is not loopback's own.
	Links   map[string]faultproxy.Speed
	Outside []Outside
	// Steps does the work. An error from it fails the run.
	Steps func(context.Context, *Simulation) error
	// Evidence, if set, is called on a failure when there is no Options.Out, and
	// returns the folder that is to serve in its place.
	Evidence func() (string, error)
}

// Simulation is a run under way. It is safe for concurrent use.
type Simulation struct {
	Network *localnet.Network
	Options Options

	out          *os.Root // nil without Options.Out
	spared       []string // files of the metrics whose names the run has another use for
	scratch      string
	closeConsole func()
	start        time.Time
	ended        time.Time   // before the outside agents are given time to finish
	damaged      atomic.Bool // see ExpectDamage
	watcher      *watcher    // nil unless the run is measured

	mu         sync.Mutex
	run        report.Run
	requests   map[string]Request
	operations []report.Step
}

// Run starts a deployment with the plan's functions, plays the steps, and
// reports. It returns nil if every check held, and an InputError if nothing was started.
func Run(ctx context.Context, p Play, o Options) error {
	o.Timeout = cmp.Or(o.Timeout, DefaultTimeout)
	s := &Simulation{Options: o, start: time.Now(), run: report.Run{Name: p.Name, Summary: p.Summary, Suite: p.Plan.Scheme.Name(), Parameters: p.Plan.Scheme.Describe()}}
	s.requests = map[string]Request{}
	if entries, _ := os.ReadDir(o.Dir); len(entries) > 0 {
		return BadInput(fmt.Errorf("%s is not empty, and a deployment is never overwritten; give --dir a new folder", o.Dir))
	}
	defer s.closeOut()
	if err := s.openOut(p); err != nil {
		return BadInput(err)
	}
	scratch, err := os.MkdirTemp("", "ehrshare-sim-")
	if err != nil {
		return err
	}
	s.scratch = scratch
	defer os.RemoveAll(scratch)
	log, err := os.OpenFile(filepath.Join(scratch, logFile), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()

	defer deploy.TuneCollector()()

	s.introduce(p)
	live, crashed := context.WithCancelCause(ctx)
	defer crashed(nil)
	s.Network, err = localnet.Open(live, localnet.Config{
		Topology: o.Topology, Root: cmp.Or(o.Dir, filepath.Join(scratch, "deployment")), Timeout: o.Timeout, Log: log,
		Spec:    deploy.Planned(Deployment, p.Plan, p.Strict),
		Proxied: p.Proxied || s.measured() || len(p.Links)+len(p.Outside) > 0, Configure: o.Configure,
		Crashed: func(err error) {
			if !s.damaged.Load() {
				crashed(err)
			}
			fmt.Fprintln(log, err)
		},
	})
	if err != nil {
		err = fmt.Errorf("the deployment did not start: %w", cmp.Or(context.Cause(live), err))
		if _, path := errors.AsType[*fs.PathError](err); path || errors.Is(err, schema.ErrLimit) {
			err = BadInput(err)
		}
		return err
	}
	defer s.Network.Close()
	s.closeConsole = func() {}
	defer func() { s.closeConsole() }()

	err = s.play(live, p)
	if ctx.Err() != nil {
		return errors.New("interrupted before the checks were done")
	}
	if err = cmp.Or(context.Cause(live), err); err != nil {
		s.Verdict("the run reaches its end", false, err.Error())
	}
	failure := s.failure()
	if failure != nil && s.out == nil && p.Evidence != nil {
		if s.Options.Out, err = p.Evidence(); err == nil {
			err = s.openOut(Play{})
		}
		failure = errors.Join(failure, err)
	}
	err = s.conclude(ctx, log.Name())
	if o.KeepOpen {
		s.stayOpen(ctx)
	}
	return errors.Join(failure, err)
}

// measured reports whether anyone will see the metrics, which cost a proxy.
func (s *Simulation) measured() bool { return s.Options.Out != "" || s.Options.Summarise != nil }

func (s *Simulation) play(ctx context.Context, p Play) (err error) {
	for name, speed := range p.Links {
		defer s.Network.Proxy.Slow(schema.Token(name), speed)()
	}
	if s.measured() {
		if s.watcher, err = s.startWatcher(ctx); err != nil {
			return err
		}
		defer s.watcher.stop()
	}
	for _, f := range p.Plan.Functions {
		if _, err := s.Network.Operator.Define(ctx, f); err != nil {
			return err
		}
	}
	if o := s.Options; o.Pause || o.KeepOpen || o.Live || o.Pace > 0 {
		if err := s.invite(ctx); err != nil {
			return err
		}
	}
	for _, agent := range p.Outside {
		stop, err := s.startOutside(ctx, agent)
		if err != nil {
			return err
		}
		defer stop()
	}
	if err = p.Steps(ctx, s); err == nil && s.watcher != nil && !s.Failed() && !s.damaged.Load() {
		patient, cancel := context.WithTimeout(ctx, s.Options.Timeout)
		defer cancel()
		s.watcher.settle(patient, s.Network.Operator.Node.KnownLedger().Version)
	}
	s.ended = time.Now()
	return err
}

// ExpectDamage reads the events for the report while that is still possible. From
// then on, a member that stops by itself does not end the run.
func (s *Simulation) ExpectDamage(ctx context.Context) (err error) {
	s.run.Events, err = s.Events(ctx)
	s.damaged.Store(err == nil)
	return err
}

// Failed reports whether a check has failed so far.
func (s *Simulation) Failed() bool { return s.failure() != nil }

// failure describes the first check that failed, or is nil.
func (s *Simulation) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var failed []report.Verdict
	for _, v := range s.run.Verdicts {
		if !v.Held {
			failed = append(failed, v)
		}
	}
	if len(failed) == 0 {
		return nil
	}
	return fmt.Errorf("%d of %s failed: %s: %s", len(failed), words.Count(len(s.run.Verdicts), "check"), failed[0].Claim, failed[0].Detail)
}
