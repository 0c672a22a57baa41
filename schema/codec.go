package schema

import (
	"bytes"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ehrshare/ehrshare/internal/encoding/wire"
)

// Limits on what is decoded. Past any of them a message is ErrInvalid.
const (
	MaxMessage = 1 << 20   // bytes in any message
	MaxEvent   = 512 << 10 // bytes in an event
	MaxDepth   = 16        // levels of nested maps and arrays
	MaxItems   = 1 << 16   // values in one header or payload
)

// Marshal encodes a message as msgpack. Equal messages give equal bytes.
func Marshal[T any](message T) ([]byte, error) {
	pieces, err := wire.Pieces(message)
	if err != nil {
		return nil, err
	}
	return bytes.Join(pieces, nil), nil
}

// Unmarshal decodes untrusted msgpack in memory bounded by the input's length.
func Unmarshal[T any](data []byte) (T, error) {
	var message T
	err := unmarshalInto(data, &message)
	return message, err
}

func unmarshalInto[Pointer any](data []byte, into Pointer) error {
	if err := scan(data); err != nil {
		return err
	}
	dec := msgpack.NewDecoder(bytes.NewReader(data))
	dec.SetCustomStructTag("json")
	if err := dec.Decode(into); err != nil {
		// The decoder's own text can quote the input, so it is left out.
		return ErrInvalid.Withf("the message does not have the fields of a %T", into)
	}
	return nil
}

// scan checks that data is exactly one value within the limits. The decoder
// cannot be trusted with that: it allocates whatever a length claims, and
// recurses without bound.
func scan(data []byte) error {
	var pending [MaxDepth + 1]uint64 // values still to read at each level
	pending[0] = 1
	depth := 0
	items := uint64(1)
	for depth >= 0 {
		if pending[depth] == 0 {
			depth--
			continue
		}
		pending[depth]--
		size, children, ok := measure(data)
		if !ok || size > uint64(len(data)) {
			return ErrInvalid.Withf("the message is cut short or is not plain msgpack")
		}
		data = data[size:]
		if children == 0 {
			continue
		}
		items += children
		if items > MaxItems {
			return ErrInvalid.Withf("the message holds more than %d values", MaxItems)
		}
		depth++
		if depth > MaxDepth {
			return ErrInvalid.Withf("the message is nested more than %d deep", MaxDepth)
		}
		pending[depth] = children
	}
	if len(data) > 0 {
		return ErrInvalid.Withf("the message has %d stray bytes at its end", len(data))
	}
	return nil
}

// measure gives the bytes that the first value takes without its children, and their number.
// It refuses extension types, inside which the decoder would go on reading unchecked.
func measure(data []byte) (size, children uint64, ok bool) {
	if len(data) == 0 {
		return 0, 0, false
	}
	c := data[0]
	// length reads the big-endian count that follows the first byte.
	length := func(width uint64) (n uint64) {
		for _, b := range data[1:min(1+width, uint64(len(data)))] {
			n = n<<8 | uint64(b)
		}
		return n
	}
	within := func(first, last byte) bool { return first <= c && c <= last }
	switch {
	case msgpcode.IsFixedNum(c), c == msgpcode.Nil, c == msgpcode.False, c == msgpcode.True:
		return 1, 0, true
	case msgpcode.IsFixedMap(c):
		return 1, 2 * uint64(c&msgpcode.FixedMapMask), true
	case msgpcode.IsFixedArray(c):
		return 1, uint64(c & msgpcode.FixedArrayMask), true
	case msgpcode.IsFixedString(c):
		return 1 + uint64(c&msgpcode.FixedStrMask), 0, true
	case within(msgpcode.Bin8, msgpcode.Bin32):
		width := uint64(1) << (c - msgpcode.Bin8)
		return 1 + width + length(width), 0, true
	case within(msgpcode.Str8, msgpcode.Str32):
		width := uint64(1) << (c - msgpcode.Str8)
		return 1 + width + length(width), 0, true
	case within(msgpcode.Float, msgpcode.Double):
		return 1 + 4<<(c-msgpcode.Float), 0, true
	case within(msgpcode.Uint8, msgpcode.Int64):
		return 1 + 1<<((c-msgpcode.Uint8)%4), 0, true
	case within(msgpcode.Array16, msgpcode.Array32):
		width := uint64(2) << (c - msgpcode.Array16)
		return 1 + width, length(width), true
	case within(msgpcode.Map16, msgpcode.Map32):
		width := uint64(2) << (c - msgpcode.Map16)
		return 1 + width, 2 * length(width), true
	}
	return 0, 0, false
}
