package sim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	eventsFile = "events.jsonl"
	reportFile = "report.html"
	logFile    = "agents.log"
)

// OwnFiles are the files in Options.Out that no step may write. The metrics give way instead.
func OwnFiles(outside ...Outside) []string {
	files := []string{eventsFile, reportFile, logFile}
	for _, agent := range outside {
		files = append(files, agent.LogFile())
	}
	return files
}

// Collide reports whether two paths are one, or one is inside the other. Names that differ only in case are one on some systems.
func Collide(a, b string) bool {
	a, b = strings.ToLower(a+string(filepath.Separator)), strings.ToLower(b+string(filepath.Separator))
	return strings.HasPrefix(a, b) || strings.HasPrefix(b, a)
}

// openOut also removes the files of an earlier run that this one is to write, so
// that a failure cannot leave an old result to be taken for a new one.
func (s *Simulation) openOut(p Play) (err error) {
	folder, files := s.Options.Out, slices.Clone(p.Files)
	if folder == "" {
		return nil
	}
	for _, file := range new(metrics.Run).Files() {
		result := slices.ContainsFunc(p.Files, func(other string) bool { return Collide(file.Name, other) })
		if result || p.Reads != nil && p.Reads(filepath.Join(folder, file.Name)) {
			s.spared = append(s.spared, file.Name)
		} else {
			files = append(files, file.Name)
		}
	}
	if err = os.MkdirAll(folder, 0o755); err == nil {
		s.out, err = os.OpenRoot(folder)
	}
	for _, name := range append(OwnFiles(p.Outside...), files...) {
		if err == nil {
			err = s.Write(name, func(io.Writer) error { return nil })
		}
		if err == nil {
			err = s.out.Remove(name)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot write to %s: %w; give --out another folder", folder, err)
	}
	return nil
}

func (s *Simulation) closeOut() {
	if s.out != nil {
		s.out.Close()
	}
}

// Write makes a file in Options.Out, which appears only if fill succeeds. No path
// or link leads out of the folder. Without a folder, what fill writes is dropped.
func (s *Simulation) Write(name string, fill func(io.Writer) error) error {
	if s.out == nil {
		return fill(io.Discard)
	}
	if err := s.out.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	return atomicfile.WriteIn(s.out, name, 0o666, fill)
}

// Subscribe reads the public events of some kinds, or of all, past any proxy.
func (s *Simulation) Subscribe(ctx context.Context, kinds ...schema.Kind) (*events.Subscription, error) {
	return events.Subscribe(ctx, events.Config{Dir: s.Network.Layout.Party(deploy.Operator), Kinds: kinds, Timeout: s.Options.Timeout})
}

// Events returns every public event so far, each once.
func (s *Simulation) Events(ctx context.Context) (all []events.Event, err error) {
	subscription, err := s.Subscribe(ctx)
	if err != nil {
		return nil, err
	}
	defer subscription.Close()
	seen := map[string]bool{}
	for event, err := range subscription.Stored(ctx) {
		if err != nil {
			return all, err
		}
		if !seen[event.ID] {
			seen[event.ID], all = true, append(all, event)
		}
	}
	return all, nil
}

// conclude prints the verdicts and totals, and writes the files. Every step has ended.
func (s *Simulation) conclude(ctx context.Context, log string) error {
	// A run that broke off may have left its broker stopped.
	err := s.Network.Start(ctx, s.Network.Brokers.Names()...)
	if err == nil && !s.damaged.Load() {
		s.run.Events, err = s.Events(ctx)
	}
	if err != nil {
		err = fmt.Errorf("cannot read the events: %w", err)
	}
	elapsed := scheme.Fact{Name: "Time", Value: fmt.Sprintf("%.1f s", time.Since(s.start).Seconds())}
	s.run.Totals = append(append(totals(s.run.Events), s.run.Totals...), elapsed)
	slices.SortStableFunc(s.run.Steps, func(a, b report.Step) int { return a.Start.Compare(b.Start) })
	if s.watcher != nil {
		s.measure(ctx)
	}
	s.printVerdicts()
	if s.Options.Summarise != nil {
		s.Options.Summarise(Summary{s.run.Name, s.Options.Vars, !s.Failed() && err == nil, append([]report.Verdict{}, s.run.Verdicts...), s.run.Metrics.Totals})
	}
	if s.out == nil {
		return err
	}
	err = errors.Join(err,
		s.Write(eventsFile, func(w io.Writer) error {
			encoder := json.NewEncoder(w)
			for _, event := range s.run.Events {
				if err := encoder.Encode(event); err != nil {
					return err
				}
			}
			return nil
		}),
		s.copyOut(logFile, log),
		s.writeMetrics(),
		s.Write(reportFile, func(w io.Writer) error { return report.Write(w, s.run) }),
	)
	if err == nil {
		s.Printf("The report is %s\n", filepath.Join(s.Options.Out, reportFile))
	}
	return err
}

func (s *Simulation) writeMetrics() (err error) {
	if s.watcher == nil {
		return nil
	}
	for _, file := range s.run.Metrics.Files() {
		if slices.Contains(s.spared, file.Name) {
			s.Printf("The metrics are not written to %s, as the scenario has a file of that name.\n", file.Name)
		} else {
			err = errors.Join(err, s.Write(file.Name, file.Write))
		}
	}
	return err
}

func (s *Simulation) copyOut(name, from string) error {
	return s.Write(name, func(w io.Writer) error {
		file, err := os.Open(from)
		if err != nil {
			return err
		}
		defer file.Close()
		_, err = io.Copy(w, file)
		return err
	})
}
