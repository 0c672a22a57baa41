package cloudstore

import (
	"context"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Pointer says which copy of a batch counts.
type Pointer struct {
	catalog.Location
	// position is the pointer's place in its bucket, which a move has to name. It is 0 while the batch is where it was uploaded to.
	position uint64
}

func (s *Store) pointerSubject(batch int) string {
	return s.subject(kindPointer) + "." + strconv.Itoa(batch)
}

// Locate reads a batch's pointer from the leader. A batch that has none is at its origin.
func (s *Store) Locate(ctx context.Context, batch int, origin catalog.Location) (Pointer, error) {
	var entry jetstream.KeyValueEntry
	err := s.retry(ctx, func(ctx context.Context) (err error) {
		entry, err = s.pointers.Get(ctx, strconv.Itoa(batch))
		return unless(err, jetstream.ErrKeyNotFound)
	})
	if err != nil || entry == nil {
		return Pointer{Location: origin}, err
	}
	at, err := open[catalog.Location](ctx, s, s.pointerSubject(batch), entry.Value(), schema.RoleCloud, schema.RoleWorker)
	return Pointer{at, entry.Revision()}, err
}

// Point moves a batch's pointer, if nobody has since it was read. This one
// comparison is what makes a re-encryption count exactly once.
func (s *Store) Point(ctx context.Context, batch int, from Pointer, to catalog.Location) (moved bool, err error) {
	data, err := sign(s, s.pointerSubject(batch), kindPointer, to)
	if err != nil {
		return false, err
	}
	err = s.retry(ctx, func(ctx context.Context) error {
		_, err := s.pointers.Update(ctx, strconv.Itoa(batch), data, from.position)
		moved = err == nil
		if streams.Conflict(err) {
			return nil
		}
		return err
	})
	return moved, err
}
