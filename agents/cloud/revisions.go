package cloud

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// This file changes records, and sees that erased ones are purged.

const defaultPurgeWithin = 24 * time.Hour

// closeReads returns once no whole batch is served, which would show what has been erased or is pending.
func (c *cloud) closeReads(ctx context.Context) error {
	if c.node.Projector == nil {
		return schema.ErrInvalid.Withf("the suite %s cannot erase or update records, or round them at upload; use the suite ring", c.node.Suite.Name())
	}
	if since, closed := c.node.KnownLedger().ReadsClosed(); closed && since <= c.node.KnownLedger().Version {
		return nil
	}
	if _, err := party.CallNewer(ctx, c.node, schema.OpCloseReads, party.NewChange()); err != nil {
		return fmt.Errorf("the first erasure, update or rounded upload needs the gm and the ca: %w", err)
	}
	view, err := c.current(ctx)
	if err != nil {
		return err
	}
	if _, closed := view.ReadsClosed(); !closed {
		return schema.ErrUnavailable.Withf("the ledger does not yet say that whole-batch reads are closed")
	}
	return nil
}

var errUnsearched = errors.New("a batch has come since the search")

// revise makes one revision. It erases what s finds, if that is not nil, and plan adds the rest.
func (c *cloud) revise(ctx context.Context, caller schema.Party, req schema.Change, s *search, r cloudstore.Revision, plan func(*cloudstore.Catalog, *cloudstore.Revision) error) (schema.RecordsChanged, error) {
	if req.Operation == "" || len(req.Operation) > schema.MaxName {
		return schema.RecordsChanged{}, schema.ErrInvalid.Withf("a change needs a random operation ID of at most %d bytes", schema.MaxName)
	}
	for r.By = caller.Name; ; {
		if s != nil {
			if err := c.search(ctx, s); err != nil {
				return schema.RecordsChanged{}, err
			}
		}
		if _, err := c.still(ctx, caller); err != nil {
			return schema.RecordsChanged{}, err
		}
		event, err := c.catalog.Revise(ctx, schema.Token(caller.Name)+" "+req.Operation, func(cat *cloudstore.Catalog) (cloudstore.Revision, error) {
			planned := r
			if s != nil {
				if len(s.unseen(cat)) > 0 {
					return planned, errUnsearched
				}
				for _, batch := range slices.Sorted(maps.Keys(s.slots)) {
					planned.Slots = append(planned.Slots, cloudstore.Slots{Batch: batch, Set: s.slots[batch]})
				}
			}
			err := plan(cat, &planned)
			return planned, err
		})
		if errors.Is(err, errUnsearched) {
			continue
		}
		if err != nil {
			return event, refusal(err)
		}
		c.catalog.Peek(c.identifiers.forget)
		c.projections.forget()
		c.wake.Notify() // a round may have been waiting for a batch that is now gone
		return event, c.announce(ctx)
	}
}

// whole is the set of a holder's batches that pick accepts.
func whole(cat *cloudstore.Catalog, holder string, pick func(cloudstore.State) bool) (batches bitset.Set) {
	for _, b := range cat.StatesOf(holder) {
		if pick(b) {
			batches.Add(b.Number)
		}
	}
	return batches
}

// holderFor is the holder that a request is about. A removed one still has its records.
func holderFor(view ledger.View, caller schema.Party, name string) (string, error) {
	switch {
	case caller.Role == schema.RoleHolder && name != "" && name != caller.Name:
		return "", schema.ErrDenied.Withf("the holder %q can reach only its own records; ask an operator", caller.Name)
	case caller.Role == schema.RoleHolder:
		return caller.Name, nil
	}
	return name, checkHolder(view, name)
}

func checkHolder(view ledger.View, name string) error {
	if view.RoleOf(name) != schema.RoleHolder {
		// The name is left out: a refusal is published, and this could be an identifier in the wrong place.
		return schema.ErrNotFound.Withf("no holder has that name; `ehrshare status` lists them")
	}
	return nil
}

func (c *cloud) erase(ctx context.Context, caller schema.Party, req schema.EraseRequest) (reply schema.EraseReply, err error) {
	holder, err := holderFor(c.node.KnownLedger(), caller, req.Holder)
	if err != nil {
		return reply, err
	}
	// What is refused must not close reads, so it is checked first.
	var s *search
	r := cloudstore.Revision{Holder: holder, How: schema.EditErase}
	switch byName, byUpload := len(req.IDs) > 0, req.Upload != 0; {
	case byName && !byUpload && !req.All:
		s = newSearch(holder, func(cloudstore.State) bool { return true })
		r.Withdrawals, reply.Unknown, err = c.findNamed(ctx, s, req.IDs)
	case byUpload && !byName && !req.All:
		c.catalog.Peek(func(cat *cloudstore.Catalog) { _, err = cat.Upload(holder, req.Upload) })
	case byName || byUpload || !req.All:
		err = schema.ErrInvalid.Withf("an erasure names identifiers, or an upload, or all; give exactly one of them")
	}
	if err != nil || len(reply.Unknown) > 0 {
		return reply, refusal(err)
	}
	if err := c.closeReads(ctx); err != nil {
		return reply, err
	}
	event, err := c.revise(ctx, caller, req.Change, s, r, func(cat *cloudstore.Catalog, r *cloudstore.Revision) error {
		r.Whole = whole(cat, holder, func(b cloudstore.State) bool { return req.All || b.Upload == req.Upload })
		return nil
	})
	return schema.EraseReply{Erased: event.Erased + event.Discarded}, err
}

// findNamed searches for identifiers. It returns the withdrawals that are new, and the places of
// those that are unknown. One that is already withdrawn is known, so that an erasure can be repeated.
func (c *cloud) findNamed(ctx context.Context, s *search, ids []string) (withdrawals []byte, unknown bitset.Set, err error) {
	tags, hashes := c.identifiers.tags(ids), c.withdrawals(s.holder, ids)
	for _, name := range tags {
		s.found[name] = false
	}
	if err := c.search(ctx, s); err != nil {
		return nil, nil, err
	}
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		for i, hash := range hashes {
			switch {
			case cat.Withdrawn(hash):
			case s.found[tags[i]]:
				withdrawals = append(withdrawals, hash[:]...)
			default:
				unknown.Add(i)
			}
		}
	})
	return withdrawals, unknown, nil
}

// purgeInTime asks for a version when an erasure has waited for one long enough.
func (c *cloud) purgeInTime(ctx context.Context, within time.Duration) error {
	return c.node.Reconcile(ctx, "ask the gm for a purge", flow.NewSignal(), nil, func(ctx context.Context) error {
		req := schema.RotateRequest{Change: party.NewChange(), Reason: "erased records are due to be purged"}
		var records, since int64
		c.catalog.Peek(func(cat *cloudstore.Catalog) {
			req.From = cat.Version
			records, since = cat.Unpurged(cat.Version)
		})
		if records == 0 || time.Since(time.UnixMilli(since)) < within {
			return nil
		}
		if _, err := party.CallNewer(ctx, c.node, schema.OpRotate, req); err != nil {
			return err
		}
		_, err := c.current(ctx)
		return err
	})
}
