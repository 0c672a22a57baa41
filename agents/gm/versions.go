package gm

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file decides when a version starts, and who can move a key to it.
// A bump is decided without its keys, which withKeys adds.

func decideRevoke(f facts, req schema.RevokeRequest) (schema.Event, error) {
	rights, err := rightsToRevoke(f.view, req)
	if err != nil {
		return nil, err
	}
	return decideBump(f, rights, req.Reason)
}

// decideRotate starts a version that revokes nothing, for the sake of new keys and of a purge.
func decideRotate(f facts, req schema.RotateRequest) (schema.Event, error) {
	if req.From != 0 && req.From != f.view.Version {
		return nil, nil
	}
	return decideBump(f, []schema.Right{}, req.Reason)
}

func decideBump(f facts, revoked []schema.Right, reason string) (schema.Event, error) {
	if len(reason) > maxReason || !utf8.ValidString(reason) {
		return nil, schema.ErrInvalid.Withf("the reason must be text of at most %d bytes; shorten it", maxReason)
	}
	if err := checkVersionsLeft(f); err != nil {
		return nil, err
	}
	return nextVersion(f.view, f.cause, revoked, reason), nil
}

func checkVersionsLeft(f facts) error {
	if f.view.Version >= f.limits.MaxVersions {
		return schema.ErrLimit.Withf("this deployment was planned for %d versions and has used them all; make a new one and upload again", f.limits.MaxVersions)
	}
	return nil
}

// owedVersion is the bump that a removal, a rekey or the closing of reads has called for. It has no operation ID.
func owedVersion(view ledger.View, entry schema.Event) schema.VersionBumped {
	revoked := []schema.Right{}
	switch entry := entry.(type) {
	case schema.PartyRekeyed:
		reason := fmt.Sprintf("the %s %s has new keys", entry.Party.Role, entry.Party.Name)
		return nextVersion(view, schema.Cause{By: entry.By}, revoked, reason)
	case schema.PartyRemoved:
		for _, tenure := range ledger.Held(view.TenuresOf(entry.Name)) {
			revoked = append(revoked, tenure.Right)
		}
		reason := fmt.Sprintf("the %s %s is removed", entry.Role, entry.Name)
		return nextVersion(view, schema.Cause{By: entry.By}, revoked, reason)
	}
	return nextVersion(view, schema.Cause{By: view.Deployment().GM.Name}, revoked, "whole-batch reads are closed")
}

// nextVersion is the bump that ends some rights. It warns of each that its institution can rebuild from those that it keeps.
func nextVersion(view ledger.View, cause schema.Cause, revoked []schema.Right, reason string) schema.VersionBumped {
	bump := schema.VersionBumped{Cause: cause, Version: view.Version + 1, Revoked: revoked, Reason: reason, Broadcasts: []schema.Broadcast{}}
	kept := rightsKept(view, revoked)
	for _, right := range revoked {
		function, _ := view.Function(right.Function)
		remaining := slices.DeleteFunc(view.TenuresOf(right.Institution), func(t ledger.Tenure) bool { return !kept[t.Right] })
		if through, ok := disclosure.Rebuilt(function, view.FunctionsOf(remaining)); ok {
			bump.Ineffective = append(bump.Ineffective, schema.Ineffective{Right: right, Through: through})
		}
	}
	return bump
}

// rightsKept is the set of rights that are held, less those revoked.
func rightsKept(view ledger.View, revoked []schema.Right) map[schema.Right]bool {
	kept := map[schema.Right]bool{}
	for _, tenure := range ledger.Held(view.Tenures()) {
		kept[tenure.Right] = true
	}
	for _, right := range revoked {
		delete(kept, right)
	}
	return kept
}

// audience says who can open one function's broadcast.
type audience struct {
	function     schema.Function
	institutions []string        // those that keep the function
	aliases      scheme.Audience // the same by their aliases, and every other alias that ever had a user key
}

// audiencesAfter gives an audience for each function that anyone holds before the revocation, even if nobody does after it.
func audiencesAfter(view ledger.View, revoked []schema.Right) []audience {
	inUse := map[string]bool{}
	for _, tenure := range ledger.Held(view.Tenures()) {
		inUse[tenure.Function] = true
	}
	kept := rightsKept(view, revoked)
	institutions := view.Named(schema.RoleInstitution)
	allAliases := view.Aliases()

	var audiences []audience
	for _, function := range view.Functions() {
		if !inUse[function.Name] {
			continue
		}
		a := audience{function: function, institutions: []string{}}
		included := map[string]bool{}
		for _, name := range institutions {
			if !kept[schema.Right{Institution: name, Function: function.Name}] {
				continue
			}
			alias := view.Alias(name)
			a.institutions = append(a.institutions, name)
			a.aliases.Holders = append(a.aliases.Holders, alias)
			included[alias] = true
		}
		a.aliases.Others = slices.DeleteFunc(slices.Clone(allAliases), func(alias string) bool { return included[alias] })
		audiences = append(audiences, a)
	}
	return audiences
}

// rightsToRevoke lists, each once, the rights that a request names. One that is not held refuses the whole request.
func rightsToRevoke(view ledger.View, req schema.RevokeRequest) ([]schema.Right, error) {
	var rights []schema.Right
	named := map[schema.Right]bool{}
	add := func(right schema.Right) {
		if !named[right] {
			named[right] = true
			rights = append(rights, right)
		}
	}
	for _, right := range req.Rights {
		_, held, err := findRight(view, right)
		if err != nil {
			return nil, err
		}
		if !held {
			return nil, schema.ErrNotHeld.Withf("%q does not hold %q, so nothing was revoked; `ehrshare status` shows who holds what", right.Institution, right.Function)
		}
		add(right)
	}
	for _, name := range req.Institutions {
		if err := checkInstitution(view, name); err != nil {
			return nil, err
		}
		held := ledger.Held(view.TenuresOf(name))
		if len(held) == 0 {
			return nil, schema.ErrNotHeld.Withf("%q holds no function, so nothing was revoked; `ehrshare status` shows who holds what", name)
		}
		for _, t := range held {
			add(t.Right)
		}
	}
	if len(rights) == 0 {
		return nil, schema.ErrInvalid.Withf("the revocation names no right; name an institution, and a function unless it is to lose all")
	}
	return rights, nil
}
