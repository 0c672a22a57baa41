// Package frame is the binary container that every suite puts its objects in.
//
// All integers are big-endian:
//
//	"EHRS" | format (1) | suite (1) | kind (1) | parameters ID (16) |
//	version (8) | group hash (32) | body length (8) | body | CRC-32C (4)
//
// The checksum catches damage, not forgery: signatures and digests do that.
package frame

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/ehrshare/ehrshare/scheme"
)

const (
	magic      = "EHRS"
	format     = 1
	headerSize = 4 + 3 + 16 + 8 + 32 + 8

	// Overhead is the number of bytes that a frame adds to its body.
	Overhead = headerSize + crc32.Size
)

// Suite identifies the suite that wrote a frame.
type Suite uint8

// These numbers are stored, and never change.
const (
	Ring Suite = 1
	LWE  Suite = 2
)

// Kind says what a frame holds.
type Kind uint8

// These numbers are stored, and never change.
const (
	Parameters Kind = iota + 1
	MasterSecretKey
	MasterPublicKey
	GroupSecretKey
	GroupPublicKey
	UserKey
	FunctionKey
	Ciphertext
	UpdateKey
	UpdateInfo
	Projection
)

// Header describes a frame's body.
type Header struct {
	Suite      Suite
	Kind       Kind
	Parameters [16]byte     // a hash of the encoded parameters
	Epoch      scheme.Epoch // zero for objects that belong to no version
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Begin starts a frame with room for a body of about size bytes. Append the
// body to the result and pass that to Finish.
func Begin(h Header, size int) []byte {
	b := append(make([]byte, 0, Overhead+size), magic...)
	b = append(b, format, byte(h.Suite), byte(h.Kind))
	b = append(b, h.Parameters[:]...)
	b = binary.BigEndian.AppendUint64(b, h.Epoch.Version)
	b = append(b, h.Epoch.Group[:]...)
	return binary.BigEndian.AppendUint64(b, 0)
}

// Finish fills in the length and appends the checksum.
func Finish(b []byte) []byte {
	binary.BigEndian.PutUint64(b[headerSize-8:], uint64(len(b)-headerSize))
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// Append is Begin and Finish around a body, at the end of b. It copies the body once.
func Append(b []byte, h Header, body []byte) []byte {
	start := head(h, int64(len(body)))
	sum := binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(start, castagnoli), castagnoli, body))
	if cap(b)-len(b) < Overhead+len(body) {
		return bytes.Join([][]byte{b, start, body, sum}, nil) // which does not clear its memory first
	}
	return append(append(append(b, start...), body...), sum...)
}

func head(h Header, size int64) []byte {
	b := Begin(h, 0)
	binary.BigEndian.PutUint64(b[headerSize-8:], uint64(size))
	return b
}

// Open checks a frame and returns its header and its body, which aliases data.
func Open(data []byte) (Header, []byte, error) {
	h, err := openHead(data, int64(len(data)))
	if err != nil {
		return h, nil, err
	}
	end := len(data) - crc32.Size
	if crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]) {
		return Header{}, nil, errChecksum
	}
	return h, data[headerSize:end:end], nil
}

var errChecksum = fmt.Errorf("%w: its checksum is wrong", scheme.ErrMalformed)

// openHead reads the start of a frame of size bytes.
func openHead(data []byte, size int64) (h Header, err error) {
	if size < Overhead {
		return h, fmt.Errorf("%w: %d bytes are too few for a key or ciphertext", scheme.ErrMalformed, size)
	}
	if !bytes.HasPrefix(data, []byte(magic)) {
		return h, fmt.Errorf("%w: it is not an ehrshare key or ciphertext", scheme.ErrMalformed)
	}
	if data[4] != format {
		return h, fmt.Errorf("%w: format %d is unknown; a newer ehrshare may read it", scheme.ErrMalformed, data[4])
	}
	if want := binary.BigEndian.Uint64(data[headerSize-8:]); want != uint64(size-Overhead) {
		return h, fmt.Errorf("%w: its body has %d bytes, not %d", scheme.ErrMalformed, size-Overhead, want)
	}
	h.Suite, h.Kind = Suite(data[5]), Kind(data[6])
	copy(h.Parameters[:], data[7:])
	h.Epoch.Version = binary.BigEndian.Uint64(data[23:])
	copy(h.Epoch.Group[:], data[31:])
	return h, nil
}

// Relabel returns a copy of a frame that claims another epoch. Checkers use it
// to get past the version check, and show that a revoked key fails by arithmetic.
func Relabel(data []byte, epoch scheme.Epoch) ([]byte, error) {
	h, body, err := Open(data)
	if err != nil {
		return nil, err
	}
	h.Epoch = epoch
	return Append(nil, h, body), nil
}
