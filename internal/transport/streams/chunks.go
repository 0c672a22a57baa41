package streams

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// envelopeRoom is left in each message for the envelope and NATS headers.
	envelopeRoom = 4 << 10
	// chunksInFlight hides the round trips of one object. The link's window may admit fewer.
	chunksInFlight = 12
	// replicaLag is how long a missing chunk is blamed on a replica that is behind.
	replicaLag = 500 * time.Millisecond
	// lastingLag is the same where the answer is that the broker has lost it.
	lastingLag = 3 * time.Second
	// MaxObject bounds any one key or batch.
	MaxObject = 8 << 30
)

var (
	// ErrMissing marks an object that is not in its bucket.
	ErrMissing = errors.New("the object is not on the broker")
	// ErrCorrupt marks an object that does not match its name.
	ErrCorrupt = errors.New("the object does not match its SHA-256")
)

// ChunkSize is the size to cut objects to.
func ChunkSize(nc *nats.Conn) int64 { return min(MaxChunk(nc), flow.UsualChunk) }

// MaxChunk is the most that fits one message, within the broker's payload limit. Release 1 cuts objects to it.
func MaxChunk(nc *nats.Conn) int64 {
	return max(min(nc.MaxPayload(), schema.MaxMessage)-envelopeRoom, schema.MinChunk)
}

// Scatter calls send for each chunk of data, a few at a time.
func Scatter(ctx context.Context, blob schema.Blob, data []byte, send func(ctx context.Context, index int, chunk []byte) error) error {
	return Pour(ctx, func(next func([]byte) error) (err error) {
		for i := 0; err == nil && i < blob.Chunks(); i++ {
			from, to := blob.Span(i)
			err = next(data[from:to])
		}
		return err
	}, send)
}

// Pour is Scatter for chunks that are still to be made. source hands each to next, which fails once a send has.
func Pour(ctx context.Context, source func(next func(chunk []byte) error) error, send func(ctx context.Context, index int, chunk []byte) error) error {
	group, inner := errgroup.WithContext(ctx)
	group.SetLimit(chunksInFlight)
	count := 0
	err := source(func(chunk []byte) error {
		index := count
		count++
		group.Go(func() error {
			if err := inner.Err(); err != nil {
				return err
			}
			return send(inner, index, chunk)
		})
		return inner.Err()
	})
	return cmp.Or(group.Wait(), err)
}

// Gather puts an object together from its chunks, and checks it against its name.
func Gather(ctx context.Context, blob schema.Blob, fetch func(ctx context.Context, index int) ([]byte, error)) ([]byte, error) {
	if err := blob.Check(MaxObject); err != nil {
		return nil, err
	}
	data := make([]byte, blob.Size)
	err := Scatter(ctx, blob, data, func(ctx context.Context, i int, into []byte) error {
		chunk, err := fetch(ctx, i)
		if err == nil && len(chunk) != len(into) {
			return ErrCorrupt
		}
		copy(into, chunk)
		return err
	})
	if err != nil {
		return nil, err
	}
	if sum := sha256.Sum256(data); hex.EncodeToString(sum[:]) != blob.SHA256 {
		return nil, ErrCorrupt
	}
	return data, nil
}

// ChunkStore keeps objects in a key-value bucket, chunk i of each under "<name>.<i>".
// Chunks are written once and never change, so a read from any replica is
// either right or missing. That, and the chunk-by-chunk relay to parties outside
// the account, is why this is not a JetStream object store.
type ChunkStore struct {
	KV      jetstream.KeyValue
	Timeout time.Duration // for silence
	// Perishable is set for a bucket that may be deleted at any moment, so that
	// its silence also gives ErrMissing, where otherwise it is waited for.
	Perishable bool
}

func (s ChunkStore) move(ctx context.Context, name string, index int, size int64, try func(ctx context.Context, key string) error) error {
	ctx, cancel := flow.WithPatience(ctx, s.Timeout)
	defer cancel()
	return flow.Pace(ctx, flow.TheBroker, size, func() error { return s.retry(ctx, name+"."+strconv.Itoa(index), try) })
}

func (s ChunkStore) retry(ctx context.Context, key string, try func(ctx context.Context, key string) error) error {
	var firstMiss time.Time
	var missing error
	err := flow.Retry(ctx, func(ctx context.Context) error {
		err := try(ctx, key)
		absent, lag := errors.Is(err, jetstream.ErrKeyNotFound), lastingLag
		if s.Perishable {
			absent, lag = absent || errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse), replicaLag
		}
		switch {
		case !absent:
		case firstMiss.IsZero():
			firstMiss = time.Now()
		case time.Since(firstMiss) > lag:
			missing = fmt.Errorf("%w: %s in %s", ErrMissing, key, s.KV.Bucket())
			return nil
		}
		return err
	})
	return cmp.Or(missing, err)
}

// PutChunk stores a chunk unless it is already there.
func (s ChunkStore) PutChunk(ctx context.Context, name string, index int, chunk []byte) error {
	return s.move(ctx, name, index, int64(len(chunk)), func(ctx context.Context, key string) error {
		_, err := s.KV.Update(ctx, key, chunk, 0)
		if Conflict(err) {
			// The other write may still be in flight, and may yet fail.
			_, err = s.KV.Get(ctx, key)
		}
		return err
	})
}

// GetChunk reads one chunk.
func (s ChunkStore) GetChunk(ctx context.Context, name string, index int) ([]byte, error) {
	return s.getChunk(ctx, name, index, flow.UsualChunk)
}

func (s ChunkStore) getChunk(ctx context.Context, name string, index int, size int64) (chunk []byte, err error) {
	err = s.move(ctx, name, index, size, func(ctx context.Context, key string) error {
		entry, err := s.KV.Get(ctx, key)
		if err == nil {
			chunk = entry.Value()
		}
		return err
	})
	return chunk, err
}

// Put stores a whole object.
func (s ChunkStore) Put(ctx context.Context, name string, blob schema.Blob, data []byte) error {
	return Scatter(ctx, blob, data, func(ctx context.Context, i int, chunk []byte) error {
		return s.PutChunk(ctx, name, i, chunk)
	})
}

// Get reads a whole object.
func (s ChunkStore) Get(ctx context.Context, name string, blob schema.Blob) ([]byte, error) {
	return Gather(ctx, blob, func(ctx context.Context, i int) ([]byte, error) {
		from, to := blob.Span(i)
		return s.getChunk(ctx, name, i, to-from)
	})
}

// Copy is Get for an object that is too large to hold. What it has written counts only if it returns nil.
func (s ChunkStore) Copy(ctx context.Context, w io.Writer, name string, blob schema.Blob) error {
	if err := blob.Check(MaxObject); err != nil {
		return err
	}
	indexes := func(yield func(int, error) bool) {
		for i := 0; i < blob.Chunks() && yield(i, nil); i++ {
		}
	}
	sum := sha256.New()
	for chunk, err := range flow.Pipeline(ctx, chunksInFlight, indexes, func(ctx context.Context, i int) ([]byte, error) {
		from, to := blob.Span(i)
		chunk, err := s.getChunk(ctx, name, i, to-from)
		if err == nil && int64(len(chunk)) != to-from {
			err = ErrCorrupt
		}
		return chunk, err
	}) {
		if err == nil {
			_, err = io.MultiWriter(sum, w).Write(chunk)
		}
		if err != nil {
			return err
		}
	}
	if hex.EncodeToString(sum.Sum(nil)) != blob.SHA256 {
		return ErrCorrupt
	}
	return nil
}
