package deploy

import (
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
)

// The roles, by how a party comes to have one.
var (
	ServiceRoles    = []schema.Role{schema.RoleCA, schema.RoleGM, schema.RoleCloud}
	EnrollableRoles = []schema.Role{schema.RoleHolder, schema.RoleInstitution, schema.RoleObserver, schema.RoleWorker, schema.RoleOperator}
	// ServedRoles have something to keep running.
	ServedRoles = slices.Concat([]schema.Role{schema.BrokerName}, ServiceRoles, []schema.Role{schema.RoleWorker, schema.RoleInstitution})
)

// CheckRole refuses a role that is not among some.
func CheckRole(role schema.Role, roles []schema.Role) error {
	if slices.Contains(roles, role) {
		return nil
	}
	names := make([]string, len(roles))
	for i, r := range roles {
		names[i] = string(r)
	}
	return schema.ErrInvalid.Withf("%q is not one of the roles %s", role, strings.Join(names, ", "))
}
