package cloud

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// readLog publishes the ciphertexts-served events. One event covers a right's reads for the rest
// of its minute, until the version or the records change, so reading cannot flood the stream.
type readLog struct {
	node *party.Node

	mu   sync.Mutex
	last map[schema.Right]loggedRead
}

type loggedRead struct {
	event  schema.CiphertextsServed
	minute int64
}

// covers reports whether the event stands for a later read too, of the batches up to a number.
func (l loggedRead) covers(read loggedRead, lastBatch int) bool {
	return l.minute == read.minute &&
		l.event.Version == read.event.Version &&
		l.event.Revision == read.event.Revision &&
		l.event.Batches >= lastBatch
}

func newReadLog(n *party.Node) *readLog {
	return &readLog{node: n, last: map[schema.Right]loggedRead{}}
}

// record returns once an event covers the read of the batches up to a number.
func (l *readLog) record(ctx context.Context, right schema.Right, version uint64, cat *catalog.Catalog, lastBatch int) error {
	read := loggedRead{
		event:  schema.CiphertextsServed{Right: right, Version: version, Batches: len(cat.Batches), Records: cat.Holdings.Records, Revision: cat.Revision()},
		minute: time.Now().Unix() / 60,
	}
	l.mu.Lock()
	logged := l.last[right]
	l.mu.Unlock()
	if logged.covers(read, lastBatch) {
		return nil
	}
	if err := l.node.Publish(ctx, read.event, strconv.FormatInt(read.minute, 10)); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.last[right] = read
	return nil
}
