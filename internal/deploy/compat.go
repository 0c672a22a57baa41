package deploy

import (
	"slices"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// needsNewerServices reports whether services of release 1 would run this deployment wrongly. They would ignore
// strictness and closed reads, and their GM would write the columns in the ledger without their origins.
func (s Spec) needsNewerServices() bool {
	hasOrigins := slices.ContainsFunc(s.Columns, func(c schema.Column) bool { return c.Origin != nil })
	return s.Initial.Strict || s.Initial.CloseReads || hasOrigins
}

// shutOutOlderServices marks a founder's new folder, if it is that of a service that must not be of release 1.
func (s Spec) shutOutOlderServices(dir string, role schema.Role) error {
	if slices.Contains(ServiceRoles, role) && s.needsNewerServices() {
		return party.UpgradeNew(dir)
	}
	return nil
}
