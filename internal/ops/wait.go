package ops

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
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

// checkEvery is how often a wait asks whether the work can still finish.
const checkEvery = 2 * time.Second

// WaitReencryptedWhileMoving is WaitReencrypted that gives up if the work cannot finish. It fails as Health does if
// re-encryption stands still, and with schema.ErrUnavailable once a service that the work needs has been down for the
// party's timeout. report hears how each check went: the cloud's status, or why there is none. It never runs at the same time as watch.
func (a Actor) WaitReencryptedWhileMoving(ctx context.Context, version uint64, watch func(schema.Event), report func(schema.CloudStatus, error)) error {
	var mu sync.Mutex // for the callbacks
	var hasKey atomic.Bool
	checking, stopChecking := context.WithCancel(ctx)
	following, stopFollowing := context.WithCancel(ctx)
	defer stopFollowing()

	var verdict error
	var checker sync.WaitGroup
	checker.Go(func() {
		defer stopFollowing()
		verdict = a.checkUntilHeldUp(checking, version, &hasKey, func(cloud schema.CloudStatus, err error) {
			mu.Lock()
			defer mu.Unlock()
			report(cloud, err)
		})
	})
	err := a.WaitReencrypted(following, version, func(event schema.Event) {
		if progress, ok := event.(schema.ReencryptionProgress); ok && progress.Version >= version {
			hasKey.Store(true)
		}
		mu.Lock()
		defer mu.Unlock()
		watch(event)
	})
	stopChecking()
	checker.Wait()
	if err == nil {
		return nil
	}
	return cmp.Or(verdict, err)
}

// checkUntilHeldUp returns why re-encryption cannot finish, or nil once ctx ends.
// hasKey says that the CA has handed over the update key, and so is needed no more.
func (a Actor) checkUntilHeldUp(ctx context.Context, version uint64, hasKey *atomic.Bool, report func(schema.CloudStatus, error)) error {
	var down outage
	for flow.Sleep(ctx, min(checkEvery, a.Node.Timeout)) {
		asked := time.Now()
		cloud, err := a.statusIfUp(ctx, hasKey)
		if ctx.Err() != nil {
			break
		}
		if down.final(err, asked, a.Node.Timeout) {
			return err
		}
		if err == nil {
			if err := checkCloud(cloud, version, a.Node.Timeout); err != nil {
				return err
			}
		}
		report(cloud, err)
	}
	return nil
}

// statusIfUp is Status, unless a service that re-encryption needs is down.
func (a Actor) statusIfUp(ctx context.Context, hasKey *atomic.Bool) (schema.CloudStatus, error) {
	services, err := a.ping(ctx, a.Node.KnownLedger())
	if err != nil {
		return schema.CloudStatus{}, err
	}
	needed := []schema.Role{schema.RoleCloud}
	if !hasKey.Load() {
		needed = append(needed, schema.RoleCA)
	}
	if err := needUp(services, needed...); err != nil {
		return schema.CloudStatus{}, err
	}
	return a.Status(ctx)
}

// outage is a run of checks that found a service down. A short one, as while a standby takes over, does not end a wait.
type outage struct{ since time.Time }

// final takes the outcome of a check that began at a time, and reports whether its error ends the wait.
func (o *outage) final(err error, asked time.Time, timeout time.Duration) bool {
	if !errors.Is(err, schema.ErrUnavailable) {
		o.since = time.Time{}
		return err != nil
	}
	if o.since.IsZero() {
		o.since = asked
	}
	return asked.Sub(o.since) >= timeout
}
