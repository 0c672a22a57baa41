package lwe

import (
	"encoding/binary"
	"hash/crc32"
	"math/big"
	"math/bits"
	"slices"
)

// codec writes fields to a body or reads them from one, so that each object
// lists its fields once. The parameters fix every length but a batch's. A
// vector is packed as tightly as its range allows, and ends on a whole byte.
type codec struct {
	*suite
	data    []byte // written so far, or left to read
	reading bool
	failed  bool // the body was too short, or a value was out of range
}

// countSize is the size of a batch's record count.
const countSize = 4

// take consumes size bytes. Callers allocate nothing until it has succeeded.
func (c *codec) take(size int64) ([]byte, bool) {
	if c.failed = c.failed || size > int64(len(c.data)); c.failed {
		return nil, false
	}
	taken := c.data[:size]
	c.data = c.data[size:]
	return taken, true
}

func (c *codec) array(a *[32]byte) {
	if !c.reading {
		c.data = append(c.data, a[:]...)
	} else if raw, ok := c.take(int64(len(a))); ok {
		copy(a[:], raw)
	}
}

func (c *codec) bytes(b *[]byte, size int64) {
	if !c.reading {
		// Leave room for the frame's checksum, or an update key is copied twice.
		c.data = append(slices.Grow(c.data, len(*b)+crc32.Size), *b...)
	} else if raw, ok := c.take(size); ok {
		*b = slices.Clone(raw)
	}
}

// count writes n or reads a number from 1 to most, and returns it.
func (c *codec) count(n, most int) int {
	if !c.reading {
		c.data = binary.BigEndian.AppendUint32(c.data, uint32(n))
		return n
	}
	if raw, ok := c.take(countSize); ok {
		n = int(binary.BigEndian.Uint32(raw))
	}
	if n < 1 || n > most {
		c.failed = true
		return 0
	}
	return n
}

// numbers handles length numbers from 0 to most.
func (c *codec) numbers(v *vector, length int, most uint64) {
	width := bits.Len64(most)
	if !c.reading {
		c.data = pack(c.data, *v, width)
	} else if raw, ok := c.take(int64(packedSize(length, width))); ok {
		*v = make(vector, length)
		unpack(*v, raw, width)
		padding := raw[len(raw)-1] >> ((length*width-1)%8 + 1)
		c.failed = slices.Max(*v) > most || padding != 0
	}
}

func (c *codec) vector(v *vector, length int) { c.numbers(v, length, c.p-1) }

// shortVector handles residues that lie within bound of zero.
func (c *codec) shortVector(v *vector, length int, bound int64) {
	raised := c.zp.shifted(*v, uint64(bound))
	c.numbers(&raised, length, uint64(2*bound))
	if c.reading {
		*v = c.zp.shifted(raised, c.zp.residue(-bound))
	}
}

// bigVector handles integers in [low, high), each in whole bytes.
func (c *codec) bigVector(v *bigVector, length int, low, high *big.Int) {
	var scratch big.Int
	size := ceilDiv(scratch.Sub(high, low).BitLen(), 8)
	if !c.reading {
		raw := make([]byte, size)
		for i := range *v {
			c.data = append(c.data, scratch.Sub(&(*v)[i], low).FillBytes(raw)...)
		}
	} else if raw, ok := c.take(int64(length * size)); ok {
		*v = newBigVector(length, 8*size)
		for i := range *v {
			entry := (*v)[i].Add(scratch.SetBytes(raw[i*size:][:size]), low)
			c.failed = c.failed || entry.Cmp(high) >= 0
		}
	}
}

func (c *codec) sealedVector(v *sealedVector) {
	c.bigVector(&v.first, c.m, new(big.Int), c.q)
	c.bigVector(&v.second, c.l2, new(big.Int), c.q)
}

func (c *codec) matrix(m *matrix, rows, columns int) {
	eachColumn(c, m, columns, func(v *vector) { c.vector(v, rows) })
}

func (c *codec) shortMatrix(m *matrix, rows, columns int, bound int64) {
	eachColumn(c, m, columns, func(v *vector) { c.shortVector(v, rows, bound) })
}

func (c *codec) bigMatrix(m *bigMatrix, rows, columns int) {
	eachColumn(c, m, columns, func(v *bigVector) { c.bigVector(v, rows, new(big.Int), c.q) })
}

func eachColumn[M ~[]V, V vector | bigVector](c *codec, m *M, columns int, handle func(*V)) {
	for j := 0; j < columns && !c.failed; j++ {
		if c.reading {
			*m = append(*m, nil)
		}
		handle(&(*m)[j])
	}
}

// signedWidth is the number of bits that hold any integer within bound of zero.
func signedWidth(bound int64) int { return bits.Len64(uint64(2 * bound)) }

func packedSize(length, width int) int { return ceilDiv(length*width, 8) }

// pack appends the entries of v in width bits each, lowest bit first.
func pack(data []byte, v vector, width int) []byte {
	var pending uint64
	count := 0
	for _, entry := range v {
		pending |= entry << count
		if count += width; count >= 64 {
			data = binary.LittleEndian.AppendUint64(data, pending)
			count -= 64
			pending = entry >> (width - count)
		}
	}
	for ; count > 0; count -= 8 {
		data = append(data, byte(pending))
		pending >>= 8
	}
	return data
}

// unpack fills v from what pack wrote, and returns the rest of data.
func unpack(v vector, data []byte, width int) []byte {
	rest := data[packedSize(len(v), width):]
	var pending uint64
	count, mask := 0, uint64(1)<<width-1
	for i := range v {
		if count >= width {
			v[i], pending, count = pending&mask, pending>>width, count-width
			continue
		}
		var word [8]byte
		if len(data) >= len(word) {
			word, data = [8]byte(data), data[len(word):]
		} else {
			copy(word[:], data)
		}
		next := binary.LittleEndian.Uint64(word[:])
		v[i], pending, count = (pending|next<<count)&mask, next>>(width-count), count+64-width
	}
	return rest
}
