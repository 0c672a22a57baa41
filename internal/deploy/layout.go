// Package deploy makes a deployment's folders, finds a party's among them, and
// supervises the agents and brokers that run from them.
package deploy

import (
	"path/filepath"
	"slices"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Operator is the name of the first operator.
const Operator = string(schema.RoleOperator)

const partiesFolder = "parties"

var founders = []schema.Role{schema.RoleCA, schema.RoleGM, schema.RoleCloud, schema.RoleOperator}

// Layout is a deployment's root folder. Each party's folder in it stands alone,
// and can be moved to the machine where the party runs.
//
//	deployment.json
//	ca/ gm/ cloud/ operator/
//	parties/<token>/
//	broker/
type Layout string

// Manifest is the path of the deployment's public description.
func (l Layout) Manifest() string { return filepath.Join(string(l), party.ManifestFile) }

// Party is the folder of the party with this name.
func (l Layout) Party(name string) string {
	if slices.Contains(founders, schema.Role(name)) {
		return filepath.Join(string(l), name)
	}
	return filepath.Join(string(l), partiesFolder, schema.Token(name))
}

// Broker is the folder of the embedded broker's streams.
func (l Layout) Broker() string { return filepath.Join(string(l), schema.BrokerName) }
