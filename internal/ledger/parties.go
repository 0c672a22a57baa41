package ledger

import (
	"github.com/ehrshare/ehrshare/schema"
)

// periodsOf lists the keys that a name has had in the view, oldest first. The caller holds the lock.
func (v View) periodsOf(name string) []keyPeriod {
	periods := v.chain.keyPeriods[name]
	for len(periods) > 0 && periods[len(periods)-1].from > v.Head.Number {
		periods = periods[:len(periods)-1]
	}
	return periods
}

// currentKeys returns the party of the last period, unless that has ended in the view.
func (v View) currentKeys(periods []keyPeriod) (schema.Party, bool) {
	if len(periods) == 0 {
		return schema.Party{}, false
	}
	last := periods[len(periods)-1]
	if v.includes(last.until) {
		return schema.Party{}, false
	}
	return last.party, true
}

// Party finds a party that has not been removed, with its current keys.
func (v View) Party(name string) (schema.Party, bool) {
	defer v.lock()()
	return v.currentKeys(v.periodsOf(name))
}

// KeysOf lists all the keys that a name has had, from the first. It is empty for one that was never enrolled.
func (v View) KeysOf(name string) (parties []schema.Party) {
	defer v.lock()()
	for _, period := range v.periodsOf(name) {
		parties = append(parties, period.party)
	}
	return parties
}

// RoleOf is the role of a party, also of one that has been removed. It is empty for a name that was never enrolled.
func (v View) RoleOf(name string) schema.Role {
	if all := v.KeysOf(name); len(all) > 0 {
		return all[0].Role
	}
	return ""
}

// Removed reports whether a party of this name was enrolled, and has been removed.
func (v View) Removed(name string) bool {
	_, enrolled := v.Party(name)
	return !enrolled && v.RoleOf(name) != ""
}

// Owner finds the party that has, or once had, an nkey, as it was then. Admit says whether those keys are current.
func (v View) Owner(nkey string) (schema.Party, bool) {
	defer v.lock()()
	for _, period := range v.periodsOf(v.chain.nameOfNKey[nkey]) {
		if period.party.NKey == nkey {
			return period.party, true
		}
	}
	return schema.Party{}, false
}

// Caller returns the current keys of whoever sends a request, or an ErrUnauthenticated that says why there are none.
func (v View) Caller(name string) (schema.Party, error) {
	p, ok := v.Party(name)
	switch {
	case ok:
		return p, nil
	case v.RoleOf(name) != "":
		return p, schema.ErrUnauthenticated.Withf("%q has been removed; an operator can enrol it under a new name", name)
	}
	return p, schema.ErrUnauthenticated.Withf("%q is not enrolled; an operator can enrol it", name)
}

// Admit refuses keys that are not their party's current ones.
func (v View) Admit(p schema.Party) error {
	current, err := v.Caller(p.Name)
	if err != nil {
		return err
	}
	if current.NKey != p.NKey {
		return schema.ErrUnauthenticated.Withf("the keys of %q have been replaced; use the folder with the new ones", p.Name)
	}
	return nil
}

// Parties lists the founders, and then everyone else in the order of enrolment, but for those removed.
func (v View) Parties() []schema.Party {
	defer v.lock()()
	var parties []numbered[schema.Party]
	for name := range v.chain.keyPeriods {
		periods := v.periodsOf(name)
		if p, ok := v.currentKeys(periods); ok {
			parties = append(parties, numbered[schema.Party]{value: p, entry: periods[0].from})
		}
	}
	return inOrder(parties, func(p schema.Party) string { return p.Name })
}

// Named lists the names of those Parties that have a role.
func (v View) Named(role schema.Role) (names []string) {
	for _, p := range v.Parties() {
		if p.Role == role {
			names = append(names, p.Name)
		}
	}
	return names
}

// alias is the name by which the scheme knows an institution in one of its periods. A user key
// follows from that name alone, so new keys need a new one. A later alias starts with a control
// character, which no party's name can have, so nobody can enrol under it.
func alias(periods []keyPeriod, i int) string {
	if i == 0 {
		return periods[0].party.Name
	}
	return "\x1f" + periods[i].party.NKey
}

// Alias is the name by which the scheme knows an institution now. It must have been enrolled.
func (v View) Alias(institution string) string {
	defer v.lock()()
	periods := v.periodsOf(institution)
	return alias(periods, len(periods)-1)
}

// Aliases lists every name for which a user key may have been made, also those that a rekey or a removal has ended.
func (v View) Aliases() []string {
	defer v.lock()()
	var aliases []numbered[string]
	for name := range v.chain.keyPeriods {
		periods := v.periodsOf(name)
		for i, period := range periods {
			if period.party.Role == schema.RoleInstitution {
				aliases = append(aliases, numbered[string]{value: alias(periods, i), entry: period.from})
			}
		}
	}
	return inOrder(aliases, func(alias string) string { return alias })
}
