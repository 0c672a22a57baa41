package schema

// Role says what a party may do.
type Role string

// The roles. The first three each belong to one party, which has the role's name.
const (
	RoleCA          Role = "ca"
	RoleGM          Role = "gm"
	RoleCloud       Role = "cloud"
	RoleWorker      Role = "worker"      // re-encrypts for the cloud
	RoleOperator    Role = "operator"    // enrols, defines, grants and revokes
	RoleHolder      Role = "holder"      // uploads records
	RoleInstitution Role = "institution" // computes its functions
	RoleObserver    Role = "observer"    // reads events
)

// BrokerName is the name under which an embedded broker reads the ledger. No party may take it.
const BrokerName = "broker"

// Party is the public half of an identity.
type Party struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// NKey is the NATS user that the party connects as. It signs whatever a
	// broker asks it to, which is why messages have a key of their own.
	NKey string `json:"nkey"`
	// SigningKey is the Ed25519 key that checks the party's messages.
	SigningKey []byte `json:"signing_key"`
	// SealingKey is the HPKE key (ML-KEM-768 with X25519) that an institution receives its keys under.
	SealingKey []byte `json:"sealing_key,omitempty"`
}

// Deployment is all that is fixed when a deployment is made. It is public, and
// it is every party's root of trust.
type Deployment struct {
	Name       string   `json:"name"`
	Suite      string   `json:"suite"`
	Parameters []byte   `json:"parameters"` // the suite's own encoding
	Columns    []Column `json:"columns"`

	CA       Party `json:"ca"`
	GM       Party `json:"gm"`
	Cloud    Party `json:"cloud"`
	Operator Party `json:"operator"` // the first one
}

// Namespace gives the deployment's subjects and streams.
func (d *Deployment) Namespace() Namespace { return Namespace(d.Name) }

// Founders lists the parties that need no enrolment.
func (d *Deployment) Founders() []Party { return []Party{d.CA, d.GM, d.Cloud, d.Operator} }

// Service returns the CA, the GM or the cloud.
func (d *Deployment) Service(role Role) (Party, bool) {
	for _, p := range []Party{d.CA, d.GM, d.Cloud} {
		if p.Role == role {
			return p, true
		}
	}
	return Party{}, false
}

// Right is one institution's right to one function.
type Right struct {
	Institution string `json:"institution"`
	Function    string `json:"function"`
}
