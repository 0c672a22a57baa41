package gm

import (
	"bytes"
	"reflect"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file decides who is enrolled, removed and rekeyed.

var enrollable = []schema.Role{schema.RoleHolder, schema.RoleInstitution, schema.RoleObserver, schema.RoleWorker, schema.RoleOperator}

func decideEnroll(f facts, p schema.Party) (schema.Event, error) {
	if err := checkParty(p); err != nil {
		return nil, err
	}
	enrolled, taken := f.view.Party(p.Name)
	switch {
	case taken && reflect.DeepEqual(enrolled, p):
		return nil, nil
	case taken:
		return nil, schema.ErrConflict.Withf("%q is already enrolled as %s with other keys; choose another name, or replace its keys with --rekey", p.Name, words.A(enrolled.Role))
	case f.view.Removed(p.Name):
		return nil, schema.ErrConflict.Withf("%q has been removed, and a name is never used again; choose another", p.Name)
	case p.Role == schema.RoleInstitution && len(f.view.Named(p.Role)) >= maxInstitutions:
		return nil, noRoom(maxInstitutions)
	}
	if err := checkNewKeys(f, p); err != nil {
		return nil, err
	}
	return schema.Enrolled{Cause: f.cause, Party: p}, nil
}

func noRoom(institutions int) error {
	return schema.ErrLimit.Withf("this deployment has room for %d institutions, and all are enrolled; make another deployment", institutions)
}

// checkParty refuses a role, a name or keys that no party can have.
func checkParty(p schema.Party) error {
	if !slices.Contains(enrollable, p.Role) {
		return schema.ErrInvalid.Withf("the role %.32q cannot be enrolled; choose one of %v", p.Role, enrollable)
	}
	if err := schema.CheckName(string(p.Role), p.Name); err != nil {
		return err
	}
	if p.Name == schema.BrokerName {
		return schema.ErrConflict.Withf("the name %q is reserved; choose another", p.Name)
	}
	return party.CheckKeys(p)
}

// checkNewKeys refuses keys that have been used before, or for which the suite has no room.
func checkNewKeys(f facts, p schema.Party) error {
	if other, taken := f.view.Owner(p.NKey); taken {
		return schema.ErrConflict.Withf("these keys belong to %q, or once did; make new ones for %q", other.Name, p.Name)
	}
	// A suite's bound counts the user keys that have been replaced too, since each broadcast has to exclude them.
	if p.Role == schema.RoleInstitution && f.limits.MaxInstitutions > 0 && len(f.view.Aliases()) >= f.limits.MaxInstitutions {
		return noRoom(f.limits.MaxInstitutions)
	}
	return nil
}

// findEnrolled finds a party that can be removed or rekeyed.
func findEnrolled(view ledger.View, name string) (schema.Party, error) {
	p, ok := view.Party(name)
	if !ok {
		return p, schema.ErrNotFound.Withf("no party named %.128q is enrolled; `ehrshare status --json` lists them", name)
	}
	if !slices.Contains(enrollable, p.Role) {
		return p, schema.ErrInvalid.Withf("the %s can be neither removed nor given new keys; if its folder is stolen, make a new deployment", p.Role)
	}
	return p, nil
}

// versionAfter is the version that must begin when a party's keys end, or 0. An institution
// may have kept its function keys, and a worker the update keys and the ciphertexts.
func versionAfter(f facts, p schema.Party) (uint64, error) {
	if p.Role != schema.RoleWorker && p.Role != schema.RoleInstitution {
		return 0, nil
	}
	return f.view.Version + 1, checkVersionsLeft(f)
}

func decideRemove(f facts, name string) (schema.Event, error) {
	if f.view.Removed(name) {
		return nil, nil
	}
	p, err := findEnrolled(f.view, name)
	if err != nil {
		return nil, err
	}
	if p.Role == schema.RoleOperator && len(f.view.Named(p.Role)) == 1 {
		return nil, schema.ErrConflict.Withf("%q is the last operator; enrol another first", name)
	}
	removed := schema.PartyRemoved{Cause: f.cause, Name: name, Role: p.Role}
	if p.Role == schema.RoleInstitution && len(ledger.Held(f.view.TenuresOf(name))) == 0 {
		return removed, nil // each key that it had was ended by a revocation, so this needs no version
	}
	removed.Version, err = versionAfter(f, p)
	if err != nil {
		return nil, err
	}
	return removed, nil
}

func decideRekey(f facts, p schema.Party) (schema.Event, error) {
	enrolled, err := findEnrolled(f.view, p.Name)
	if err != nil || reflect.DeepEqual(enrolled, p) {
		return nil, err
	}
	if enrolled.Role != p.Role {
		return nil, schema.ErrConflict.Withf("%q is %s, and these keys were made for another role; make them with `ehrshare keygen %s`", p.Name, words.A(enrolled.Role), enrolled.Role)
	}
	if err := checkParty(p); err != nil {
		return nil, err
	}
	if err := checkNewKeys(f, p); err != nil {
		return nil, err
	}
	for _, old := range f.view.KeysOf(p.Name) {
		sameSigningKey := bytes.Equal(old.SigningKey, p.SigningKey)
		sameSealingKey := len(p.SealingKey) > 0 && bytes.Equal(old.SealingKey, p.SealingKey)
		if sameSigningKey || sameSealingKey {
			return nil, schema.ErrConflict.Withf("%q has had one of these keys before; make all of them anew with `ehrshare keygen`", p.Name)
		}
	}
	version, err := versionAfter(f, p)
	if err != nil {
		return nil, err
	}
	return schema.PartyRekeyed{Cause: f.cause, Party: p, Version: version}, nil
}
