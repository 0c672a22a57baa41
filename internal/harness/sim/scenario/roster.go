package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// roster rehearses a scenario without running it: who is enrolled, who is stopped
// and who holds what, if each step goes as expected. So a step that would wait
// for a stopped agent is refused before anything starts.
type roster struct {
	topology  localnet.Topology
	functions []string
	step      *step // the one being rehearsed

	roles            map[string]schema.Role // of every holder and institution in the scenario
	agents           map[string]*agent
	enrolled         map[string]bool
	stopped          map[string]int       // by this line
	removed, retired map[string]int       // by this line
	computed         map[reading]*compute // the last of each

	held    map[schema.Right]bool
	unkeyed map[schema.Right]bool // held, and the key has not been fetched
	lost    map[schema.Right]*kept

	uploaded    bool
	revocations int  // and whatever else starts a version
	rekeyed     int  // institutions, each of which takes the room of another
	closed      bool // whole batches are no longer served
	upgraded    bool // the services have shown that they are newer than release 1
	behind      bool // re-encryption may be under way
	keyOwed     bool // the CA may still owe the cloud an update key
	oldRecords  bool // some were uploaded before the last revocation
}

func rehearse(doc *document, topology localnet.Topology) (*roster, error) {
	r := &roster{
		topology: topology, roles: map[string]schema.Role{}, enrolled: map[string]bool{}, stopped: map[string]int{},
		held: map[schema.Right]bool{}, unkeyed: map[schema.Right]bool{}, lost: map[schema.Right]*kept{},
		removed: map[string]int{}, retired: map[string]int{}, computed: map[reading]*compute{}, agents: map[string]*agent{},
	}
	r.closed = doc.Strict || slices.ContainsFunc(doc.functions, func(f definition) bool { return f.Precision != "" })
	r.upgraded = r.closed
	for _, f := range doc.functions {
		r.functions = append(r.functions, f.name)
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
		r.enrolled[p.name], r.step.joining = true, append(r.step.joining, p)
	}
	return nil
}

