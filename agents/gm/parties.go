package gm

import (
	"bytes"
	"cmp"
	"reflect"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file decides who is admitted, and does no I/O.

var enrollable = []schema.Role{schema.RoleHolder, schema.RoleInstitution, schema.RoleObserver, schema.RoleWorker, schema.RoleOperator}

func decideEnroll(view ledger.View, limits scheme.Limits, cause schema.Cause, p schema.Party) (schema.Event, error) {
	if err := checkParty(p); err != nil {
		return nil, err
	}
	switch known, taken := view.Party(p.Name); {
	case taken && reflect.DeepEqual(known, p):
		return nil, nil
	case taken:
		return nil, schema.ErrConflict.Withf("%q is already enrolled as %s with other keys; choose another name, or replace its keys with --rekey", p.Name, words.A(known.Role))
	case view.RoleOf(p.Name) != "":
		return nil, schema.ErrConflict.Withf("%q has been removed, and a name is never used again; choose another", p.Name)
	case p.Role == schema.RoleInstitution && len(view.Named(p.Role)) >= maxInstitutions:
		return nil, noRoom(maxInstitutions)
	}
	if err := checkNewKeys(view, limits, p); err != nil {
		return nil, err
	}
	return schema.Enrolled{Cause: cause, Party: p}, nil
}

func noRoom(institutions int) error {
	return schema.ErrLimit.Withf("this deployment has room for %d institutions, and all are enrolled; make another deployment", institutions)
}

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

func checkNewKeys(view ledger.View, limits scheme.Limits, p schema.Party) error {
	if other, taken := view.Owner(p.NKey); taken {
		return schema.ErrConflict.Withf("these keys belong to %q, or once did; make new ones for %q", other.Name, p.Name)
	}
	// A suite with a bound has to keep every user key that was ever made out of its broadcasts.
	if p.Role == schema.RoleInstitution && limits.MaxInstitutions > 0 && len(view.Aliases()) >= limits.MaxInstitutions {
		return noRoom(limits.MaxInstitutions)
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
func versionAfter(view ledger.View, limits scheme.Limits, p schema.Party) (uint64, error) {
	if p.Role != schema.RoleWorker && p.Role != schema.RoleInstitution {
		return 0, nil
	}
	return view.Version + 1, checkVersionsLeft(view, limits)
}

func decideRemove(view ledger.View, limits scheme.Limits, cause schema.Cause, name string) (schema.Event, error) {
	if _, live := view.Party(name); !live && view.RoleOf(name) != "" {
		return nil, nil
	}
	p, err := findEnrolled(view, name)
	if err != nil {
		return nil, err
	}
	if p.Role == schema.RoleOperator && len(view.Named(p.Role)) == 1 {
		return nil, schema.ErrConflict.Withf("%q is the last operator; enrol another first", name)
	}
	removed := schema.PartyRemoved{Cause: cause, Name: name, Role: p.Role}
	if p.Role == schema.RoleInstitution && len(ledger.Held(view.TenuresOf(name))) == 0 {
		return removed, nil // any key that it had is already dead
	}
	if removed.Version, err = versionAfter(view, limits, p); err != nil {
		return nil, err
	}
	return removed, nil
}

func decideRekey(view ledger.View, limits scheme.Limits, cause schema.Cause, p schema.Party) (schema.Event, error) {
	known, err := findEnrolled(view, p.Name)
	if err != nil || reflect.DeepEqual(known, p) {
		return nil, err
	}
	if known.Role != p.Role {
		return nil, schema.ErrConflict.Withf("%q is %s, and these keys were made for another role; make them with `ehrshare keygen %s`", p.Name, words.A(known.Role), known.Role)
	}
	if err := cmp.Or(checkParty(p), checkNewKeys(view, limits, p)); err != nil {
		return nil, err
	}
	for _, old := range view.KeysOf(p.Name) {
		if bytes.Equal(old.SigningKey, p.SigningKey) || len(p.SealingKey) > 0 && bytes.Equal(old.SealingKey, p.SealingKey) {
			return nil, schema.ErrConflict.Withf("%q has had one of these keys before; make all of them anew with `ehrshare keygen`", p.Name)
		}
	}
	version, err := versionAfter(view, limits, p)
	if err != nil {
		return nil, err
	}
	return schema.PartyRekeyed{Cause: cause, Party: p, Version: version}, nil
}
