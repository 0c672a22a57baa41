package party

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// NewAttempt returns a fresh name for one sending of an object.
func NewAttempt() string {
	var id [16]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

// SendDraft sends an object to the cloud, where it does not count until it is committed.
func (n *Node) SendDraft(ctx context.Context, version uint64, data []byte) (schema.Draft, schema.Blob, error) {
	blob := schema.NewBlob(data, streams.ChunkSize(n.Conn))
	s := n.beginSending(version, blob)
	return s.draft, blob, s.end(streams.Scatter(ctx, blob, data, s.send))
}

// StreamDraft is SendDraft for an object of size bytes that is sent while write makes it. The CA's
// objects come out the same for the same label, so it goes on where it left off, also after a restart.
func (n *Node) StreamDraft(ctx context.Context, version uint64, label string, size int64, write func(io.Writer) error) (schema.Draft, schema.Blob, error) {
	chunk, sum := streams.ChunkSize(n.Conn), sha256.New()
	s := n.beginSending(version, schema.Blob{SHA256: label, Size: size, Chunk: chunk})
	w := &cutter{size: int(chunk)}
	err := s.end(streams.Pour(ctx, func(next func([]byte) error) error {
		w.next = next
		if err := write(io.MultiWriter(sum, w)); err != nil || len(w.chunk) == 0 {
			return err
		}
		return next(w.chunk)
	}, s.send))
	return s.draft, schema.Blob{SHA256: hex.EncodeToString(sum.Sum(nil)), Size: w.written, Chunk: chunk}, err
}

// cutter passes on each chunk once it is full.
type cutter struct {
	size    int
	next    func([]byte) error
	chunk   []byte
	written int64
}

func (c *cutter) Write(b []byte) (n int, err error) {
	for n < len(b) && err == nil {
		taken := min(len(b)-n, c.size-len(c.chunk))
		c.chunk = append(c.chunk, b[n:n+taken]...)
		if n += taken; len(c.chunk) == c.size {
			err, c.chunk = c.next(c.chunk), nil
		}
	}
	c.written += int64(n)
	return n, err
}

// Collect fetches the rest of a large reply from the CA.
func (n *Node) Collect(ctx context.Context, parcel schema.Parcel) ([]byte, error) {
	return streams.Gather(ctx, parcel.Blob, func(ctx context.Context, i int) ([]byte, error) {
		if i == 0 {
			return parcel.First, nil
		}
		chunk, err := rpc.CallChunk(ctx, n.RPC, schema.OpParcel, schema.ParcelRequest{SHA256: parcel.Blob.SHA256, Index: i}, parcel.Blob.Chunk)
		return chunk.Data, err
	})
}
