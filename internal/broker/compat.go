package broker

import (
	"cmp"
	"log/slog"

	"github.com/ehrshare/ehrshare/internal/party"
)

// shutOutOlderBrokers marks the folder so that release 1 cannot lock it. That release's broker
// would admit a removed party. The mark takes the place of the lock, which is then taken again.
func (b *Broker) shutOutOlderBrokers(log *slog.Logger) {
	if party.Fenced(b.dir) {
		return
	}
	b.unlock()
	markErr := party.Fence(b.dir)
	unlock, lockErr := party.LockFolder(b.dir)
	if lockErr == nil {
		b.unlock = unlock
	}
	if err := cmp.Or(markErr, lockErr); err != nil {
		log.Error("cannot mark the broker's folder as closed to release 1; check its permissions", "error", err)
	}
}
