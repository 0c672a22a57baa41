package schema

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"unicode/utf8"
)

// MinChunk is the smallest chunk of a Blob that is accepted, short of the last.
const MinChunk = 4 << 10

// Blob names a large object, which travels in chunks.
type Blob struct {
	SHA256 string `json:"sha256"` // hex
	Size   int64  `json:"size"`
	Chunk  int64  `json:"chunk"` // bytes in each chunk but the last
}

// NewBlob describes data cut into chunks of the given size.
func NewBlob(data []byte, chunk int64) Blob {
	sum := sha256.Sum256(data)
	return Blob{SHA256: hex.EncodeToString(sum[:]), Size: int64(len(data)), Chunk: chunk}
}

// Check refuses a description that is ill formed or larger than limit bytes.
func (b Blob) Check(limit int64) error {
	if b.Size < 1 || b.Size > limit || b.Chunk < MinChunk || b.Chunk > MaxMessage {
		return ErrInvalid.Withf("an object of %d bytes in chunks of %d is out of range; the limit is %d bytes", b.Size, b.Chunk, limit)
	}
	return nil
}

// Chunks is the number of chunks.
func (b Blob) Chunks() int { return int((b.Size + b.Chunk - 1) / b.Chunk) }

// Span gives the bytes that chunk i covers.
func (b Blob) Span(i int) (from, to int64) {
	from = int64(i) * b.Chunk
	return from, min(from+b.Chunk, b.Size)
}

// MaxRecordID is the most bytes in a record's identifier.
const MaxRecordID = 256

// Record is one row in fixed point. Its ID is not encrypted.
type Record struct {
	ID     string
	Values []int64 // one per column, as the cell times 10^Decimals
}

// Batch is the object that a holder uploads and the cloud stores.
type Batch struct {
	IDs        []string // one per record
	Ciphertext []byte
}

const (
	batchMagic      = "EHRB\x01" // the last byte is the format's version
	maxBatchRecords = 1 << 16
)

// MaxBatchBytes bounds the encoding of a batch.
func MaxBatchBytes(records int, ciphertextBytes int64) int64 {
	return int64(len(batchMagic)+4+records*(2+MaxRecordID)) + ciphertextBytes
}

// MarshalBinary encodes the batch: "EHRB", the version 1, a 32-bit count, each
// ID behind its 16-bit length, and the ciphertext. Integers are big-endian.
func (b Batch) MarshalBinary() ([]byte, error) {
	size := len(batchMagic) + 4 + len(b.Ciphertext)
	for i, id := range b.IDs {
		if len(id) > MaxRecordID || !utf8.ValidString(id) {
			return nil, ErrInvalid.Withf("the identifier of the batch's record %d must be UTF-8 of at most %d bytes", i+1, MaxRecordID)
		}
		size += 2 + len(id)
	}
	out := append(make([]byte, 0, size), batchMagic...)
	out = binary.BigEndian.AppendUint32(out, uint32(len(b.IDs)))
	for _, id := range b.IDs {
		out = binary.BigEndian.AppendUint16(out, uint16(len(id)))
		out = append(out, id...)
	}
	return append(out, b.Ciphertext...), nil
}

// ParseBatch decodes a batch. The ciphertext in the result aliases data.
func ParseBatch(data []byte) (Batch, error) {
	damaged := ErrInvalid.Withf("the batch is damaged, or in a format that this ehrshare does not read")
	rest, ok := bytes.CutPrefix(data, []byte(batchMagic))
	if !ok || len(rest) < 4 {
		return Batch{}, damaged
	}
	count := binary.BigEndian.Uint32(rest)
	rest = rest[4:]
	if count > maxBatchRecords || int(count) > len(rest)/2 {
		return Batch{}, damaged
	}
	end := 0 // of the identifiers that have been checked
	for range count {
		if len(rest) < end+2 {
			return Batch{}, damaged
		}
		n := int(binary.BigEndian.Uint16(rest[end:]))
		end += 2 + n
		if n > MaxRecordID || len(rest) < end || !utf8.Valid(rest[end-n:end]) {
			return Batch{}, damaged
		}
	}
	// The identifiers are cut from one string, which takes one allocation for all.
	text := string(rest[:end])
	ids := make([]string, count)
	for i := range ids {
		length := int(text[0])<<8 + int(text[1])
		ids[i] = text[2 : 2+length]
		text = text[2+length:]
	}
	return Batch{IDs: ids, Ciphertext: rest[end:]}, nil
}
