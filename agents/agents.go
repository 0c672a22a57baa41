// Package agents holds the settings that all five agents take. Each agent is in
// a package of its own below this one, has its own connection and its own
// folder, and talks to the others only through NATS.
package agents

import (
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/scheme"
)

// Config says where an agent lives. Only Dir is required.
type Config struct {
	// Dir is the party's folder, as made by `ehrshare init` or `ehrshare enroll`.
	Dir string
	// URL overrides the broker's address in the folder's deployment.json.
	URL string
	// Timeout bounds each wait for a peer. The default is 30 seconds.
	Timeout time.Duration
	// Logger defaults to one that discards. It never sees a secret, a record or a result.
	Logger *slog.Logger
	// NATSOptions are applied last, for a custom dialer or a client certificate.
	NATSOptions []nats.Option
	// WrapScheme, if set, is given the deployment's suite and returns the one to
	// use. It is the place to time the algorithms, or to inject faults.
	WrapScheme func(scheme.Scheme) scheme.Scheme
	// Ready, if set, is called once the agent is at work, or has begun to wait as a standby.
	Ready func()
	// Standby has the CA, the GM or the cloud wait while another copy of it is at work,
	// and take over when that one stops answering. Otherwise a second copy is refused.
	Standby bool
}
