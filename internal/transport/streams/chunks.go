package streams

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	// envelopeRoom is left in each message for the envelope and NATS headers.
	envelopeRoom = 4 << 10
	// chunksInFlight is how many chunks of one object move at once, to hide their round trips. A flow.Pacer may admit fewer.
	chunksInFlight = 12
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

// MaxChunk is the most that fits one message, within the broker's payload limit. A peer may send chunks of up to this size.
func MaxChunk(nc *nats.Conn) int64 {
	return max(min(nc.MaxPayload(), schema.MaxMessage)-envelopeRoom, schema.MinChunk)
}

// Scatter calls send for each chunk of data, a few at a time.
func Scatter(ctx context.Context, blob schema.Blob, data []byte, send func(ctx context.Context, index int, chunk []byte) error) error {
	source := func(next func([]byte) error) error {
		for i := range blob.Chunks() {
			from, to := blob.Span(i)
			if err := next(data[from:to]); err != nil {
				return err
			}
		}
		return nil
	}
	return Pour(ctx, source, send)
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
		if err != nil {
			return err
		}
		if len(chunk) != len(into) {
			return ErrCorrupt
		}
		copy(into, chunk)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if sum := sha256.Sum256(data); hex.EncodeToString(sum[:]) != blob.SHA256 {
		return nil, ErrCorrupt
	}
	return data, nil
}
