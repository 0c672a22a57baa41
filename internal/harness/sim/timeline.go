package sim

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Printf writes to the run's output.
func (s *Simulation) Printf(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Fprintf(s.Options.Stdout, format, args...)
}

func (s *Simulation) introduce(p Play) {
	o := s.Options
	facts := []string{p.Plan.Scheme.Name() + " suite", words.Count(len(p.Plan.Columns), "column"), words.Count(len(o.BrokerNames()), "broker")}
	if o.Workers > 0 {
		facts = append(facts, words.Count(o.Workers, "worker"))
	}
	if o.Processes {
		facts = append(facts, "a process for each agent")
	}
	if p.Strict {
		facts = append(facts, "strict")
	}
	s.Printf("%s: %s\n", p.Name, strings.Join(facts, ", "))
	if p.Summary != "" {
		s.Printf("%s\n", p.Summary)
	}
	for _, note := range p.Plan.Notes {
		s.Printf("Note: %s\n", note)
	}
	s.Printf("\n")
}

// Record adds a step that has just ended to the report.
func (s *Simulation) Record(step report.Step) {
	step.End = time.Now()
	s.Operate(step)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.Steps = append(s.run.Steps, step)
}

// Operate adds an operation to the metrics, and not to the report. One with no End has just ended.
func (s *Simulation) Operate(step report.Step) {
	step.End = cmp.Or(step.End, time.Now())
	s.mu.Lock()
	defer s.mu.Unlock()
	if step.Party != "" {
		s.operations = append(s.operations, step)
	}
}

// Step is Record with a line in the timeline, and one more for each remark.
func (s *Simulation) Step(step report.Step, remarks ...string) {
	s.Record(step)
	line := step.Text
	if step.Failed {
		line += ": FAILED"
	}
	if step.Outcome != "" {
		line += ": " + step.Outcome
	}
	for _, remark := range remarks {
		line += "\n" + strings.Repeat(" ", 21) + remark
	}
	s.Printf("%6.1fs  %-10s  %s\n", time.Since(s.start).Seconds(), step.Action, line)
}

// Verdict records one check.
func (s *Simulation) Verdict(claim string, held bool, detail string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.Verdicts = append(s.run.Verdicts, report.Verdict{Claim: claim, Held: held, Detail: detail})
}

// Conclude records the model's judgement on a claim.
func (s *Simulation) Conclude(f model.Finding) {
	detail := f.Evidence
	if n := len(f.Violations); n > 0 {
		detail = f.Violations[0]
		if n > 1 {
			detail += fmt.Sprintf(" (and %d more)", n-1)
		}
	}
	s.Verdict(f.Claim, len(f.Violations) == 0, detail)
}

// Probe adds a revoked key's trial to the report.
func (s *Simulation) Probe(p report.Probe) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.Probes = append(s.run.Probes, p)
}

// Decoding adds a curious institution's guesses to the report.
func (s *Simulation) Decoding(d report.Decoding) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.Decodings = append(s.run.Decodings, d)
}

// Total adds a figure to those that the run ends with.
func (s *Simulation) Total(name, value string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.Totals = append(s.run.Totals, scheme.Fact{Name: name, Value: value})
}

// totals are what the public events add up to.
func totals(all []events.Event) []scheme.Fact {
	var records, bytes, erased, purged int64
	revocations := 0
	kinds, roles := map[schema.Kind]int{}, map[schema.Role]int{}
	for _, e := range all {
		kinds[e.Kind]++
		switch event := e.Payload.(type) {
		case schema.Enrolled:
			roles[event.Party.Role]++
		case schema.BatchStored:
			records, bytes = records+int64(event.Records), bytes+event.Bytes
		case schema.RecordsChanged:
			erased += event.Erased + event.Discarded
		case schema.RecordsPurged:
			purged += event.Records
		case schema.VersionBumped:
			revocations += min(1, len(event.Revoked))
		}
	}
	facts := []scheme.Fact{
		{Name: "Records", Value: fmt.Sprintf("%d in %s", records, words.Count(kinds[schema.KindBatchStored], "batch"))},
		{Name: "Ciphertext", Value: fmt.Sprintf("%.1f MB", float64(bytes)/1e6)},
		{Name: "Parties", Value: words.Count(roles[schema.RoleHolder], "holder") + ", " + words.Count(roles[schema.RoleInstitution], "institution")},
		{Name: "Rights", Value: strings.Join([]string{
			words.Count(kinds[schema.KindFunctionDefined], "function"), words.Count(kinds[schema.KindGranted], "grant"), words.Count(revocations, "revocation"),
		}, ", ")},
	}
	if changes := kinds[schema.KindRecordsChanged]; changes > 0 {
		facts = append(facts, scheme.Fact{Name: "Erased", Value: fmt.Sprintf("%s in %s, %d purged", words.Count(erased, "record"), words.Count(changes, "change"), purged)})
	}
	return append(facts, scheme.Fact{Name: "Events", Value: strconv.Itoa(len(all))})
}

func (s *Simulation) printVerdicts() {
	s.Printf("\nChecks\n")
	held := 0
	for _, v := range s.run.Verdicts {
		mark := "FAIL"
		if v.Held {
			mark, held = "ok", held+1
		}
		s.Printf("  %-4s  %s: %s\n", mark, v.Claim, v.Detail)
	}
	if gains := s.run.Metrics.Gains; len(gains) > 0 {
		s.Printf("\nGains\n")
		for _, g := range gains {
			s.Printf("  %s, %s: %s\n", g.Party, g.Behaviour, g.Detail)
		}
	}
	s.Printf("\nTotals\n")
	for _, total := range s.run.Totals {
		s.Printf("  %-10s  %s\n", total.Name, total.Value)
	}
	s.Printf("\n%d of %s held.\n", held, words.Count(len(s.run.Verdicts), "check"))
}

// Losses puts a revocation in words.
func Losses(request schema.RevokeRequest) string {
	var losses []string
	for _, right := range request.Rights {
		losses = append(losses, right.Institution+" loses "+right.Function)
	}
	for _, name := range request.Institutions {
		losses = append(losses, name+" loses every function")
	}
	return strings.Join(losses, ", ")
}
