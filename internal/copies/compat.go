package copies

import (
	"context"
	"errors"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// errForbidden says that the broker has the permissions of release 1 or 2, in which copies cannot ask each other.
var errForbidden = errors.New("upgrade the embedded broker, or load what `ehrshare nats-config` now writes into a NATS server of your own")

// serveUnwatched runs a service on such a broker, as those releases did.
func serveUnwatched(ctx context.Context, cfg agents.Config, s Service, n *party.Node) error {
	if cfg.Standby {
		return schema.ErrFailed.Withf("the broker does not let a standby ask whether the %s is at work; %v", s.Role, errForbidden)
	}
	n.Log.Warn("a second copy of this service would go unnoticed; " + errForbidden.Error())
	return s.Serve(ctx, n)
}
