// Package wire encodes messages and state as msgpack, and copies no large field to do it.
package wire

import (
	"fmt"

	"github.com/vmihailenco/msgpack/v5"
)

// longField is the length from which a field is referred to, and not copied.
const longField = 4 << 10

// Pieces are a message's encoding, when put end to end. They share its long fields. Equal messages give equal bytes.
func Pieces[T any](message T) ([][]byte, error) {
	var out gatherer
	enc := msgpack.NewEncoder(&out)
	enc.SetCustomStructTag("json")
	enc.SetSortMapKeys(true)
	enc.UseCompactInts(true)
	if err := enc.Encode(message); err != nil {
		return nil, fmt.Errorf("encode %T: %w", message, err)
	}
	return append(out.pieces, out.tail), nil
}

// gatherer can hold on to long writes, as the encoder makes those straight from the message.
type gatherer struct {
	pieces [][]byte
	tail   []byte
}

func (g *gatherer) Write(b []byte) (int, error) {
	if len(b) < longField {
		g.tail = append(g.tail, b...)
	} else {
		g.pieces, g.tail = append(g.pieces, g.tail, b), nil
	}
	return len(b), nil
}

func (g *gatherer) WriteByte(c byte) error {
	g.tail = append(g.tail, c)
	return nil
}
