package scenario

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// roster rehearses a scenario without running it. It knows who is enrolled and who is stopped, and asks
// the model who holds what. So a step that would wait for a stopped agent is refused before anything starts.
type roster struct {
	topology  localnet.Topology
	functions []string
	rights    *model.Rights // if each step goes as expected
	step      *step         // the one being rehearsed

	roles    map[string]schema.Role // of every holder and institution in the scenario
	agents   map[string]*agent
	enrolled map[string]bool
	computed map[reading]*compute // the last of each

	// The lines that did it, for messages.
	stoppedAt, removedAt, retiredAt map[string]int

	unfetched map[schema.Right]bool // held, and its key has not been fetched
	lost      map[schema.Right]*kept

	versions   uint64
	rekeyed    int // institutions, each of which takes the room of another
	uploaded   bool
	upgraded   bool // the services have shown that they are newer than release 1
	behind     bool // re-encryption may be under way
	keyOwed    bool // the CA may still owe the cloud an update key
	oldRecords bool // some were uploaded before the last version began
}

func rehearse(doc *document, topology localnet.Topology) (*roster, error) {
	r := &roster{
		topology: topology, versions: 1,
		roles: map[string]schema.Role{}, agents: map[string]*agent{}, enrolled: map[string]bool{}, computed: map[reading]*compute{},
		stoppedAt: map[string]int{}, removedAt: map[string]int{}, retiredAt: map[string]int{},
		unfetched: map[schema.Right]bool{}, lost: map[schema.Right]*kept{},
	}
	for _, f := range doc.functions {
		r.functions = append(r.functions, f.name)
	}
	r.rights = model.NewRights(r.functions...)
	if doc.Strict || slices.ContainsFunc(doc.functions, func(f definition) bool { return f.Precision != "" }) {
		r.rights.CloseReads() // from the start, so it takes no version
		r.upgraded = true
	}
	if err := r.admit(doc.agents); err != nil {
		return nil, err
	}
	for _, s := range doc.steps {
		for _, p := range s.parties() {
			if err := r.cast(p); err != nil {
				return nil, &lineError{s.line, err}
			}
		}
	}
	for _, r.step = range doc.steps {
		err := r.join(r.step.parties()...)
		if err == nil {
			err = r.step.rehearse(r)
		}
		if err != nil {
			return nil, &lineError{r.step.line, err}
		}
		r.fetchKeys()
	}
	return r, nil
}

// services are the members that run from the start.
func (r *roster) services() []string {
	return slices.Concat([]string{localnet.CA, localnet.GM, localnet.Cloud}, r.topology.BrokerNames(), r.topology.WorkerNames())
}

func (r *roster) cast(p party) error {
	if err := schema.CheckName(string(p.role), p.name); err != nil {
		return err
	}
	if slices.Contains(append(r.services(), schema.BrokerName, deploy.Operator, sim.Observer), p.name) {
		return fmt.Errorf("the name %q is the deployment's own; give the %s another", p.name, p.role)
	}
	if role, known := r.roles[p.name]; known && role != p.role {
		return fmt.Errorf("%q is both %s and %s; give each role a name of its own", p.name, words.A(min(role, p.role)), words.A(max(role, p.role)))
	}
	r.roles[p.name] = p.role
	return nil
}

func (r *roster) join(parties ...party) error {
	for _, p := range parties {
		if r.enrolled[p.name] {
			continue
		}
		if err := r.need("enrolling "+p.name, localnet.GM); err != nil {
			return err
		}
		r.enrolled[p.name] = true
		r.step.joining = append(r.step.joining, p)
	}
	return nil
}

// need fails if any of the agents is stopped, or too many brokers are.
func (r *roster) need(what string, agents ...string) error {
	brokers := r.topology.BrokerNames()
	down := slices.DeleteFunc(slices.Clone(brokers), func(name string) bool { return r.stoppedAt[name] == 0 })
	if 2*len(down) > len(brokers) {
		agents = down
	}
	for _, name := range agents {
		if err := r.present(name); err != nil {
			return err
		}
		if err := r.own(name); err != nil {
			return err
		}
		if line := r.stoppedAt[name]; line != 0 {
			return fmt.Errorf("%s needs %s, which line %d stops; put \"- start: %[2]s\" before it", what, name, line)
		}
	}
	return nil
}

// own fails for a party that the simulator does not play.
func (r *roster) own(name string) error {
	if a := r.agents[name]; a != nil && a.command != nil {
		return fmt.Errorf("%q is played by the program of line %d, so steps can only grant to it and revoke from it; use another party", name, a.line)
	}
	return nil
}

func (r *roster) present(name string) error {
	if r.rights.Removed(name) {
		return fmt.Errorf("line %d removes %q, and a name is never used again; use another", r.removedAt[name], name)
	}
	return nil
}

// workers are those that have not been removed.
func (r *roster) workers() []string {
	return slices.DeleteFunc(r.topology.WorkerNames(), r.rights.Removed)
}

// apply makes a request of the model. It returns the keys that stop working, with how to keep each.
func (r *roster) apply(request model.Request) []*kept { return r.follow(r.rights.Apply(request)) }

// follow notes the work that a change of the rights leaves for the agents.
func (r *roster) follow(effect model.Effect) (keys []*kept) {
	for _, right := range slices.Concat(effect.Revoked, effect.Rekeyed) {
		keys = append(keys, r.lose(right))
	}
	for _, right := range effect.Revoked {
		delete(r.unfetched, right)
	}
	for _, right := range slices.Concat(effect.Granted, effect.Rekeyed) {
		r.unfetched[right] = true
	}
	if effect.NewVersion {
		r.versions++
		r.behind = true
		r.keyOwed = true
		r.oldRecords = r.uploaded
	}
	return keys
}

// lose plans how to keep a key that is about to stop working.
func (r *roster) lose(right schema.Right) *kept {
	// Bringing an institution's keys up to date would wait for any that cannot be delivered.
	waiting := slices.ContainsFunc(r.functions, func(function string) bool {
		return r.unfetched[schema.Right{Institution: right.Institution, Function: function}]
	})
	k := &kept{right: right, refresh: r.up(right.Institution) && !waiting, unfetched: r.unfetched[right]}
	if a := r.agents[right.Institution]; a != nil && a.keepsKeys {
		k.wanted = true
		k.keeper = a
		k.cloudUp = r.up(localnet.Cloud)
		a.lost = append(a.lost, k)
	}
	r.lost[right] = k
	return k
}

func (r *roster) up(agents ...string) bool { return r.need("", agents...) == nil }

func (r *roster) defined(function string) error {
	if slices.Contains(r.functions, function) {
		return nil
	}
	return fmt.Errorf("no function is named %q; define it under functions, or use one of [%s]", function, strings.Join(r.functions, ", "))
}

// fetchKeys has the step wait for the keys that can be delivered by its end, so
// that later steps do not depend on a race with them.
func (r *roster) fetchKeys() {
	for right := range r.unfetched {
		if r.up(right.Institution, localnet.CA, localnet.GM) {
			delete(r.unfetched, right)
			r.step.fetching = append(r.step.fetching, right.Institution)
		}
	}
	slices.Sort(r.step.fetching)
	r.step.fetching = slices.Compact(r.step.fetching)
}
