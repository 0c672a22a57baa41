package ops

import (
	"cmp"
	"context"

	"github.com/ehrshare/ehrshare/schema"
)

// WaitReencrypted returns once no batch is behind a version. Only ctx bounds the
// wait. watch, if not nil, hears of progress and of failing batches on the way.
func (a Actor) WaitReencrypted(ctx context.Context, version uint64, watch func(schema.Event)) error {
	view, err := a.Node.Sync(ctx)
	if err != nil || version < 2 {
		return err
	}
	if version > view.Version {
		return schema.ErrNotFound.Withf("there is no version %d yet", version)
	}
	started := view.Entry(view.VersionInfo(version).Entry).Position
	cloudEvents := a.Node.Namespace.Events(string(schema.RoleCloud), "*", "all")
	for received, err := range a.Node.Follow(ctx, started, cloudEvents) {
		if err != nil {
			return err
		}
		switch event := received.Event.(type) {
		case schema.ReencryptionCompleted:
			if event.Version >= version {
				return nil
			}
		case schema.ReencryptionProgress, schema.ReencryptionFailing:
			if watch != nil {
				watch(event)
			}
		}
	}
	return ctx.Err()
}

// WaitReencryptedWhileUp is WaitReencrypted that gives up if the work cannot finish. Each time that the
// party's timeout passes, it pings the services, and fails with schema.ErrUnavailable if one that
// the work needs is down. watch may hear an event again after that.
func (a Actor) WaitReencryptedWhileUp(ctx context.Context, version uint64, watch func(schema.Event)) error {
	needed := []schema.Role{schema.RoleCloud, schema.RoleCA}
	follow := func(event schema.Event) {
		if progress, ok := event.(schema.ReencryptionProgress); ok && progress.Version >= version {
			needed = []schema.Role{schema.RoleCloud} // the CA has handed over the update key
		}
		watch(event)
	}
	for {
		round, cancel := context.WithTimeout(ctx, a.Node.Timeout)
		err := a.WaitReencrypted(round, version, follow)
		timedOut := round.Err() != nil && ctx.Err() == nil
		cancel()
		if err == nil || !timedOut {
			return err
		}
		services, err := a.ping(ctx, a.Node.KnownLedger())
		if err != nil {
			return err
		}
		if err := cmp.Or(ctx.Err(), needUp(services, needed...)); err != nil {
			return err
		}
	}
}
