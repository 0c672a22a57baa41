package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/metrics"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/schema"
)

// agent is one entry under agents: how a party behaves, or the program that plays it.
type agent struct {
	settings
	Behaviour []*yaml.Node `yaml:"behaviour"`
	Role      schema.Role  `yaml:"role"`
	Run       *yaml.Node   `yaml:"run"`

	name               string
	line               int
	keepsKeys, curious bool
	command            []string
	lost               []*kept  // the keys that it keeps
	reads              reads    // that it has tried for those rights
	pooled             []string // the functions that it decodes from
}

// settings are the behaviours that take some. They can stand beside behaviour, or in it.
type settings struct {
	Colludes []string `yaml:"colludes"`
	Offline  *outages `yaml:"offline"`
}

type outages struct {
	For   time.Duration `yaml:"for"`
	Every time.Duration `yaml:"every"`

	// most, if set, ends them after so many. Tests set it, as a busy machine may finish no work between two.
	most int
}

func (doc *document) parseAgents(d *decoder) error {
	return d.each(doc.Agents, "agents", func(e entry) error {
		a := &agent{name: e.key.Value, line: e.key.Line}
		doc.agents = append(doc.agents, a)
		if err := decode(d, e.value, a, "an agent"); err != nil {
			return err
		}
		return cmp.Or(a.parseBehaviours(d), a.parseRun(d))
	})
}

func (a *agent) parseBehaviours(d *decoder) error {
	for _, n := range a.Behaviour {
		switch {
		case n.Kind == yaml.MappingNode:
			if err := decode(d, n, &a.settings, "a behaviour with settings"); err != nil {
				return err
			}
		case n.Value == metrics.KeepsKeys:
			a.keepsKeys = true
		case n.Value == metrics.Curious:
			a.curious = true
		case n.Value == metrics.Colludes && a.Colludes != nil, n.Value == metrics.Offline && a.Offline != nil:
		default:
			return at(n.Line, "a behaviour is keeps-keys, curious, {colludes: [names]} or {offline: {for: 2s, every: 10s}}, not %q", n.Value)
		}
	}
	if o := a.Offline; o != nil && (o.For == 0 || o.Every <= o.For) {
		return at(a.line, "offline needs for, and an every that is longer, as in {for: 2s, every: 10s}")
	}
	return nil
}

func (a *agent) parseRun(d *decoder) error {
	if a.Run == nil {
		return nil
	}
	if a.Run.Kind != yaml.SequenceNode || len(a.Run.Content) == 0 {
		return at(a.line, `run lists a program and its arguments, as in [node, consumer.js, "${dir}"]; no shell splits them`)
	}
	a.Role = cmp.Or(a.Role, schema.RoleObserver)
	switch {
	case !slices.Contains([]schema.Role{schema.RoleObserver, schema.RoleInstitution, schema.RoleWorker}, a.Role):
		return at(a.line, "an agent that is run is an observer, an institution or a worker, not %q: results cannot be checked on records or rights that the simulator has not seen", a.Role)
	case a.studied():
		return at(a.line, "a program decides for itself how to behave, so only offline goes with run")
	}
	return decode(d, a.Run, &a.command, "run")
}

// studied reports whether the agent tries for more than its due.
func (a *agent) studied() bool { return a.keepsKeys || a.curious || len(a.Colludes) > 0 }

// admit makes the agents that are run known to the roster, before any step names them.
func (r *roster) admit(agents []*agent) error {
	for _, a := range agents {
		r.agents[a.name] = a
		if a.command != nil {
			if err := r.cast(party{a.name, a.Role}); err != nil {
				return &lineError{a.line, err}
			}
			r.enrolled[a.name] = true
		}
	}
	return nil
}

// everyone has the role of every party of the run.
func (r *roster) everyone() map[string]schema.Role {
	roles := map[string]schema.Role{deploy.Operator: schema.RoleOperator}
	for _, role := range []schema.Role{schema.RoleCA, schema.RoleGM, schema.RoleCloud} {
		roles[string(role)] = role
	}
	for _, name := range r.topology.WorkerNames() {
		roles[name] = schema.RoleWorker
	}
	maps.Copy(roles, r.roles)
	return roles
}

// checkAgents runs once the steps have been rehearsed, and have named their parties.
func (s *scenario) checkAgents(r *roster, o sim.Options) error {
	roles := r.everyone()
	for _, a := range s.agents {
		if err := s.checkAgent(a, r, roles, o); err != nil {
			return &lineError{a.line, err}
		}
	}
	return nil
}

func (s *scenario) checkAgent(a *agent, r *roster, roles map[string]schema.Role, o sim.Options) error {
	switch role, known := roles[a.name]; {
	case !known:
		return fmt.Errorf("no step names %q; grant it a function, have it upload, or give it a program with run", a.name)
	case a.Role != "" && a.Role != role:
		return fmt.Errorf("%q has the role %s in this scenario; leave role out", a.name, role)
	case a.Offline != nil && role == schema.RoleOperator:
		return fmt.Errorf("the %s plays the steps, and cannot be offline; take another party", role)
	case a.Offline != nil && 2*a.Offline.For > cmp.Or(o.Timeout, sim.DefaultTimeout):
		return fmt.Errorf("its peers would give up on %q while it is offline; raise --timeout to %s", a.name, 2*a.Offline.For)
	}
	for _, name := range a.group() {
		if other := r.agents[name]; a.studied() && (roles[name] != schema.RoleInstitution || other != nil && other.command != nil) {
			return fmt.Errorf("%q is not one of the simulator's institutions, and only those have keys to misuse; grant it a function", name)
		}
	}
	if slices.Contains(a.Colludes, a.name) {
		return fmt.Errorf("%q colludes with itself; list only its partners", a.name)
	}
	if a.command == nil {
		return nil
	}
	if !o.AllowRun {
		return fmt.Errorf("this would run %q on your machine, with your rights; add --allow-run if you trust it", a.command)
	}
	return s.findProgram(a)
}

func (s *scenario) findProgram(a *agent) error {
	folder, err := filepath.Abs(filepath.Dir(s.path))
	if err != nil {
		return err
	}
	program := a.command[0]
	if strings.ContainsAny(program, "/"+string(filepath.Separator)) && !filepath.IsAbs(program) {
		program = filepath.Join(folder, program)
	}
	if program, err = exec.LookPath(program); err != nil {
		return fmt.Errorf("cannot run %q (%w); install it, or give its path from the scenario's folder", a.command[0], err)
	}
	outside := sim.Outside{Name: a.name, Role: a.Role, Command: append([]string{program}, a.command[1:]...), Folder: folder}
	s.outside = append(s.outside, outside)
	return nil
}

// group is the agent and its partners.
func (a *agent) group() []string {
	return append([]string{a.name}, slices.Compact(slices.Sorted(slices.Values(a.Colludes)))...)
}
