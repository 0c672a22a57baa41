package cloud

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const announcedFile = "announced"

// announced is the cloud's own note of the catalog. It shows a loss that took the events too.
type announced struct {
	// Notices counts the published ones. It is all that release 1 writes or reads.
	Notices int `json:"notices"`
	// Counted says that Last is the newest batch, or is zero for none.
	Counted bool               `json:"counted,omitempty"`
	Last    schema.BatchStored `json:"last"`
	// Revised is the newest revision, or is zero for none.
	Revised schema.RecordsChanged `json:"revised"`
}

// announcer publishes the event that each catalog record is owed. The catalog is
// the outbox, so neither a crash nor a loss in the event stream leaves one out.
// The events in turn show whether the catalog has lost a batch or a revision.
type announcer struct {
	mu     flow.Mutex
	stored announced
	of     *cloudstore.Catalog   // whose notices are counted; another replaces it after a loss
	sent   int                   // these are published
	found  int                   // and these have been read back
	heard  map[schema.Event]bool // the notices in the event stream

	// Only checkCatalog uses these.
	cursor    streams.Cursor
	unchecked []schema.Event // heard, and not yet looked for in the catalog
}

// notices needs the announcer's lock.
func (c *cloud) notices() (notices []schema.Event) {
	a := &c.announcer
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		if notices = cat.Notices; cat != a.of {
			a.of, a.sent, a.found = cat, 0, 0
		}
	})
	return notices
}

func (c *cloud) announce(ctx context.Context) error {
	a := &c.announcer
	if err := a.mu.Lock(ctx); err != nil {
		return err
	}
	defer a.mu.Unlock()
	for notices := c.notices(); a.sent < len(notices); a.sent++ {
		if event := notices[a.sent]; !a.heard[event] {
			if err := c.node.Publish(ctx, event, ""); err != nil {
				return err
			}
		}
	}
	return nil
}

// storeAnnounced runs in the background, so that an upload does not wait for this disk.
func (c *cloud) storeAnnounced(ctx context.Context) error {
	a := &c.announcer
	if err := a.mu.Lock(ctx); err != nil {
		return err
	}
	now := announced{Notices: a.sent, Counted: true}
	a.mu.Unlock()
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		now.Revised = cat.LastRevision()
		if n := len(cat.Batches); n > 0 {
			now.Last = cat.Batches[n-1].Event(n)
		}
	})
	if now == a.stored {
		return nil
	}
	if err := party.StoreState(c.node.Folder, announcedFile, now); err != nil {
		return err
	}
	a.stored = now
	return nil
}

// checkAnnounced refuses to start on a catalog that lacks what this cloud has noted.
func (c *cloud) checkAnnounced() (err error) {
	noted := c.announcer.stored
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		if noted.Last.Batch > 0 {
			err = cmp.Or(cat.Check(noted.Last), cat.Check(noted.Revised))
		} else if !noted.Counted && len(cat.Notices) < noted.Notices {
			err = fmt.Errorf("%w: the catalog on the broker lacks uploads that this cloud acknowledged; restore the broker's store and %s from one backup", party.ErrDamaged, c.node.Folder.Dir)
		}
	})
	return err
}

// watchCatalog stops the cloud if the catalog loses a batch or a revision, and publishes again what the event stream loses.
func (c *cloud) watchCatalog(ctx context.Context) error {
	return c.node.Reconcile(ctx, "check the catalog against the events", flow.NewSignal(), nil, func(ctx context.Context) error {
		if err := c.checkCatalog(ctx); err != nil {
			return err
		}
		return c.announce(ctx)
	})
}

// checkCatalog reads the events first, since a batch is in the catalog before it is announced.
func (c *cloud) checkCatalog(ctx context.Context) error {
	a := &c.announcer
	if err := c.listen(ctx); err != nil {
		return err
	}
	var lost error
	if err := c.catalog.Read(ctx, func(cat *cloudstore.Catalog) {
		for i := 0; i < len(a.unchecked) && lost == nil; i++ {
			lost = cat.Check(a.unchecked[i])
		}
	}); err != nil {
		return err
	}
	a.unchecked = nil
	return lost
}

// listen reads the cloud's own notices back, and has those that are not there published again.
func (c *cloud) listen(ctx context.Context) error {
	a := &c.announcer
	cursor, fresh := a.cursor, a.cursor.Position == 0
	news, err := c.readNotices(ctx, &cursor)
	if errors.Is(err, streams.ErrRewound) {
		cursor, fresh = streams.Cursor{}, true
		news, err = c.readNotices(ctx, &cursor)
	}
	if err == nil {
		err = a.mu.Lock(ctx)
	}
	if err != nil {
		return err
	}
	defer a.mu.Unlock()
	if a.cursor = cursor; fresh {
		a.heard, a.found = map[schema.Event]bool{}, 0
	}
	for _, event := range news {
		a.heard[event] = true
	}
	a.unchecked = append(a.unchecked, news...)
	for notices := c.notices(); a.found < len(notices) && a.heard[notices[a.found]]; {
		a.found++
	}
	// One that was published during the read goes out twice, and the stream drops the repeat.
	a.sent = a.found
	return nil
}

func (c *cloud) readNotices(ctx context.Context, cursor *streams.Cursor) (notices []schema.Event, err error) {
	ns, source := c.node.Namespace, string(schema.RoleCloud)
	kinds := []schema.Kind{schema.KindBatchStored, schema.KindRecordsChanged, schema.KindRecordsPurged, schema.KindReencryptionCompleted}
	for msg, err := range c.node.Events.After(ctx, cursor, ns.Events(source, "*", "*")) {
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(kinds, func(kind schema.Kind) bool { return strings.HasPrefix(msg.Subject, ns.Events(source, kind, "")) }) {
			continue
		}
		if r := c.node.Receive(msg.Position, msg.Subject, msg.Data); r.Event != nil {
			notices = append(notices, r.Event)
		}
	}
	return notices, nil
}
