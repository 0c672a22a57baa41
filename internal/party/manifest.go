package party

import (
	"github.com/ehrshare/ehrshare/schema"
)

// Manifest is deployment.json.
type Manifest struct {
	Format     int               `json:"format"`
	Broker     Broker            `json:"broker"`
	Deployment schema.Deployment `json:"deployment"`
	Initial    Initial           `json:"initial,omitzero"`
}

// Initial is what the GM writes in the ledger when it first starts. It stands beside the
// Deployment, which can gain no field, as every party compares it with the ledger's first entry.
type Initial struct {
	Strict     bool            `json:"strict,omitempty"`
	CloseReads bool            `json:"close_reads,omitempty"`
	Spreads    []schema.Spread `json:"spreads,omitempty"`
}

// Broker says how to reach NATS. Unlike the deployment, it may be edited.
type Broker struct {
	URL      string `json:"url"`               // several may be joined by commas
	RootCA   string `json:"root_ca,omitempty"` // PEM; empty trusts the system's authorities
	Replicas int    `json:"replicas"`          // of each new stream and bucket
}

// ReadManifest reads a deployment.json.
func ReadManifest(path string) (Manifest, error) { return readJSON[Manifest](path) }

// WriteManifest writes a deployment.json.
func WriteManifest(path string, m Manifest) error {
	m.Format = format
	return writeJSON(path, m)
}
