package ehrtest

import (
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

func (d *Deployment) subscribe(kinds []schema.Kind) *events.Subscription {
	d.t.Helper()
	cfg := eventsConfig(d.network.Settings(deploy.Operator))
	cfg.Kinds = kinds
	sub, err := events.Subscribe(d.ctx, cfg)
	d.must(err)
	return sub
}

// Events returns the events so far, or only those of the given kinds.
func (d *Deployment) Events(kinds ...schema.Kind) []events.Event {
	d.t.Helper()
	sub := d.subscribe(kinds)
	defer sub.Close()
	var all []events.Event
	for event, err := range sub.Stored(d.ctx) {
		d.must(err)
		all = append(all, event)
	}
	return all
}

// WaitFor returns the first event of type E, past or to come, that match accepts. A nil match accepts any.
func WaitFor[E schema.Event](d *Deployment, match func(E) bool) (found E) {
	d.t.Helper()
	sub := d.subscribe([]schema.Kind{found.Kind()})
	defer sub.Close()
	ctx, cancel := d.bounded()
	defer cancel()
	for event, err := range sub.All(ctx) {
		d.must(err)
		if payload, ok := event.Payload.(E); ok && (match == nil || match(payload)) {
			return payload
		}
	}
	d.failWait(found.Kind())
	return found
}

func (d *Deployment) failWait(kind schema.Kind) {
	d.t.Helper()
	d.t.Fatalf("ehrtest: no matching %s event came within %v", kind, d.config.Timeout)
}

// WaitReencrypted returns once every version so far has completed its re-encryption, and so its purge.
func (d *Deployment) WaitReencrypted() {
	d.t.Helper()
	view, err := d.network.Operator.Node.Sync(d.ctx)
	d.must(err)
	ctx, cancel := d.bounded()
	defer cancel()
	err = d.network.Operator.WaitReencrypted(ctx, view.Version, nil)
	if err != nil && ctx.Err() != nil {
		d.failWait(schema.KindReencryptionCompleted)
	}
	d.must(err)
}
