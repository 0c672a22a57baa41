package cloudstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// CatalogLog keeps a Catalog level with the catalog stream, and appends to it.
type CatalogLog struct {
	store  *Store
	stream streams.Reader

	writer  flow.Mutex // guards cursor, and orders appends
	cursor  streams.Cursor
	mu      sync.RWMutex
	catalog *Catalog
}

// NewCatalogLog returns a reader and writer of the catalog.
func (v *Store) NewCatalogLog() *CatalogLog {
	return &CatalogLog{store: v, stream: v.reader(v.catalogStream()), writer: flow.NewMutex(), catalog: NewCatalog()}
}

func (v *Store) reader(stream string) streams.Reader {
	return streams.Reader{Conn: v.node.Conn, Stream: stream, Maker: schema.RoleCloud, Timeout: v.node.Timeout, Replicas: v.node.Folder.Broker.Replicas}
}

// Check fails unless the catalog has the batch or the revision that an event acknowledged.
func (c *Catalog) Check(event schema.Event) error {
	var lost string
	switch e := event.(type) {
	case schema.BatchStored:
		if e.Batch > 0 && (e.Batch > len(c.Batches) || c.Batches[e.Batch-1].Event(e.Batch) != e) {
			lost = fmt.Sprintf("batch %d, with %s of the holder %q", e.Batch, words.Count(e.Records, "record"), e.Holder)
		}
	case schema.RecordsChanged:
		if e.Revision > 0 && (e.Revision > c.Revision() || c.revisions[e.Revision-1].event != e) {
			lost = fmt.Sprintf("revision %d, which erased %s of the holder %q", e.Revision, words.Count(e.Erased, "record"), e.Holder)
		}
	}
	if lost == "" {
		return nil
	}
	return fmt.Errorf("%w: the catalog on the broker lacks %s, which this cloud acknowledged; %s", party.ErrDamaged, lost, restoreAdvice)
}

const restoreAdvice = "restore the broker, gm, ca and cloud from one backup, and repeat the later revocations, uploads and erasures"

// Peek shows the catalog as it was last read, with no I/O.
func (l *CatalogLog) Peek(look func(*Catalog)) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	look(l.catalog)
}

// Read shows the catalog with every acknowledged record.
func (l *CatalogLog) Read(ctx context.Context, look func(*Catalog)) error {
	return l.Update(ctx, func(c *Catalog) (*Record, error) {
		look(c)
		return nil, nil
	})
}

// Update appends the records that decide returns, until it returns nil. Each
// append holds only if the stream is as decide saw it, so one that was thought
// lost cannot land later, behind a record that rules it out.
func (l *CatalogLog) Update(ctx context.Context, decide func(*Catalog) (*Record, error)) error {
	ctx, cancel := l.store.node.WithTimeout(ctx)
	defer cancel()
	if err := l.writer.Lock(ctx); err != nil {
		return err
	}
	defer l.writer.Unlock()
	var pause flow.Backoff
	var end uint64 // is past the cursor if the stream's last records are unreadable
	for {
		if err := l.catchUp(ctx); err != nil {
			return err
		}
		record, err := decide(l.catalog)
		if record == nil || err != nil {
			return err
		}
		subject := l.store.subject(kindRecord)
		header := l.store.node.Header(signedFor(subject, record.restricts()), kindRecord)
		header.ID = l.catalog.stamp()
		data, err := schema.Sign(l.store.node.Identity.Signer(), header, *record)
		if err != nil {
			return err
		}
		lost := false
		err = flow.Retry(ctx, func(ctx context.Context) error {
			_, err := l.store.js.Publish(ctx, subject, data, jetstream.WithExpectLastSequence(max(l.cursor.Position, end)))
			if lost = streams.Conflict(err); lost {
				return nil
			}
			return err
		})
		if err != nil {
			return err
		}
		if end = 0; lost {
			pause.Wait(ctx)
			info, err := l.stream.Info(ctx)
			if err != nil {
				return err
			}
			end = info.State.LastSeq
		}
	}
}

