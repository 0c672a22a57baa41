package gm

import (
	"context"
	"errors"
	"slices"

	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// A service of release 1 passes over the kinds of entry that it does not know. It would go on
// serving a removed party, for one. So before the first such entry, the GM has every service
// mark its folder. Only a later release can answer that, and release 1 refuses a marked folder.

// errOlderServices tells submit to call shutOutOlderServices, and then to try again.
var errOlderServices = errors.New("the services' folders are not marked yet")

// olderServicesWouldIgnore reports whether the entries have to wait for shutOutOlderServices.
func olderServicesWouldIgnore(view ledger.View, entries []schema.Event) bool {
	unknown := func(entry schema.Event) bool { return compat.OfEntry(entry.Kind()) != compat.First }
	return !view.Upgraded() && slices.ContainsFunc(entries, unknown)
}

// shutOutOlderServices makes sure that no service of release 1 is running, or can start again.
func (m *manager) shutOutOlderServices(ctx context.Context, view ledger.View) error {
	if view.Upgraded() {
		return nil
	}
	for _, op := range []schema.Op[schema.Empty, schema.Empty]{schema.OpUpgradeCloud, schema.OpUpgradeCA} {
		if _, err := party.CallNewer(ctx, m.node, op, schema.Empty{}); err != nil {
			return err
		}
	}
	return m.node.Upgrade()
}
