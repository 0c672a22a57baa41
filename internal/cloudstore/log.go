package cloudstore

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const restoreAdvice = "restore the broker, gm, ca and cloud from one backup, and repeat the later revocations, uploads and erasures"

// CatalogLog reads the catalog stream, and appends to it.
type CatalogLog struct {
	store  *Store
	stream streams.Reader

	turn   flow.Mutex // guards cursor, and orders appends
	cursor streams.Cursor
	known  atomic.Pointer[catalog.Catalog] // the entries up to cursor
}

// NewCatalogLog returns a log that has read nothing yet.
func (s *Store) NewCatalogLog() *CatalogLog {
	l := &CatalogLog{store: s, stream: s.reader(s.catalogStream()), turn: flow.NewMutex()}
	l.known.Store(catalog.New())
	return l
}

// CheckAcknowledged fails with party.ErrDamaged unless the catalog has every batch and revision that the events name.
func CheckAcknowledged(c *catalog.Catalog, events ...schema.Event) error {
	for _, event := range events {
		if lost := c.Lacks(event); lost != "" {
			return fmt.Errorf("%w: the catalog on the broker lacks %s, which this cloud acknowledged; %s", party.ErrDamaged, lost, restoreAdvice)
		}
	}
	return nil
}

// Known returns the catalog as it was last read, with no I/O. That includes all that this log has appended.
func (l *CatalogLog) Known() *catalog.Catalog { return l.known.Load() }

// Latest returns the catalog with every entry that the broker has acknowledged.
func (l *CatalogLog) Latest(ctx context.Context) (*catalog.Catalog, error) {
	return l.Update(ctx, func(*catalog.Catalog) (*catalog.Entry, error) { return nil, nil })
}

// Update appends the entries that decide returns until it returns nil, and gives the catalog
// that it saw then. Each append holds only if the stream is as decide saw it, so one that
// was thought lost cannot land later, behind an entry that rules it out.
func (l *CatalogLog) Update(ctx context.Context, decide func(*catalog.Catalog) (*catalog.Entry, error)) (*catalog.Catalog, error) {
	ctx, cancel := l.store.node.WithTimeout(ctx)
	defer cancel()
	if err := l.turn.Lock(ctx); err != nil {
		return nil, err
	}
	defer l.turn.Unlock()
	var pause flow.Backoff
	var streamEnd uint64 // is past the cursor if the stream's last entries are unreadable
	for {
		if err := l.catchUp(ctx); err != nil {
			return nil, err
		}
		entry, err := decide(l.Known())
		if err != nil {
			return nil, err
		}
		if entry == nil {
			return l.Known(), nil
		}
		stored, err := l.append(ctx, *entry, max(l.cursor.Position, streamEnd))
		if flow.NoRoom(err) && l.hasGrown(ctx) {
			continue // an earlier attempt may be stored, and only its answer lost
		}
		if err != nil {
			return nil, err
		}
		streamEnd = 0
		if !stored {
			pause.Wait(ctx)
			info, err := l.stream.Info(ctx)
			if err != nil {
				return nil, err
			}
			streamEnd = info.State.LastSeq
		}
	}
}

// hasGrown reads on, and reports whether there was any new entry.
func (l *CatalogLog) hasGrown(ctx context.Context) bool {
	before := l.cursor.Position
	return l.catchUp(ctx) == nil && l.cursor.Position > before
}

// append stores an entry if the stream ends at the position after.
func (l *CatalogLog) append(ctx context.Context, entry catalog.Entry, after uint64) (stored bool, err error) {
	subject := l.store.subject(kindEntry)
	header := l.store.node.Header(signedEntrySubject(subject, entry), kindEntry)
	header.ID = l.Known().Stamp()
	data, err := schema.Sign(l.store.node.Identity.Signer(), header, entry)
	if err != nil {
		return false, err
	}
	err = flow.Retry(ctx, func(ctx context.Context) error {
		_, err := l.store.js.Publish(ctx, subject, data, jetstream.WithExpectLastSequence(after))
		stored = err == nil
		if streams.Conflict(err) {
			return nil
		}
		return err
	})
	return stored, err
}

// catchUp reads the new entries. If the stream has lost its end, it reads all
// again, and goes on only if every batch and revision is still there.
func (l *CatalogLog) catchUp(ctx context.Context) error {
	known, err := l.readOn(ctx, &l.cursor, l.Known())
	l.known.Store(known)
	if !errors.Is(err, streams.ErrRewound) {
		return err
	}
	var cursor streams.Cursor
	again, err := l.readOn(ctx, &cursor, catalog.New())
	if err != nil {
		return err
	}
	if err := CheckAcknowledged(again, known.Notices...); err != nil {
		return err
	}
	l.store.node.Log.Warn("the broker has lost the end of the catalog, but no batch and no revision", "had", l.cursor.Position, "has", cursor.Position)
	again.Rereads = known.Rereads + 1
	l.cursor = cursor
	l.known.Store(again)
	return nil
}

// readOn adds the entries after the cursor to a copy of from. Also when it
// fails, the catalog that it returns has exactly the entries up to the cursor.
func (l *CatalogLog) readOn(ctx context.Context, cursor *streams.Cursor, from *catalog.Catalog) (*catalog.Catalog, error) {
	c := from
	ahead := *cursor
	for msg, err := range l.stream.After(ctx, &ahead, streams.Everything) {
		if err != nil {
			return c, err
		}
		if c == from {
			c = from.Clone()
		}
		if err := l.apply(ctx, c, msg, cursor.Position+1); err != nil {
			return c, fmt.Errorf("%w: the catalog on the broker, at record %d: %v; %s", party.ErrDamaged, msg.Position, err, restoreAdvice) //nolint:errorlint // the cause must not pass for a refusal
		}
		*cursor = ahead
	}
	*cursor = ahead
	return c, nil
}

// apply checks a message, which is at the position due unless some are lost, and adds its entry to c.
func (l *CatalogLog) apply(ctx context.Context, c *catalog.Catalog, msg streams.Stored, due uint64) error {
	entry, err := open[catalog.Entry](ctx, l.store, l.store.subject(kindEntry), msg.Data, schema.RoleCloud)
	if err != nil {
		return err
	}
	if msg.Position != due {
		env, err := schema.Open(msg.Data)
		if err != nil {
			return err
		}
		if !c.Bridge(env.Header.ID) {
			return fmt.Errorf("record %d is missing, and may have been batch %d or an erasure", due, len(c.Batches)+1)
		}
	}
	c.Apply(entry)
	return nil
}
