package cloud

import (
	"context"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// This file sees to it that a draft which may hold an erased record is owed a purge.

// describe gives a holder's draft as the catalog records it. One from before a restart counts as left just now.
func (d *draft) describe(holder string, o catalog.Object) catalog.Draft {
	used := d.used
	if used.IsZero() {
		used = time.Now()
	}
	return catalog.Draft{Holder: holder, Version: o.Version, Name: o.Name, Time: used.UnixMilli()}
}

// unnoted lists the drafts that may hold an erased record, and are not in the catalog.
// Those that are left have been silent for some time, and the others may still be under way.
func (d *drafts) unnoted(ctx context.Context) (left, recent []catalog.Draft, err error) {
	for _, holder := range d.log.Known().Erasers() {
		p, err := d.lock(ctx, holder)
		if err != nil {
			return nil, nil, err
		}
		cat := d.log.Known()
		for object, open := range p.open {
			switch {
			case cat.HasNoted(object):
			case open.busy == 0 && time.Since(open.used) >= d.patience:
				left = append(left, open.describe(holder, object))
			default:
				recent = append(recent, open.describe(holder, object))
			}
		}
		p.lock.Unlock()
	}
	return left, recent, nil
}

// noteLeft records such drafts once they are left, so that a restart does not put their purge off.
// A commit can still follow, and then no purge is owed.
func (d *drafts) noteLeft(ctx context.Context) error {
	left, _, err := d.unnoted(ctx)
	if err != nil {
		return err
	}
	for _, draft := range left {
		if _, err := d.note(ctx, draft); err != nil {
			return err
		}
	}
	return nil
}

func (d *drafts) note(ctx context.Context, draft catalog.Draft) (*catalog.Catalog, error) {
	fence := party.NewAttempt()
	return d.log.Update(ctx, func(cat *catalog.Catalog) (*catalog.Entry, error) {
		return cat.NoteDraft(draft, fence), nil
	})
}

// watch keeps the catalog's record of the drafts that are left.
func (d *drafts) watch(n *party.Node) func(context.Context) error {
	return func(ctx context.Context) error {
		return n.Reconcile(ctx, "look for drafts that are owed a purge", flow.NewSignal(), nil, d.noteLeft)
	}
}

// addTo adds to a status all the drafts that may hold an erased record, also those that have only just fallen silent.
func (d *drafts) addTo(ctx context.Context, status *schema.CloudStatus) error {
	left, recent, err := d.unnoted(ctx)
	if err != nil {
		return err
	}
	count, since := d.log.Known().UnpurgedDrafts(0)
	for _, draft := range slices.Concat(left, recent) {
		count++
		since = catalog.Earlier(since, draft.Time)
	}
	status.UnpurgedDrafts = count
	status.UnpurgedSince = catalog.Earlier(status.UnpurgedSince, since)
	return nil
}
