package model

import (
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// This file plays the final ledger on Rights, and sets each entry against the change that asked for it.

// state is the rights after one entry.
type state struct {
	Span // of the change that led here
	*Rights
	version uint64
}

// timeline is every state in the ledger's order, from the one before any change.
type timeline []state

// during returns the states that may have been current at some moment of a span. There is at least one.
func (t timeline) during(s Span) timeline {
	first := 0
	for i, state := range t {
		if state.End < s.Start {
			first = i
		}
	}
	last := first
	for last+1 < len(t) && t[last+1].Start < s.End {
		last++
	}
	return t[first : last+1]
}

func (t timeline) everHolds(right schema.Right) bool {
	return slices.ContainsFunc(t, func(s state) bool { return s.Holds(right) })
}

func (t timeline) everLacks(right schema.Right) bool {
	return slices.ContainsFunc(t, func(s state) bool { return !s.Holds(right) })
}

// kind is that of the entry which a request makes.
func (req Request) kind() schema.Kind {
	switch {
	case req.Grant != nil:
		return schema.KindGranted
	case req.Remove != "":
		return schema.KindPartyRemoved
	case req.Rekey != "":
		return schema.KindPartyRekeyed
	case req.Retire != "":
		return schema.KindFunctionRetired
	}
	return schema.KindVersionBumped
}

// entry is a ledger entry, read as the request that it carries out.
type entry struct {
	Request
	operation string
	version   uint64 // by the entry's own word
}

// readEntry reads an entry that comes at some version. rekeys counts each party's so far. ok is false if it leaves the rights alone.
func readEntry(event schema.Event, version uint64, rekeys map[string]int) (_ entry, ok bool) {
	switch e := event.(type) {
	case schema.Granted:
		return entry{Request{Grant: &e.Right}, e.Operation, e.Version}, true
	case schema.VersionBumped:
		return entry{Request{Revoke: schema.RevokeRequest{Rights: e.Revoked}}, e.Operation, e.Version}, true
	case schema.PartyRemoved:
		return entry{Request{Remove: e.Name, Role: e.Role}, Removal(e.Name), version}, true
	case schema.PartyRekeyed:
		name := e.Party.Name
		rekeys[name]++
		return entry{Request{Rekey: name, Role: e.Party.Role}, Rekeying(name, rekeys[name]), version}, true
	case schema.FunctionRetired:
		return entry{Request{Retire: e.Function}, e.Operation, version}, true
	}
	return entry{}, false
}

// sameRights reports whether two effects grant and revoke the same, in any order.
func sameRights(a, b Effect) bool {
	inB := func(right schema.Right) bool { return slices.Contains(b.Revoked, right) }
	return slices.Equal(a.Granted, b.Granted) && len(a.Revoked) == len(b.Revoked) && all(a.Revoked, inB)
}

func all[T any](items []T, test func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !test(item) })
}

func checkLedger(h History) (timeline, Finding) {
	f := Finding{Claim: ClaimLedger}
	unseen := map[string]Change{}
	for _, c := range h.Changes {
		unseen[c.Operation] = c
	}
	t := timeline{{Rights: NewRights(), version: 1 + h.Earlier}}
	for _, right := range h.Held {
		t[0].Apply(Request{Grant: &right})
	}
	var latest Span // of the entries so far, the one that began last
	// A removal, a rekey and the closing of reads leave it to the next entry to begin their version.
	var owed Effect
	rekeys := map[string]int{}
	written := map[string]bool{} // by operation
	for _, event := range h.Ledger {
		before := t[len(t)-1]
		if closed, ok := event.(schema.ReadsClosed); ok {
			owed = Effect{NewVersion: closed.Version > before.version}
		}
		e, ok := readEntry(event, before.version, rekeys)
		if !ok {
			continue
		}
		next := state{Span: Span{End: Never}, Rights: before.clone(), version: before.version}
		effect := next.Apply(e.Request)
		bumps := e.kind() == schema.KindVersionBumped
		if bumps {
			next.version++
		}
		c, asked := unseen[e.operation]
		delete(unseen, e.operation)
		switch {
		case owed.NewVersion:
			if e.operation != "" || e.version != before.version+1 || !sameRights(effect, owed) {
				f.Violate("the version that an entry called for after version %d is missing, or lists other rights than it should", before.version)
			}
		case !asked:
			f.Violate("the ledger has a %s entry for %q that is a repeat, or that nobody asked for", event.Kind(), e.operation)
		case c.Outcome == Refused:
			f.Violate("%s was told that nothing changed, and yet is in the ledger", c.Step)
		case e.version != next.version || e.kind() != c.kind() || before.Refusal(c.Request) != nil || !sameRights(effect, before.effect(c.Request)):
			f.Violate("%s is in the ledger with other rights, or another version, than it should have", c.Step)
		case c.KeysEnd != "" && written[c.KeysEnd]:
			f.Violate("%s is in the ledger after %s, which ended the keys that asked for it", c.Step, c.KeysEnd)
		case c.End < latest.Start:
			f.Violate("%s had returned before %s began, and comes after it in the ledger", c.Step, latest.Step)
		default:
			next.Span = c.Span
		}
		written[e.operation] = true
		owed = Effect{Revoked: effect.Revoked, NewVersion: effect.NewVersion && !bumps}
		if next.Start > latest.Start {
			latest = next.Span
		}
		t = append(t, next)
	}
	if owed.NewVersion {
		f.Violate("the ledger's last change calls for a version, and none has begun")
	}

	var unknown, landed int
	for _, c := range h.Changes {
		_, absent := unseen[c.Operation]
		allows := func(s state) bool { return s.Refusal(c.Request) == nil }
		switch {
		case c.Outcome == Unknown:
			unknown++
			if !absent {
				landed++
			}
		case c.Outcome == Done && absent:
			f.Violate("%s was acknowledged, and is not in the ledger", c.Step)
		case c.Outcome == Refused && all(t.during(c.Span), allows):
			f.Violate("%s was told that nothing changed, though at every moment it would have", c.Step)
		}
	}
	f.Evidence = fmt.Sprintf("%d entries; of %d with no answer, %d took effect", len(t)-1, unknown, landed)
	return t, f
}
