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

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// A chunk that is not found may only be missing from a replica that is behind, so it is asked for again for a while.
const (
	// perishableLag is that time where the bucket may simply have been deleted.
	perishableLag = 500 * time.Millisecond
	// lastingLag is that time elsewhere. It is longer, as the conclusion is that the broker has lost data.
	lastingLag = 3 * time.Second
)

// ChunkStore keeps objects in a key-value bucket, chunk i of each under "<name>.<i>".
// Chunks are written once and never change, so a read from any replica is
// either right or missing. That, and the chunk-by-chunk relay to parties outside
// the account, is why this is not a JetStream object store.
type ChunkStore struct {
	KV      jetstream.KeyValue
	Timeout time.Duration // for silence
	// Perishable is set for a bucket that may be deleted at any moment. If nothing answers
	// for such a bucket, the error is ErrMissing. Any other bucket is waited for.
	Perishable bool
}

// move reads or writes one chunk with try, when the connection has room for it.
func (s ChunkStore) move(ctx context.Context, name string, index int, size int64, try func(ctx context.Context, key string) error) error {
	ctx, cancel := flow.WithPatience(ctx, s.Timeout)
	defer cancel()
	return flow.Pace(ctx, flow.TheBroker, size, func() error { return s.retry(ctx, name+"."+strconv.Itoa(index), try) })
}

// retry is flow.Retry, but gives up with ErrMissing on a key that stays missing.
func (s ChunkStore) retry(ctx context.Context, key string, try func(ctx context.Context, key string) error) error {
	lag := lastingLag
	if s.Perishable {
		lag = perishableLag
	}
	var firstMiss time.Time
	var missing error
	err := flow.Retry(ctx, func(ctx context.Context) error {
		err := try(ctx, key)
		if !s.isMiss(err) {
			return err
		}
		if firstMiss.IsZero() {
			firstMiss = time.Now()
		}
		if time.Since(firstMiss) <= lag {
			return err
		}
		missing = fmt.Errorf("%w: %s in %s", ErrMissing, key, s.KV.Bucket())
		return nil // ends the retries
	})
	return cmp.Or(missing, err)
}

// isMiss reports whether an error says that a chunk is not there.
func (s ChunkStore) isMiss(err error) bool {
	noBucket := errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse)
	return errors.Is(err, jetstream.ErrKeyNotFound) || (s.Perishable && noBucket)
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
		for i := range blob.Chunks() {
			if !yield(i, nil) {
				return
			}
		}
	}
	fetch := func(ctx context.Context, i int) ([]byte, error) {
		from, to := blob.Span(i)
		chunk, err := s.getChunk(ctx, name, i, to-from)
		if err == nil && int64(len(chunk)) != to-from {
			return nil, ErrCorrupt
		}
		return chunk, err
	}
	sum := sha256.New()
	out := io.MultiWriter(sum, w)
	for chunk, err := range flow.Pipeline(ctx, chunksInFlight, indexes, fetch) {
		if err != nil {
			return err
		}
		if _, err := out.Write(chunk); err != nil {
			return err
		}
	}
	if hex.EncodeToString(sum.Sum(nil)) != blob.SHA256 {
		return ErrCorrupt
	}
	return nil
}
