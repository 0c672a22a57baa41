package ring

import (
	"fmt"
	"io"
	"runtime"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// An update key can take gigabytes. This file makes and checks one a few columns at a time.

// columnsPerCore are made between two writes.
const columnsPerCore = 8

// WriteUpdateKey writes the encoding of what UptKeyGen returns.
func (s *suite) WriteUpdateKey(w io.Writer, msk scheme.MasterSecretKey, mpk scheme.MasterPublicKey, gpk, next scheme.GroupPublicKey) error {
	head, fill, err := s.beginUpdateKey(msk, mpk, gpk, next)
	if err != nil {
		return err
	}
	return frame.Write(w, head.header, s.updateKeyBytes(), func(body io.Writer) error {
		_, err := body.Write(head.body())
		window := min(columnsPerCore*runtime.GOMAXPROCS(0), s.columns)
		buffer := make([]byte, window*s.blockBytes())
		for first := 0; err == nil && first < s.columns; first += window {
			blocks := buffer[:min(window, s.columns-first)*s.blockBytes()]
			fill(blocks, first)
			_, err = body.Write(blocks)
		}
		return err
	})
}

// CheckUpdateKey reads size bytes, and passes them if Unmarshal would give an update key. It returns that key's Epoch.
func (s *suite) CheckUpdateKey(r io.Reader, size int64) (scheme.Epoch, error) {
	h, err := frame.Read(r, size, func(h frame.Header, body io.Reader) error {
		switch err := s.checkHeader(h); {
		case err != nil:
			return err
		case h.Kind != frame.UpdateKey:
			return fmt.Errorf("%w: it is not an update key", scheme.ErrForeign)
		case size != frame.Overhead+s.updateKeyBytes():
			return invalidBody(h.Kind)
		}
		column := s.block(make([]byte, s.blockBytes()))
		_, err := io.CopyN(io.Discard, body, updateKeyHead)
		for i := 0; err == nil && i < s.columns; i++ {
			if _, err = io.ReadFull(body, column.data); err == nil && !s.validBlock(column) {
				err = invalidBody(h.Kind)
			}
		}
		return err
	})
	return h.Epoch, err
}
