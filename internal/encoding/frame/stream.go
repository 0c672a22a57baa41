package frame

import (
	"encoding/binary"
	"hash/crc32"
	"io"
)

// This file is for frames that are too large to hold.

// Write writes a frame around a body of size bytes, which fill writes.
func Write(w io.Writer, h Header, size int64, fill func(body io.Writer) error) error {
	sum := crc32.New(castagnoli)
	summed := io.MultiWriter(w, sum)
	if _, err := summed.Write(head(h, size)); err != nil {
		return err
	}
	if err := fill(summed); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

// Read is Open for a frame of size bytes. take must read the whole body, and can trust none of it until Read has returned.
func Read(r io.Reader, size int64, take func(h Header, body io.Reader) error) (Header, error) {
	sum, start := crc32.New(castagnoli), make([]byte, min(size, headerSize))
	summed := io.TeeReader(r, sum)
	if _, err := io.ReadFull(summed, start); err != nil {
		return Header{}, err
	}
	h, err := openHead(start, size)
	if err == nil {
		err = take(h, io.LimitReader(summed, size-Overhead))
	}
	var stored uint32
	if err == nil {
		err = binary.Read(r, binary.BigEndian, &stored)
	}
	if err == nil && stored != sum.Sum32() {
		err = errChecksum
	}
	return h, err
}
