package model

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/schema"
)

// Request asks the GM for one change. Without Grant, Remove, Rekey or Retire it is
// a revocation, and a rotation is a revocation that names nothing.
type Request struct {
	Grant         *schema.Right
	Revoke        schema.RevokeRequest
	Remove, Rekey string      // a party
	Role          schema.Role // of that party
	Retire        string      // a function
}

// Effect is what a request does to the rights.
type Effect struct {
	Granted, Revoked []schema.Right
	// Rekeyed are rights that stay, though their keys stop working.
	Rekeyed    []schema.Right
	NewVersion bool
}

// Why the GM leaves the rights as they are. It may also be a NotHeld.
var (
	ErrHeld    = errors.New("the right is held already")
	ErrRemoved = errors.New("the party has been removed")
	ErrRetired = errors.New("the function has been retired")
)

// NotHeld refuses a revocation. Function is empty if the institution was to lose all, and holds nothing.
type NotHeld schema.Right

func (e NotHeld) Error() string {
	return fmt.Sprintf("%q does not hold %s", e.Institution, cmp.Or(e.Function, "any function"))
}

// Rights is who may compute what, after some requests made one at a time.
type Rights struct {
	functions        []string
	held             map[schema.Right]bool
	removed, retired map[string]bool
	readsClosed      bool
}

// NewRights starts with no right held. An institution's rights are listed in the order of these functions.
func NewRights(functions ...string) *Rights {
	return &Rights{functions: functions, held: map[schema.Right]bool{}, removed: map[string]bool{}, retired: map[string]bool{}}
}

func (r *Rights) clone() *Rights {
	clone := *r
	clone.held = maps.Clone(r.held)
	clone.removed = maps.Clone(r.removed)
	clone.retired = maps.Clone(r.retired)
	return &clone
}

// Holds reports whether a right is held.
func (r *Rights) Holds(right schema.Right) bool { return r.held[right] }

// Removed reports whether a party has been removed.
func (r *Rights) Removed(party string) bool { return r.removed[party] }

// Retired reports whether a function takes no new grants.
func (r *Rights) Retired(function string) bool { return r.retired[function] }

func (r *Rights) heldBy(institution string) (rights []schema.Right) {
	for right := range r.held {
		if right.Institution == institution {
			rights = append(rights, right)
		}
	}
	slices.SortFunc(rights, func(a, b schema.Right) int {
		return slices.Index(r.functions, a.Function) - slices.Index(r.functions, b.Function)
	})
	return rights
}

// Refusal says why a request would change nothing, or is nil. The model knows nothing of the disclosure guard.
func (r *Rights) Refusal(req Request) error {
	switch {
	case req.Grant != nil && r.removed[req.Grant.Institution]:
		return ErrRemoved
	case req.Grant != nil && r.held[*req.Grant]:
		return ErrHeld
	case req.Grant != nil && r.retired[req.Grant.Function], r.retired[req.Retire]:
		return ErrRetired
	}
	for _, right := range req.Revoke.Rights {
		if !r.held[right] {
			return NotHeld(right)
		}
	}
	for _, institution := range req.Revoke.Institutions {
		if len(r.heldBy(institution)) == 0 {
			return NotHeld{Institution: institution}
		}
	}
	return nil
}

// effect is what a request does if it is not refused.
func (r *Rights) effect(req Request) Effect {
	switch {
	case req.Grant != nil:
		return Effect{Granted: []schema.Right{*req.Grant}}
	case req.Retire != "":
		return Effect{}
	case req.Remove != "":
		held := r.heldBy(req.Remove)
		return Effect{Revoked: held, NewVersion: len(held) > 0 || req.Role == schema.RoleWorker}
	case req.Rekey != "":
		return Effect{Rekeyed: r.heldBy(req.Rekey), NewVersion: req.Role == schema.RoleInstitution || req.Role == schema.RoleWorker}
	}
	named := slices.Clone(req.Revoke.Rights)
	for _, institution := range req.Revoke.Institutions {
		named = append(named, r.heldBy(institution)...)
	}
	effect := Effect{NewVersion: true}
	for _, right := range named {
		if !slices.Contains(effect.Revoked, right) {
			effect.Revoked = append(effect.Revoked, right)
		}
	}
	return effect
}

// Apply carries a request out. It does not ask whether there is a Refusal.
func (r *Rights) Apply(req Request) Effect {
	effect := r.effect(req)
	for _, right := range effect.Granted {
		r.held[right] = true
	}
	for _, right := range effect.Revoked {
		delete(r.held, right)
	}
	if req.Remove != "" {
		r.removed[req.Remove] = true
	}
	if req.Retire != "" {
		r.retired[req.Retire] = true
	}
	return effect
}

// CloseReads ends the serving of whole batches, as the first erasure, update or replacement does.
// Only the first call starts a version.
func (r *Rights) CloseReads() Effect {
	effect := Effect{NewVersion: !r.readsClosed}
	r.readsClosed = true
	return effect
}
