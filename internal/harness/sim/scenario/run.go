package scenario

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/synthetic"
	"github.com/ehrshare/ehrshare/schema"
)

// Run plays a scenario file. Its errors are those of sim.Run.
func Run(ctx context.Context, path string, o sim.Options) error {
	s, err := open(ctx, path, o)
	if err != nil {
		return err
	}
	defer s.close()
	return s.run(ctx, o)
}

func (s *scenario) run(ctx context.Context, o sim.Options) error {
	return sim.Run(ctx, sim.Play{
		Name: s.Name, Summary: strings.TrimSpace(s.Description), Plan: s.plan, Strict: s.Strict, Files: s.results, Reads: s.reads,
		Links: s.speeds, Outside: s.outside, Proxied: slices.ContainsFunc(s.agents, func(a *agent) bool { return a.Offline != nil }),
		Steps: func(ctx context.Context, simulation *sim.Simulation) error {
			p := &player{sim: simulation, scenario: s, records: model.NewRecords[*upload](s.batchSize), version: 1, completed: 1}
			return p.play(ctx)
		},
	}, o)
}

// Check finds all that Run would before it starts anything. It returns the scenario's name.
func Check(ctx context.Context, path string, o sim.Options) (string, error) {
	s, err := open(ctx, path, o)
	if err != nil {
		return "", err
	}
	s.close()
	return s.Name, nil
}

func open(ctx context.Context, path string, o sim.Options) (*scenario, error) {
	s := &scenario{path: path}
	// Reading a large table takes no context, and must not keep an interrupt waiting.
	loaded := make(chan error, 1)
	go func() { loaded <- s.load(o) }()
	select {
	case err := <-loaded:
		if err != nil {
			s.close()
			return nil, sim.BadInput(fmt.Errorf("%s: %w", path, err))
		}
		return s, nil
	case <-ctx.Done():
		return nil, errors.New("interrupted before anything started")
	}
}

//go:embed builtin.yaml
var builtIn []byte

// RunBuiltIn plays the built-in scenario on synthetic tables.
func RunBuiltIn(ctx context.Context, o sim.Options) error {
	folder, err := os.MkdirTemp("", "ehrshare-sim-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	for i, name := range []string{"north", "south", "east"} {
		var table strings.Builder
		if err := synthetic.Write(&table, uint64(i+1), []int{5000, 3000, 2000}[i]); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(folder, "synthetic-"+name+".csv"), []byte(table.String()), 0o600); err != nil {
			return err
		}
	}
	path := filepath.Join(folder, "builtin.yaml")
	if err := os.WriteFile(path, builtIn, 0o600); err != nil {
		return err
	}
	return Run(ctx, path, o)
}

// action is what a step does.
type action interface {
	// parties are the holders and institutions that it names.
	parties() []party
	rehearse(*roster) error
	// perform returns an error only if later steps would make no sense.
	perform(context.Context, *player, *entryLine) error
}

// entryLine is a step's line in the timeline, as the step fills it in.
type entryLine struct {
	report.Step
	remarks []string
}

// errAstray ends the steps after a verdict has said why.
var errAstray = errors.New("the scenario has gone another way than it was written for")

type player struct {
	sim *sim.Simulation
	*scenario
	records            *model.Records[*upload]
	purged             model.Selection // what had been erased when the last version began
	version, completed uint64
	pending            []*kept // old keys to try, once their revocations are complete
}

func (p *player) play(ctx context.Context) error {
	stopOutages := p.startOutages(ctx)
	defer stopOutages()
	if err := p.playSteps(ctx); err != nil {
		return err
	}
	stopOutages()
	if err := p.sim.Network.Heal(ctx); err != nil {
		return err
	}
	if p.completed < p.version || len(p.pending) > 0 {
		if err := p.perform(ctx, &step{action: new(wait), word: "wait"}); err != nil {
			return err
		}
	}
	for _, s := range p.closing {
		if err := p.perform(ctx, s); err != nil {
			return err
		}
	}
	if err := p.concludeBehaviours(ctx); err != nil {
		return err
	}
	for _, f := range p.plan.Functions {
		if noise := p.defined[f.Name].noise; noise != nil {
			held, detail := noise.Verdict()
			p.sim.Verdict(fmt.Sprintf("the noise of %s has its stated width, and never changes", f.Name), held, detail)
		}
	}
	if p.sim.Options.Out == "" && len(p.results) > 0 {
		p.sim.Printf("\nNo result file was written; --out names a folder for them.\n")
	}
	if p.version == 1 {
		return nil
	}
	return cmp.Or(p.sim.CheckStorage(ctx, p.version), p.checkPurged(ctx))
}

func (p *player) playSteps(ctx context.Context) error {
	for _, s := range p.steps {
		err := p.sim.Pace(ctx)
		if err == nil {
			err = p.perform(ctx, s)
		}
		if errors.Is(err, errAstray) {
			p.sim.Printf("The steps after line %d are left out.\n", s.line)
			p.closing = nil
			return nil
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", s.line, err)
		}
	}
	return nil
}

func (p *player) perform(ctx context.Context, s *step) error {
	for _, party := range s.joining {
		if err := p.sim.Network.Join(ctx, party.name, party.role); err != nil {
			return err
		}
	}
	line := &entryLine{Step: report.Step{Action: s.word, Party: deploy.Operator, Start: time.Now()}}
	err := s.perform(ctx, p, line)
	for i := 0; err == nil && i < len(s.fetching); i++ {
		err = p.sim.FetchKeys(ctx, s.fetching[i])
	}
	if err != nil && !errors.Is(err, errAstray) {
		line.Outcome = err.Error()
	}
	line.Failed = line.Failed || err != nil
	p.sim.Step(line.Step, line.remarks...)
	if err != nil {
		return err
	}
	if c, ok := s.action.(*compute); ok && c.Decode != "" {
		if err := c.decode(ctx, p); err != nil {
			return err
		}
	}
	return p.tryOldKeys(ctx)
}

// begin notes a version, whose re-encryption purges all that was erased before it.
func (p *player) begin(version uint64) {
	if version > p.version {
		p.version = version
		p.purged = p.records.Erased()
	}
}

// follow catches up with a version that a step has started on the side.
func (p *player) follow(ctx context.Context, line *entryLine) error {
	view, err := p.sim.Network.Operator.Node.Sync(ctx)
	if err == nil && view.Version > p.version {
		bumped, _ := view.Entry(view.VersionInfo(view.Version).Entry).Event.(schema.VersionBumped)
		line.remarks = append(line.remarks, fmt.Sprintf("Version %d begins, as %s", view.Version, bumped.Reason))
		p.begin(view.Version)
	}
	return err
}

// judge records a step's verdict.
func (p *player) judge(line *entryLine, claim string, held bool, detail string) {
	line.Outcome = detail
	line.Failed = !held
	p.sim.Verdict(claim, held, detail)
}
