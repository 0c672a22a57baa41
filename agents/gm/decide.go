package gm

import (
	"cmp"
	"fmt"
	"math/big"
	"reflect"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/number/probability"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file decides what the ledger allows, and does no I/O. A decision that
// returns a nil event finds that the ledger already says as much.

// These keep a version bump, with its broadcasts, within the size of an event.
const (
	maxFunctions    = 1000
	maxInstitutions = 3000
	maxReason       = 1000
	maxDecimals     = 400
)

var plainDecimal = regexp.MustCompile(`^(-?[0-9]{1,400}(\.[0-9]{1,400})?)?$`)

func decideDefine(view ledger.View, limits scheme.Limits, cause schema.Cause, f schema.Function) (schema.Event, error) {
	if err := checkFunction(view.Deployment().Columns, limits, f); err != nil {
		return nil, err
	}
	known, taken := view.Function(f.Name)
	switch {
	case view.Retired(f.Name):
		return nil, schema.ErrConflict.Withf("%q has been retired, and a name is never used again; choose another", f.Name)
	case taken && reflect.DeepEqual(known, f):
		return nil, nil
	case taken:
		return nil, schema.ErrConflict.Withf("%q is already defined with other weights or another precision or link, and a definition never changes; choose another name", f.Name)
	case len(view.Functions()) >= maxFunctions:
		return nil, schema.ErrLimit.Withf("this deployment already has %d functions, which is the limit; make another deployment", maxFunctions)
	}
	return schema.FunctionDefined{Cause: cause, Function: f}, nil
}

func decideRetire(view ledger.View, cause schema.Cause, name string) (schema.Event, error) {
	if _, ok := view.Function(name); !ok {
		return nil, schema.ErrNotFound.Withf("no function is named %.128q; `ehrshare function list` lists them", name)
	}
	if view.Retired(name) {
		return nil, nil
	}
	return schema.FunctionRetired{Cause: cause, Function: name}, nil
}

func checkFunction(columns []schema.Column, limits scheme.Limits, f schema.Function) error {
	if err := schema.CheckName("function", f.Name); err != nil {
		return err
	}
	if len(f.Weights) != len(columns) {
		return schema.ErrInvalid.Withf("%q has %d weights; give one for each of the %d columns", f.Name, len(f.Weights), len(columns))
	}
	if f.Decimals < -maxDecimals || f.Decimals > maxDecimals || !plainDecimal.MatchString(f.Intercept) || !plainDecimal.MatchString(f.ErrorBound) {
		return schema.ErrInvalid.Withf("the scale, intercept or error bound of %q is not a plain decimal of at most %d places", f.Name, maxDecimals)
	}
	if _, err := probability.NewLink(f.Link, f.Baseline); err != nil || !plainDecimal.MatchString(f.Baseline) {
		return schema.ErrInvalid.Withf("the link of %q is not logit, or cox with a plain decimal between 0 and 1 as its baseline", f.Name)
	}
	weights, err := party.Weights(f)
	if err != nil {
		return err
	}
	for i, w := range weights {
		if w.CmpAbs(limits.MaxWeight) > 0 {
			return schema.ErrInvalid.Withf("the weight of %q on column %q is too large for this deployment; give it fewer digits", f.Name, columns[i].Name)
		}
	}
	if !slices.ContainsFunc(weights, func(w *big.Int) bool { return w.Sign() != 0 }) {
		return schema.ErrInvalid.Withf("every weight of %q is zero; give it at least one that is not", f.Name)
	}
	if f.Precision != "" {
		if err := precision.CheckRoom(f, columns, limits); err != nil {
			return schema.ErrInvalid.Withf("function %q: %v", f.Name, err)
		}
	}
	return nil
}

func checkInstitution(view ledger.View, name string) error {
	party, ok := view.Party(name)
	if !ok && view.RoleOf(name) != "" {
		return schema.ErrNotFound.Withf("%q has been removed, and holds nothing; enrol it under a new name", name)
	}
	if !ok {
		return schema.ErrNotFound.Withf("no institution is named %.128q; check the name, or enrol it first", name)
	}
	if party.Role != schema.RoleInstitution {
		return schema.ErrInvalid.Withf("%q is %s, and only an institution can hold a function", name, words.A(party.Role))
	}
	return nil
}

func findRight(view ledger.View, right schema.Right) (f schema.Function, held bool, err error) {
	if err := checkInstitution(view, right.Institution); err != nil {
		return f, false, err
	}
	f, ok := view.Function(right.Function)
	if !ok {
		return f, false, schema.ErrNotFound.Withf("no function is named %.128q; check the name, or add it first", right.Function)
	}
	_, refusal := view.Authorize(right)
	return f, refusal == nil, nil
}

// revocation is a version bump that still lacks its keys.
type revocation struct {
	event     schema.VersionBumped
	functions []schema.Function // each that was held before the bump
	holders   [][]string        // of each, after the bump
	audiences []scheme.Audience // the same by their aliases, and everyone else
}

func decideRevoke(view ledger.View, limits scheme.Limits, cause schema.Cause, req schema.RevokeRequest) (*revocation, error) {
	rights, err := rightsToRevoke(view, req)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(checkReason(req.Reason), checkVersionsLeft(view, limits)); err != nil {
		return nil, err
	}
	return newVersion(view, cause, rights, req.Reason), nil
}

func checkReason(reason string) error {
	if len(reason) > maxReason || !utf8.ValidString(reason) {
		return schema.ErrInvalid.Withf("the reason must be text of at most %d bytes; shorten it", maxReason)
	}
	return nil
}

// owedVersion is the version that an entry has called for. It has no operation of its own.
func owedVersion(view ledger.View, entry schema.Event) *revocation {
	by, reason, rights := view.Deployment().GM.Name, "whole-batch reads are closed", []schema.Right{}
	switch e := entry.(type) {
	case schema.PartyRekeyed:
		by, reason = e.By, fmt.Sprintf("the %s %s has new keys", e.Party.Role, e.Party.Name)
	case schema.PartyRemoved:
		by, reason = e.By, fmt.Sprintf("the %s %s is removed", e.Role, e.Name)
		for _, t := range ledger.Held(view.TenuresOf(e.Name)) {
			rights = append(rights, t.Right)
		}
	}
	return newVersion(view, schema.Cause{By: by}, rights, reason)
}

func checkVersionsLeft(view ledger.View, limits scheme.Limits) error {
	if view.Version >= limits.MaxVersions {
		return schema.ErrLimit.Withf("this deployment was planned for %d versions and has used them all; make a new one and upload again", limits.MaxVersions)
	}
	return nil
}

// newVersion is the next version, in which all rights but these go on.
func newVersion(view ledger.View, cause schema.Cause, rights []schema.Right, reason string) *revocation {
	r := &revocation{event: schema.VersionBumped{Cause: cause, Version: view.Version + 1, Revoked: rights, Reason: reason, Broadcasts: []schema.Broadcast{}}}
	kept, inUse := map[schema.Right]bool{}, map[string]bool{}
	for _, t := range ledger.Held(view.Tenures()) {
		kept[t.Right], inUse[t.Function] = true, true
	}
	for _, right := range rights {
		delete(kept, right)
	}
	institutions, aliases := view.Named(schema.RoleInstitution), view.Aliases()
	for _, f := range view.Functions() {
		if !inUse[f.Name] {
			continue
		}
		var holders []string
		var to scheme.Audience
		holds := map[string]bool{}
		for _, name := range institutions {
			if kept[schema.Right{Institution: name, Function: f.Name}] {
				alias := view.Alias(name)
				holders, to.Holders, holds[alias] = append(holders, name), append(to.Holders, alias), true
			}
		}
		to.Others = slices.DeleteFunc(slices.Clone(aliases), func(alias string) bool { return holds[alias] })
		r.functions, r.holders, r.audiences = append(r.functions, f), append(r.holders, holders), append(r.audiences, to)
	}
	for _, right := range rights {
		f, _ := view.Function(right.Function)
		remaining := slices.DeleteFunc(view.TenuresOf(right.Institution), func(t ledger.Tenure) bool { return !kept[t.Right] })
		if through, ok := disclosure.Rebuilt(f, view.FunctionsOf(remaining)); ok {
			r.event.Ineffective = append(r.event.Ineffective, schema.Ineffective{Right: right, Through: through})
		}
	}
	return r
}

// rightsToRevoke is all or nothing: one right that is not held refuses the whole request.
func rightsToRevoke(view ledger.View, req schema.RevokeRequest) ([]schema.Right, error) {
	var rights []schema.Right
	named := map[schema.Right]bool{}
	add := func(right schema.Right) {
		if !named[right] {
			named[right], rights = true, append(rights, right)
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
