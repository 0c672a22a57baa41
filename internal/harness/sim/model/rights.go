package model

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// state is the rights after one change.
type state struct {
	Span    // of the change that led here
	version uint64
	held    map[schema.Right]bool
	// Nothing is granted to the removed, and nothing that is retired.
	removed, retired []string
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

func (s state) heldBy(institution string) map[schema.Right]bool {
	rights := maps.Clone(s.held)
	maps.DeleteFunc(rights, func(right schema.Right, _ bool) bool { return right.Institution != institution })
	return rights
}

// kind is that of the entry which a change makes.
func (c Change) kind() schema.Kind {
	switch {
	case c.Grant != nil:
		return schema.KindGranted
	case c.Remove != "":
		return schema.KindPartyRemoved
	case c.Rekey != "":
		return schema.KindPartyRekeyed
	case c.Retire != "":
		return schema.KindFunctionRetired
	}
	return schema.KindVersionBumped
}

// effect returns the rights that a change gives or takes in a state, or nil if it must be refused.
func (c Change) effect(s state) map[schema.Right]bool {
	held := s.held
	if c.Grant != nil {
		if held[*c.Grant] || slices.Contains(s.removed, c.Grant.Institution) || slices.Contains(s.retired, c.Grant.Function) {
			return nil
		}
		return map[schema.Right]bool{*c.Grant: true}
	}
	if slices.Contains(s.retired, c.Retire) {
		return nil
	}
	lost := s.heldBy(c.Remove)
	for _, right := range c.Revoke.Rights {
		if !held[right] {
			return nil
		}
		lost[right] = true
	}
	for _, institution := range c.Revoke.Institutions {
		rights := s.heldBy(institution)
		if len(rights) == 0 {
			return nil
		}
		maps.Copy(lost, rights)
	}
	return lost
}

// replay follows the ledger, and sets each entry against the change that asked for it.
func replay(h History) (timeline, Finding) {
	f := Finding{Claim: ClaimLedger}
	unseen := map[string]Change{}
	for _, c := range h.Changes {
		unseen[c.Operation] = c
	}
	t := timeline{{version: 1 + h.Earlier, held: map[schema.Right]bool{}}}
	for _, right := range h.Held {
		t[0].held[right] = true
	}
	var latest Span                // of the entries so far, the one that began last
	var owed map[schema.Right]bool // if the last entry calls for a version, the rights that this is to list
	rekeys := map[string]int{}
	for _, entry := range h.Ledger {
		before := t[len(t)-1]
		next := state{Span: Span{End: Never}, version: before.version, held: maps.Clone(before.held), removed: slices.Clip(before.removed), retired: slices.Clip(before.retired)}
		var operation string
		version, touched, due := before.version, map[schema.Right]bool{}, owed
		owed = nil
		switch e := entry.(type) {
		case schema.Granted:
			operation, version, touched[e.Right], next.held[e.Right] = e.Operation, e.Version, true, true
		case schema.VersionBumped:
			operation, version = e.Operation, e.Version
			next.version++
			for _, right := range e.Revoked {
				touched[right] = true
				delete(next.held, right)
			}
		case schema.PartyRemoved:
			operation, touched, next.removed = Removal(e.Name), before.heldBy(e.Name), append(next.removed, e.Name)
			maps.DeleteFunc(next.held, func(right schema.Right, _ bool) bool { return touched[right] })
			if len(touched) > 0 {
				owed = touched
			}
		case schema.PartyRekeyed:
			rekeys[e.Party.Name]++
			if operation = Rekeying(e.Party.Name, rekeys[e.Party.Name]); e.Party.Role == schema.RoleInstitution {
				owed = touched
			}
		case schema.FunctionRetired:
			operation, next.retired = e.Operation, append(next.retired, e.Function)
		case schema.ReadsClosed:
			if e.Version > version {
				owed = touched
			}
			continue
		default:
			owed = due
			continue
		}
		c, asked := unseen[operation]
		delete(unseen, operation)
		switch {
		case due != nil:
			if operation != "" || version != before.version+1 || !maps.Equal(touched, due) {
				f.Violate("the version that an entry called for after version %d is missing, or lists other rights than it should", before.version)
			}
		case !asked:
			f.Violate("the ledger has a %s entry for %q that is a repeat, or that nobody asked for", entry.Kind(), operation)
		case c.Outcome == Refused:
			f.Violate("%s was told that nothing changed, and yet is in the ledger", c.Step)
		case version != next.version || c.kind() != entry.Kind() || c.effect(before) == nil || !maps.Equal(touched, c.effect(before)):
			f.Violate("%s is in the ledger with other rights, or another version, than it should have", c.Step)
		case c.End < latest.Start:
			f.Violate("%s had returned before %s began, and comes after it in the ledger", c.Step, latest.Step)
		default:
			next.Span = c.Span
		}
		if next.Start > latest.Start {
			latest = next.Span
		}
		t = append(t, next)
	}

	if owed != nil {
		f.Violate("the ledger's last change calls for a version, and none has begun")
	}
	unknown, landed := 0, 0
	for _, c := range h.Changes {
		_, absent := unseen[c.Operation]
		switch {
		case c.Outcome == Unknown:
			unknown++
			if !absent {
				landed++
			}
		case c.Outcome == Done && absent:
			f.Violate("%s was acknowledged, and is not in the ledger", c.Step)
		case c.Outcome == Refused && !slices.ContainsFunc(t.during(c.Span), func(s state) bool { return c.effect(s) == nil }):
			f.Violate("%s was told that nothing changed, though at every moment it would have", c.Step)
		}
	}
	f.Evidence = fmt.Sprintf("%d entries; of %d with no answer, %d took effect", len(t)-1, unknown, landed)
	return t, f
}