// Revise appends the revision that plan returns, unless the request has made one already.
// plan may run more than once. The event is zero if the revision changed nothing.
func (l *CatalogLog) Revise(ctx context.Context, request string, plan func(*Catalog) (Revision, error)) (event schema.RecordsChanged, err error) {
	var pieces []Revision
	err = l.Update(ctx, func(c *Catalog) (*Record, error) {
		var done bool
		if event, done = c.requests[request]; done {
			return nil, nil
		}
		// Any batch or other revision in between has cleared the pieces, and may have outdated the plan.
		if len(pieces) > 0 && len(c.pieces) > 0 && c.pieces[0].Attempt == pieces[0].Attempt {
			return &Record{Revision: &pieces[len(c.pieces)]}, nil
		}
		r, err := plan(c)
		if err != nil {
			return nil, err
		}
		r.Request, r.Time = request, time.Now().UnixMilli()
		pieces = r.split(party.NewAttempt(), int(streams.ChunkSize(l.store.node.Conn)))
		return &Record{Revision: &pieces[0]}, nil
	})
	return event, err
}

// stamp goes into the next record's header. It shows whether the records that
// are missing before that one held a batch or a revision, and which version they had opened.
func (c *Catalog) stamp() string { return fmt.Sprintf("%d %d", c.vital, c.Version) }

// bridge makes up for records that are missing before one with this stamp, if none was vital.
// The cloud and the CA make a lost update key or completion again.
func (c *Catalog) bridge(stamp string) bool {
	vital, opened, _ := strings.Cut(stamp, " ")
	version, err := strconv.ParseUint(opened, 10, 64)
	if err != nil || vital != strconv.Itoa(c.vital) {
		return false
	}
	for c.Version < version {
		c.Apply(Record{Open: c.Version + 1})
	}
	return true
}

// catchUp reads the stream again if it has lost its tail, and goes on only if every batch and revision is still there.
func (l *CatalogLog) catchUp(ctx context.Context) error {
	err := l.apply(ctx, &l.cursor, l.catalog)
	if !errors.Is(err, streams.ErrRewound) {
		return err
	}
	cursor, again := streams.Cursor{}, NewCatalog()
	if err := l.apply(ctx, &cursor, again); err != nil {
		return err
	}
	for _, event := range l.catalog.Notices {
		if err := again.Check(event); err != nil {
			return err
		}
	}
	l.store.node.Log.Warn("the broker has lost the end of the catalog, but no batch and no revision", "had", l.cursor.Position, "has", cursor.Position)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cursor, l.catalog = cursor, again
	return nil
}

// apply moves the cursor only past the records that it has applied.
func (l *CatalogLog) apply(ctx context.Context, cursor *streams.Cursor, catalog *Catalog) error {
	ahead := *cursor
	for msg, err := range l.stream.After(ctx, &ahead, streams.Everything) {
		if err != nil {
			return err
		}
		record, err := open[Record](ctx, l.store, l.store.subject(kindRecord), msg.Data, schema.RoleCloud)
		var env *schema.Envelope
		if err == nil {
			env, err = schema.Open(msg.Data)
		}
		l.mu.Lock()
		if err == nil && msg.Position != cursor.Position+1 && !catalog.bridge(env.Header.ID) {
			err = fmt.Errorf("record %d is missing, and may have been batch %d or an erasure", cursor.Position+1, len(catalog.Batches)+1)
		}
		if err == nil {
			catalog.Apply(record)
		}
		l.mu.Unlock()
		if err != nil {
			return fmt.Errorf("%w: the catalog on the broker, at record %d: %v; %s", party.ErrDamaged, msg.Position, err, restoreAdvice) //nolint:errorlint // the cause must not pass for a refusal
		}
		*cursor = ahead
	}
	*cursor = ahead
	return nil
}
