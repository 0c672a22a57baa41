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
	sender := n.newDraftSender(version, blob)
	err := streams.Scatter(ctx, blob, data, sender.send)
	sender.end(err)
	return sender.draft, blob, err
}

// StreamDraft is SendDraft for an object of size bytes that is sent while write makes it.
// write must make the same bytes for the same label. The CA can then go on with an
// interrupted draft where it left off, also after a restart.
func (n *Node) StreamDraft(ctx context.Context, version uint64, label string, size int64, write func(io.Writer) error) (schema.Draft, schema.Blob, error) {
	chunkSize := streams.ChunkSize(n.Conn)
	// The hash is known only at the end, so until then the label stands for it.
	sender := n.newDraftSender(version, schema.Blob{SHA256: label, Size: size, Chunk: chunkSize})
	hash := sha256.New()
	chunks := &chunkWriter{size: int(chunkSize)}
	err := streams.Pour(ctx, func(emit func([]byte) error) error {
		chunks.emit = emit
		if err := write(io.MultiWriter(hash, chunks)); err != nil {
			return err
		}
		return chunks.flush()
	}, sender.send)
	sender.end(err)
	blob := schema.Blob{SHA256: hex.EncodeToString(hash.Sum(nil)), Size: chunks.written, Chunk: chunkSize}
	return sender.draft, blob, err
}

// chunkWriter cuts what is written to it into chunks, and emits each once it is full.
type chunkWriter struct {
	size    int
	emit    func([]byte) error
	chunk   []byte
	written int64
}

func (w *chunkWriter) Write(data []byte) (n int, err error) {
	for n < len(data) && err == nil {
		taken := min(len(data)-n, w.size-len(w.chunk))
		w.chunk = append(w.chunk, data[n:n+taken]...)
		n += taken
		if len(w.chunk) == w.size {
			err = w.flush()
		}
	}
	w.written += int64(n)
	return n, err
}

// flush emits the chunk that is being filled, unless it is empty.
func (w *chunkWriter) flush() error {
	if len(w.chunk) == 0 {
		return nil
	}
	chunk := w.chunk
	w.chunk = nil // emit keeps it
	return w.emit(chunk)
}

// Collect fetches the rest of a large reply from the CA.
func (n *Node) Collect(ctx context.Context, parcel schema.Parcel) ([]byte, error) {
	return streams.Gather(ctx, parcel.Blob, func(ctx context.Context, i int) ([]byte, error) {
		if i == 0 {
			return parcel.First, nil
		}
		req := schema.ParcelRequest{SHA256: parcel.Blob.SHA256, Index: i}
		chunk, err := rpc.CallChunk(ctx, n.RPC, schema.OpParcel, req, parcel.Blob.Chunk)
		return chunk.Data, err
	})
}
