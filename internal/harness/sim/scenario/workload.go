package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/schema"
)

// This file plans a workload. The seed fixes the plan, so later steps know who holds what.

const (
	maxWorkloadParties    = 1000
	maxWorkloadOperations = 200_000
	maxWorkloadUploads    = 10_000
)

type workload struct {
	Seed         int           `yaml:"seed"`
	For          time.Duration `yaml:"for"`
	Institutions []string      `yaml:"institutions"`
	Holders      []string      `yaml:"holders"`
	Functions    []string      `yaml:"functions"`
	Rows         int           `yaml:"rows"`
	Group        int           `yaml:"group"`
	Every        struct {
		Upload  time.Duration `yaml:"upload"`
		Compute time.Duration `yaml:"compute"`
		Grant   time.Duration `yaml:"grant"`
		Revoke  time.Duration `yaml:"revoke"`
	} `yaml:"every"`

	line     int
	opening  []schema.Right
	changes  []timed[change]             // the operator's
	uploads  map[string][]timed[*upload] // by holder
	computes map[string][]timed[string]  // by institution, the functions
}

// timed is something that falls due so long after the workload has begun.
type timed[T any] struct {
	due  time.Duration
	what T
}

// change is a grant, or else a revocation.
type change struct {
	grant  schema.Right
	revoke *revoke
	wished time.Duration // when the first of the revocation's rights was to go
}

func parseWorkload(d *decoder, n *yaml.Node, line int) (w *workload, err error) {
	w = &workload{Seed: 1, Rows: 100, Group: 1, line: line}
	if err := decode(d, n, w, "workload"); err != nil {
		return nil, err
	}
	if w.Institutions, err = w.cast(w.Institutions, schema.RoleInstitution); err != nil {
		return nil, err
	}
	if w.Holders, err = w.cast(w.Holders, schema.RoleHolder); err != nil {
		return nil, err
	}
	every := w.Every
	count := func(parties int, gap time.Duration) float64 {
		if gap == 0 {
			return 0
		}
		return float64(parties) * float64(w.For) / float64(gap)
	}
	uploads, others := count(len(w.Holders), every.Upload), count(len(w.Institutions), every.Compute)+count(1, every.Grant)+count(1, every.Revoke)
	switch {
	case w.For == 0 || cmp.Or(every.Upload, every.Compute, every.Grant, every.Revoke) == 0:
		return nil, at(line, "workload needs for, and the mean gap of at least one of upload, compute, grant and revoke, as in {for: 30s, every: {upload: 1s}}")
	case every.Upload > 0 && len(w.Holders) == 0:
		return nil, at(line, "the workload has uploads and no holders; add holders: 3, or a list of names")
	case cmp.Or(every.Compute, every.Grant, every.Revoke) > 0 && len(w.Institutions) == 0:
		return nil, at(line, "the workload has no institutions to compute, or to be granted or revoked; add institutions: 10, or a list of names")
	case w.Rows < 1 || w.Group < 1 || w.Seed < 0 || w.Seed >= 1<<31:
		return nil, at(line, "a workload's rows and group are at least 1, and its seed is from 0 to %d", 1<<31-1)
	case uploads > maxWorkloadUploads || uploads*float64(w.Rows) > maxSyntheticRows || others > maxWorkloadOperations:
		return nil, at(line, "the workload would have about %.0f uploads of %d rows and %.0f other operations, where the limits are %d, %d rows in all, and %d; shorten for, or widen the gaps",
			uploads, w.Rows, others, maxWorkloadUploads, maxSyntheticRows, maxWorkloadOperations)
	}
	return w, nil
}

// cast turns a number into as many names.
func (w *workload) cast(written []string, role schema.Role) (names []string, err error) {
	count, err := strconv.Atoi(strings.Join(written, " "))
	if err != nil {
		count, names = len(written), slices.Compact(slices.Sorted(slices.Values(written)))
	}
	if count < 0 || count > maxWorkloadParties {
		return nil, at(w.line, "a workload has from 0 to %d of each role, and this has %d of the role %s", maxWorkloadParties, count, role)
	}
	for i := 1; err == nil && i <= count; i++ {
		names = append(names, fmt.Sprintf("%s-%d", role, i))
	}
	return names, nil
}

func (w *workload) parties() (parties []party) {
	for _, name := range w.Holders {
		parties = append(parties, party{name, schema.RoleHolder})
	}
	for _, name := range w.Institutions {
		parties = append(parties, party{name, schema.RoleInstitution})
	}
	return parties
}

// The streams of randomness are apart, so that changing one gap moves nothing else.
const (
	streamGrants = iota
	streamRevocations
	streamChoices
	streamUploads
	streamComputes = streamUploads + maxWorkloadParties
)

func (w *workload) random(stream int) *rand.Rand {
	return rand.New(rand.NewPCG(uint64(w.Seed), uint64(stream)))
}

// arrivals are those of a Poisson process.
func (w *workload) arrivals(source *rand.Rand, gap time.Duration) (times []time.Duration) {
	for at := 0.0; gap > 0; {
		at += source.ExpFloat64() * float64(gap)
		if at >= float64(w.For) {
			break
		}
		times = append(times, time.Duration(at))
	}
	return times
}

