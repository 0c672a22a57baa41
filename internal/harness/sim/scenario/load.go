// Package scenario reads a scenario file, checks all of it before anything
// starts, and plays it step by step against the plaintext answers.
package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const maxFileBytes = 16 << 20

// scenario is a document whose steps, tables and weights have all passed their checks.
type scenario struct {
	*document
	path      string
	inputs    []string // every file that it reads
	uploads   []*upload
	plan      *dataset.Plan
	batchSize int
	defined   map[string]function
	results   []string // the files that its steps write
	speeds    map[string]faultproxy.Speed
	outside   []sim.Outside
	closing   []*step                                   // after its own
	hoards    map[schema.Right]map[model.Place]*big.Int // the results that institutions keep, to decode them
}

// function is one function in fixed point for the deployment, and as written for the check.
type function struct {
	schema.Function
	plain   oracle.Sum
	rounded oracle.Rounded
	noise   *oracle.Noise // nil if it gets none
}

func (s *scenario) load(o sim.Options) error {
	text, err := readFile(s.path)
	if err != nil {
		return err
	}
	s.inputs = []string{s.path}
	if s.document, err = parse(text, o.Vars); err != nil {
		return err
	}
	s.Name = cmp.Or(s.Name, strings.TrimSuffix(filepath.Base(s.path), filepath.Ext(s.path)))
	if strings.ContainsAny(s.Name, "\n\x1b") {
		return errors.New("the name must be one line of plain text")
	}
	r, err := rehearse(s.document, o.Topology)
	if err != nil {
		return err
	}
	if s.speeds, err = s.resolveLinks(r.everyone()); err != nil {
		return err
	}
	if err := s.checkAgents(r, o); err != nil {
		return err
	}
	s.rehearsePooling(r)
	suite, err := suites.Choose(sim.Deployment, s.Suite, s.Insecure)
	if err != nil {
		return &lineError{s.suiteLine, err}
	}
	if err := s.size(r.fit(suite)); err != nil {
		return suites.Advise(s.Suite, s.locate(err))
	}
	_, projects := s.plan.Scheme.(scheme.Projector)
	if i := slices.IndexFunc(s.functions, func(f definition) bool { return f.Precision != "" }); i >= 0 && !projects {
		return &lineError{s.functions[i].line, suites.NoPrecision(s.plan.Scheme.Name())}
	}
	return cmp.Or(s.checkChanges(projects), s.checkDecodings(), s.checkResults(o.Out))
}

// locate gives a line to an error of sizing that is about one function.
func (s *scenario) locate(err error) error {
	for _, f := range s.functions {
		if strings.HasPrefix(err.Error(), fmt.Sprintf("function %q: ", f.name)) {
			return &lineError{f.line, err}
		}
	}
	return err
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the scenario: %w", errors.Unwrap(err))
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("a scenario has at most %d MiB; move weights to files", maxFileBytes>>20)
	}
	return text, err
}

// fit asks the suite for more institutions or versions than its default, if the steps need them.
func (r *roster) fit(suite suites.Planner) dataset.Suite {
	institutions := r.rekeyed
	for _, role := range r.roles {
		if role == schema.RoleInstitution {
			institutions++
		}
	}
	return func(req scheme.Requirements) (scheme.Scheme, error) {
		planned, err := suite(req)
		if err != nil {
			return nil, err
		}
		limits := planned.Limits()
		if limits.MaxVersions >= r.versions && (limits.MaxInstitutions == 0 || limits.MaxInstitutions >= institutions) {
			return planned, nil
		}
		req.MaxVersions, req.MaxInstitutions = max(limits.MaxVersions, r.versions), max(limits.MaxInstitutions, institutions)
		return suite(req)
	}
}

// input finds a file from the scenario's folder.
func (s *scenario) input(name string) string {
	if name != "" && name != "-" && !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(s.path), name)
	}
	s.inputs = append(s.inputs, name)
	return name
}

// size plans the deployment from every table and function, and then checks each table whole.
func (s *scenario) size(suite dataset.Suite) (err error) {
	sizing := dataset.Sizing{Options: s.options, Strict: s.Strict}
	for _, f := range s.functions {
		f.File = s.input(f.File)
		formula, err := f.Load(f.name)
		if err != nil {
			return &lineError{f.line, err}
		}
		sizing.Formulas = append(sizing.Formulas, formula)
	}
	for _, step := range s.steps {
		for _, u := range tables(step.action) {
			if u.table, err = s.open(u, sizing.Formulas); err != nil {
				return &lineError{step.line, err}
			}
			u.line = step.line
			s.uploads = append(s.uploads, u)
			sizing.Samples = append(sizing.Samples, u.table)
		}
	}
	if s.plan, err = dataset.Size(sizing, suite); err != nil {
		return err
	}
	s.batchSize = s.plan.Scheme.Limits().BatchSize
	s.defined = map[string]function{}
	for i, formula := range sizing.Formulas {
		weights, err := formula.Align(s.plan.Columns)
		if err != nil {
			return &lineError{s.functions[i].line, err}
		}
		f := s.plan.Functions[i]
		rounded, err := oracle.NewRounded(f)
		if err != nil {
			return &lineError{s.functions[i].line, err}
		}
		intercept := formula.Intercept
		if len(formula.Terms) == 0 { // a polygenic score, whose constant depends on the columns
			intercept, _ = new(big.Rat).SetString(f.Intercept)
		}
		s.defined[formula.Name] = function{f, oracle.NewSum(weights, intercept), rounded, oracle.NewNoise(f)}
	}
	for _, u := range s.uploads {
		if u.checked, err = u.table.Check(s.plan.Columns); err != nil {
			return &lineError{u.line, err}
		}
	}
	return nil
}

// checkResults keeps each result file inside the folder, and off every other file of the run.
func (s *scenario) checkResults(folder string) error {
	for _, step := range s.steps {
		c, ok := step.action.(*compute)
		if !ok || c.Out == "" {
			continue
		}
		if !filepath.IsLocal(c.Out) || filepath.Clean(c.Out) == "." {
			return at(step.line, "out: %q is not a file inside the --out folder; give a relative path without ..", c.Out)
		}
		c.Out = filepath.Clean(c.Out)
		taken := append(sim.OwnFiles(s.outside...), s.results...)
		if i := slices.IndexFunc(taken, func(other string) bool { return sim.Collide(c.Out, other) }); i >= 0 {
			return at(step.line, "out: %q would overwrite %s, which this run also writes; choose another name", c.Out, taken[i])
		}
		if folder != "" && s.reads(filepath.Join(folder, c.Out)) {
			return at(step.line, "out: %q would overwrite a file that the scenario reads; choose another name, or another --out", c.Out)
		}
		s.results = append(s.results, c.Out)
	}
	return nil
}

func (s *scenario) reads(path string) bool {
	target, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(s.inputs, func(input string) bool {
		source, err := os.Stat(input)
		return err == nil && os.SameFile(source, target)
	})
}

func (s *scenario) close() {
	for _, u := range s.uploads {
		u.table.Close()
	}
}
