package compat

import (
	"fmt"

	"github.com/ehrshare/ehrshare/schema"
)

// Broker stands for the broker where a TooOldError takes a role.
const Broker schema.Role = "broker"

// TooOldError says that something needs a newer release of a peer, and what to do.
// It has no code of its own: wrap it beside the schema.Error that sets the exit status.
type TooOldError struct {
	Peer  schema.Role // a service, or Broker
	What  string
	Needs Release
}

func (e *TooOldError) Error() string {
	step := "upgrade it, and start it again"
	if e.Peer == Broker {
		step = "upgrade it, or on a NATS server of your own load what `ehrshare nats-config` writes"
	}
	return fmt.Sprintf("the %s is too old for %s, which needs one newer than release %d; %s", e.Peer, e.What, e.Needs-1, step)
}

// LacksOperation is the error for a peer that is running, and is older than an operation.
func LacksOperation(peer schema.Role, op schema.Operation) error {
	return &TooOldError{Peer: peer, What: "the " + op.Name + " request", Needs: OfOperation(op)}
}

// LacksFeature is the error for a peer whose reply shows that it is older than a feature.
func LacksFeature(peer schema.Role, feature Feature) error {
	return &TooOldError{Peer: peer, What: string(feature), Needs: OfFeature(feature)}
}