func (w *workload) rehearse(r *roster) error {
	if err := r.need("a workload", slices.Concat([]string{localnet.GM, localnet.CA, localnet.Cloud}, w.Holders, w.Institutions)...); err != nil {
		return err
	}
	if w.Functions == nil {
		w.Functions = slices.DeleteFunc(slices.Clone(r.functions), r.rights.Retired)
	}
	for _, name := range w.Functions {
		if r.rights.Retired(name) {
			return fmt.Errorf("line %d retires %q; leave it out of the workload's functions", r.retiredAt[name], name)
		}
		if err := r.defined(name); err != nil {
			return err
		}
	}
	if len(w.Functions) == 0 && len(w.Institutions) > 0 {
		return errors.New("the workload's institutions have no function to be granted; define one under functions")
	}
	w.planUploads(r)
	w.planComputes(w.planChanges(r))
	return nil
}

func (w *workload) planUploads(r *roster) {
	w.uploads = map[string][]timed[*upload]{}
	for i, holder := range w.Holders {
		source := w.random(streamUploads + i)
		for _, due := range w.arrivals(source, w.Every.Upload) {
			u := &upload{Holder: holder, Synthetic: &madeUp{Rows: w.Rows, Seed: int(source.Int32())}}
			w.uploads[holder] = append(w.uploads[holder], timed[*upload]{due, u})
			r.uploaded = true
		}
	}
}

// planChanges returns when each right is first held.
func (w *workload) planChanges(r *roster) map[schema.Right]time.Duration {
	var all, going []schema.Right
	first := map[schema.Right]time.Duration{}
	give := func(right schema.Right, due time.Duration) {
		r.apply(model.Request{Grant: &right})
		if _, before := first[right]; !before {
			first[right] = due
		}
	}
	for i, institution := range w.Institutions {
		holds := false
		for _, function := range w.Functions {
			right := schema.Right{Institution: institution, Function: function}
			all = append(all, right)
			if r.rights.Holds(right) {
				holds = true
				first[right] = 0
			}
		}
		if right := (schema.Right{Institution: institution, Function: w.Functions[i%len(w.Functions)]}); !holds {
			w.opening = append(w.opening, right)
			give(right, 0)
		}
	}
	var wished time.Duration
	send := func(due time.Duration) {
		v := &revoke{request: schema.RevokeRequest{Rights: going}}
		v.keys = r.apply(model.Request{Revoke: v.request})
		for _, k := range v.keys { // the operator waits for nobody
			k.refresh = false
			k.unfetched = true
			k.hurried = true
		}
		w.changes = append(w.changes, timed[change]{due, change{revoke: v, wished: wished}})
		going = nil
	}
	choices := w.random(streamChoices)
	for _, wish := range w.wishes() {
		// One that finds no right to give or to take is left out.
		open := slices.DeleteFunc(slices.Clone(all), func(right schema.Right) bool {
			return r.rights.Holds(right) == wish.what || slices.Contains(going, right)
		})
		if len(open) == 0 {
			continue
		}
		right := open[choices.IntN(len(open))]
		if wish.what {
			give(right, wish.due)
			w.changes = append(w.changes, timed[change]{wish.due, change{grant: right}})
			continue
		}
		if going == nil {
			wished = wish.due
		}
		going = append(going, right)
		if len(going) == w.Group {
			send(wish.due)
		}
	}
	if going != nil {
		send(w.For)
	}
	return first
}

// wishes are true for a grant, and false for a revocation.
func (w *workload) wishes() (wishes []timed[bool]) {
	for _, due := range w.arrivals(w.random(streamGrants), w.Every.Grant) {
		wishes = append(wishes, timed[bool]{due, true})
	}
	for _, due := range w.arrivals(w.random(streamRevocations), w.Every.Revoke) {
		wishes = append(wishes, timed[bool]{due, false})
	}
	slices.SortStableFunc(wishes, func(a, b timed[bool]) int { return cmp.Compare(a.due, b.due) })
	return wishes
}

// planComputes has each institution pick among the functions that it has held, so one that has lost a right is denied.
func (w *workload) planComputes(first map[schema.Right]time.Duration) {
	w.computes = map[string][]timed[string]{}
	for i, institution := range w.Institutions {
		source := w.random(streamComputes + i)
		for _, due := range w.arrivals(source, w.Every.Compute) {
			known := slices.DeleteFunc(slices.Clone(w.Functions), func(function string) bool {
				since, ever := first[schema.Right{Institution: institution, Function: function}]
				return !ever || since > due
			})
			w.computes[institution] = append(w.computes[institution], timed[string]{due, known[source.IntN(len(known))]})
		}
	}
}

// tables lists the uploads that a step makes.
func tables(a action) (all []*upload) {
	switch a := a.(type) {
	case *upload:
		return []*upload{a}
	case *workload:
		for _, holder := range a.Holders {
			for _, u := range a.uploads[holder] {
				all = append(all, u.what)
			}
		}
	}
	return all
}
