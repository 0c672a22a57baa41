package cloud

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// announcer publishes the catalog's notices: the event that each of its entries is owed.
// It works from the catalog, so neither a crash nor a loss in the event stream leaves
// one out. The events in turn show whether the catalog has lost a batch or a revision.
type announcer struct {
	node *party.Node
	log  catalogLog

	mu      flow.Mutex
	rereads int                   // of the catalog whose notices the next two count
	sent    int                   // this many are published
	found   int                   // and this many have been read back
	heard   map[schema.Event]bool // the notices in the event stream

	// Only announceAndNote uses this.
	noted note

	// Only checkCatalog uses these.
	cursor    streams.Cursor
	unchecked []schema.Event // heard, and not yet looked for in the catalog
}

func newAnnouncer(n *party.Node, log catalogLog, noted note) *announcer {
	return &announcer{node: n, log: log, mu: flow.NewMutex(), noted: noted}
}

// notices returns the catalog's, and counts them afresh if it has been read again. The caller holds mu.
func (a *announcer) notices() []schema.Event {
	cat := a.log.Known()
	if cat.Rereads != a.rereads {
		a.rereads = cat.Rereads
		a.sent = 0
		a.found = 0
	}
	return cat.Notices
}

// announce publishes the notices that are not yet in the event stream.
func (a *announcer) announce(ctx context.Context) error {
	if err := a.mu.Lock(ctx); err != nil {
		return err
	}
	defer a.mu.Unlock()
	notices := a.notices()
	for _, event := range notices[a.sent:] {
		if !a.heard[event] {
			if err := a.node.Publish(ctx, event, ""); err != nil {
				return err
			}
		}
		a.sent++
	}
	return nil
}

// announceStored is announce for a change that is in the catalog. That counts, so
// it is no error if the event stream has no room: watch publishes the notice later.
func (a *announcer) announceStored(ctx context.Context) error {
	err := a.announce(ctx)
	if flow.NoRoom(err) || errors.Is(err, streams.ErrClusterFull) {
		return nil
	}
	return err
}

// announceAndNote also stores the cloud's note. It is for one background loop, so that no upload waits for this disk.
func (a *announcer) announceAndNote(ctx context.Context) error {
	if err := a.announceStored(ctx); err != nil {
		return err
	}
	if err := a.mu.Lock(ctx); err != nil {
		return err
	}
	sent := a.sent
	a.mu.Unlock()
	now := noteOf(a.log.Known(), sent)
	if now == a.noted {
		return nil
	}
	if err := party.StoreState(a.node.Folder, noteFile, now); err != nil {
		// Re-encryption matters more than the note, so it goes on.
		a.node.Log.Error("cannot note which events are published", "error", err)
		return nil
	}
	a.noted = now
	return nil
}

// watch stops the cloud if the catalog loses a batch or a revision, and publishes again what the event stream loses.
func (a *announcer) watch(ctx context.Context) error {
	return a.node.Reconcile(ctx, "check the catalog against the events", flow.NewSignal(), nil, func(ctx context.Context) error {
		if err := a.checkCatalog(ctx); err != nil {
			return err
		}
		return a.announce(ctx)
	})
}

// checkCatalog fails if the catalog lacks what an event has announced.
// It reads the events first, since a batch is in the catalog before it is announced.
func (a *announcer) checkCatalog(ctx context.Context) error {
	if err := a.readBack(ctx); err != nil {
		return err
	}
	cat, err := a.log.Latest(ctx)
	if err != nil {
		return err
	}
	err = cloudstore.CheckAcknowledged(cat, a.unchecked...)
	a.unchecked = nil
	return err
}

// readBack reads the cloud's notices from the event stream, and has those that are not there published again.
func (a *announcer) readBack(ctx context.Context) error {
	cursor := a.cursor
	fromStart := cursor.Position == 0
	news, err := a.readNotices(ctx, &cursor)
	if errors.Is(err, streams.ErrRewound) {
		cursor = streams.Cursor{}
		fromStart = true
		news, err = a.readNotices(ctx, &cursor)
	}
	if err != nil {
		return err
	}
	if err := a.mu.Lock(ctx); err != nil {
		return err
	}
	defer a.mu.Unlock()
	a.cursor = cursor
	if fromStart {
		a.heard = map[schema.Event]bool{}
		a.found = 0
	}
	for _, event := range news {
		a.heard[event] = true
	}
	a.unchecked = append(a.unchecked, news...)
	notices := a.notices()
	for a.found < len(notices) && a.heard[notices[a.found]] {
		a.found++
	}
	// One that was published during the read goes out twice, and the stream drops the repeat.
	a.sent = a.found
	return nil
}

var noticeKinds = []schema.Kind{
	schema.KindBatchStored,
	schema.KindRecordsChanged,
	schema.KindRecordsPurged,
	schema.KindReencryptionCompleted,
}

func (a *announcer) readNotices(ctx context.Context, cursor *streams.Cursor) (notices []schema.Event, err error) {
	const source = string(schema.RoleCloud)
	ns := a.node.Namespace
	for msg, err := range a.node.Events.After(ctx, cursor, ns.Events(source, "*", "*")) {
		if err != nil {
			return nil, err
		}
		ofKind := func(kind schema.Kind) bool { return strings.HasPrefix(msg.Subject, ns.Events(source, kind, "")) }
		if !slices.ContainsFunc(noticeKinds, ofKind) {
			continue
		}
		if r := a.node.Receive(msg.Position, msg.Subject, msg.Data); r.Event != nil {
			notices = append(notices, r.Event)
		}
	}
	return notices, nil
}

const noteFile = "announced"

// note is what the cloud keeps of the catalog in its own folder. It shows a loss that took the events too.
type note struct {
	Notices int `json:"notices"` // counts the published ones
	// Counted says that Last is the newest batch, or is zero for none.
	Counted bool               `json:"counted,omitempty"`
	Last    schema.BatchStored `json:"last"`
	// Revised is the newest revision, or is zero for none.
	Revised schema.RecordsChanged `json:"revised"`
}

func noteOf(cat *catalog.Catalog, published int) note {
	n := note{Notices: published, Counted: true, Revised: cat.LastRevision()}
	if last := len(cat.Batches); last > 0 {
		n.Last = cat.Batches[last-1].Event(last)
	}
	return n
}

// check refuses a catalog that lacks what was noted in a folder.
func (n note) check(cat *catalog.Catalog, folder string) error {
	if !n.Counted {
		return n.checkCount(cat, folder)
	}
	return cloudstore.CheckAcknowledged(cat, n.Last, n.Revised)
}