// need fails if any of the agents is stopped, or too many brokers are.
func (r *roster) need(what string, agents ...string) error {
	brokers := r.topology.BrokerNames()
	down := slices.DeleteFunc(slices.Clone(brokers), func(name string) bool { return r.stopped[name] == 0 })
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
		if line := r.stopped[name]; line != 0 {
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
	if line := r.removed[name]; line != 0 {
		return fmt.Errorf("line %d removes %q, and a name is never used again; use another", line, name)
	}
	return nil
}

// workers are those that have not been removed.
func (r *roster) workers() []string {
	return slices.DeleteFunc(r.topology.WorkerNames(), func(name string) bool { return r.removed[name] != 0 })
}

func (r *roster) newVersion() {
	r.revocations++
	r.behind, r.keyOwed, r.oldRecords = true, true, r.uploaded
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
	for right := range r.unkeyed {
		if r.up(right.Institution, localnet.CA, localnet.GM) {
			delete(r.unkeyed, right)
			r.step.fetching = append(r.step.fetching, right.Institution)
		}
	}
	slices.Sort(r.step.fetching)
	r.step.fetching = slices.Compact(r.step.fetching)
}

func (r *roster) heldBy(institution string) (rights []schema.Right) {
	for _, function := range r.functions {
		if right := (schema.Right{Institution: institution, Function: function}); r.held[right] {
			rights = append(rights, right)
		}
	}
	return rights
}

func (u *upload) parties() []party { return []party{{u.Holder, schema.RoleHolder}} }

func (u *upload) rehearse(r *roster) error {
	if u.Mode != "" {
		if err := r.closeReads(); err != nil {
			return err
		}
	}
	r.uploaded = true
	return r.need("this upload", u.Holder, localnet.Cloud)
}

func (r right) parties() []party { return []party{{r.Institution, schema.RoleInstitution}} }

func (g *grant) rehearse(r *roster) error {
	if err := r.defined(g.Function); err != nil {
		return err
	}
	g.barred = r.present(g.Institution)
	if line := r.retired[g.Function]; line != 0 && g.barred == nil && !r.held[schema.Right(g.right)] {
		g.barred = fmt.Errorf("line %d retires %q; grant it before that", line, g.Function)
	}
	if g.barred != nil && g.expect != expectRefused {
		return fmt.Errorf("%w, or add expect: refused", g.barred)
	}
	if right := schema.Right(g.right); g.expect != expectRefused && !r.held[right] {
		r.held[right], r.unkeyed[right] = true, true
	}
	return r.need("this grant", localnet.GM)
}

func (c *compute) rehearse(r *roster) error {
	right := schema.Right(c.right)
	if err := r.defined(c.Function); err != nil {
		return err
	}
	if err := r.need("this computation", c.Institution, localnet.Cloud); err != nil {
		return err
	}
	if err := c.rehearseNarrowing(r); err != nil {
		return err
	}
	if !r.held[right] {
		if c.old = r.lost[right]; c.old != nil && c.Expect == expectDenied {
			c.old.wanted = true
		}
		return nil
	}
	if r.unkeyed[right] {
		return r.need("fetching the key for this computation", localnet.CA, localnet.GM)
	}
	if r.keyOwed && r.oldRecords {
		r.keyOwed = false
		return r.need("re-encrypting the records for this computation", localnet.CA)
	}
	return nil
}

func (v *revoke) parties() (parties []party) {
	for _, right := range v.request.Rights {
		parties = append(parties, party{right.Institution, schema.RoleInstitution})
	}
	for _, name := range v.request.Institutions {
		parties = append(parties, party{name, schema.RoleInstitution})
	}
	return parties
}

func (v *revoke) rehearse(r *roster) error {
	rights := slices.Clone(v.request.Rights)
	for _, right := range rights {
		if err := r.defined(right.Function); err != nil {
			return err
		}
		if !r.held[right] && !v.refused {
			return fmt.Errorf("%q does not hold %q at this step; grant it first, or add expect: refused", right.Institution, right.Function)
		}
	}
	for _, name := range v.request.Institutions {
		if len(r.heldBy(name)) == 0 && !v.refused {
			return fmt.Errorf("%q holds no function at this step; grant it one first, or add expect: refused", name)
		}
		rights = append(rights, r.heldBy(name)...)
	}
	for _, p := range v.parties() {
		if err := r.present(p.name); err != nil {
			return err
		}
	}
	if err := r.need("this revocation", localnet.GM); err != nil || v.refused {
		return err
	}
	v.keys = r.take(rights)
	r.newVersion()
	return nil
}

// take ends rights, and says how to keep their keys.
func (r *roster) take(rights []schema.Right) (keys []*kept) {
	for _, right := range rights {
		if r.held[right] {
			// UpdateKeys would wait for any key that cannot be delivered.
			waiting := slices.ContainsFunc(r.heldBy(right.Institution), func(other schema.Right) bool { return r.unkeyed[other] })
			r.lost[right] = &kept{right: right, refresh: r.up(right.Institution) && !waiting, unfetched: r.unkeyed[right]}
			if a, k := r.agents[right.Institution], r.lost[right]; a != nil && a.keepsKeys {
				k.wanted, k.misused, k.cloudUp, a.lost = true, true, r.up(localnet.Cloud), append(a.lost, k)
			}
			keys = append(keys, r.lost[right])
			delete(r.held, right)
		}
	}
	maps.DeleteFunc(r.unkeyed, func(right schema.Right, _ bool) bool { return !r.held[right] })
	return keys
}

func (*wait) parties() []party { return nil }

func (*wait) rehearse(r *roster) error {
	var needed []string
	if r.behind {
		needed = append(needed, localnet.Cloud)
	}
	if r.keyOwed {
		needed = append(needed, localnet.CA)
	}
	workers := r.workers()
	if r.behind && r.oldRecords && !slices.ContainsFunc(workers, func(name string) bool { return r.stopped[name] == 0 }) {
		needed = append(needed, workers...)
	}
	r.behind, r.keyOwed = false, false
	return r.need("waiting for re-encryption", needed...)
}

func (*power) parties() []party { return nil }

func (p *power) rehearse(r *roster) error {
	for _, name := range p.names {
		if err := cmp.Or(r.present(name), r.own(name)); err != nil {
			return err
		}
		switch role, isParty := r.roles[name]; {
		case name == schema.BrokerName:
			p.members = append(p.members, r.topology.BrokerNames()...)
			continue
		case isParty:
			if err := r.join(party{name, role}); err != nil {
				return err
			}
		case !slices.Contains(r.services(), name):
			names := append(r.services(), slices.Sorted(maps.Keys(r.roles))...)
			return fmt.Errorf("no agent is named %q; this run has %s (--cluster adds broker-N, and --workers with --processes adds worker-N)", name, strings.Join(names, ", "))
		}
		p.members = append(p.members, name)
	}
	if !p.on {
		if p.awaitKey = r.keyOwed && slices.Contains(p.members, localnet.CA) && r.up(localnet.CA, localnet.Cloud); p.awaitKey {
			r.keyOwed = false
		}
		for _, name := range p.members {
			r.stopped[name] = r.step.line
		}
		return nil
	}
	for _, name := range p.members {
		delete(r.stopped, name)
	}
	for _, name := range p.members {
		if !slices.Contains(r.topology.BrokerNames(), name) {
			return r.need("starting " + name)
		}
	}
	return nil
}
