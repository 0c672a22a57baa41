package kernel

import "encoding/binary"

// RowBytes returns the size of n packed residues.
func (m *Modulus) RowBytes(n int) int { return (n*m.bits + 7) / 8 }

// Pack writes residues to the start of dst as a little-endian string of bits,
// each as wide as q, padded with zeros to a whole byte.
func (m *Modulus) Pack(dst []byte, src []int64) {
	dst = dst[:m.RowBytes(len(src))]
	done := m.packVector(dst, src)
	dst, src = dst[m.RowBytes(done):], src[done:]
	var pending uint64
	held, width := uint(0), uint(m.bits)
	for _, x := range src {
		pending |= uint64(x) << (held & 63)
		if held += width; held >= 64 {
			binary.LittleEndian.PutUint64(dst, pending)
			dst, held = dst[8:], held-64
			pending = uint64(x) >> ((width - held) & 63)
		}
	}
	for k := range dst {
		dst[k] = byte(pending >> (8 * k))
	}
}

// Unpack fills dst from the start of a row.
func (m *Modulus) Unpack(dst []int64, src []byte) {
	_ = src[:m.RowBytes(len(dst)):len(src)]
	k := m.unpackVector(dst, src)
	width, mask := uint(m.bits), uint64(1)<<m.bits-1
	at := uint(k) * width
	for ; k < len(dst) && at/8+8 <= uint(len(src)); k, at = k+1, at+width {
		dst[k] = int64(binary.LittleEndian.Uint64(src[at/8:]) >> (at % 8) & mask)
	}
	for ; k < len(dst); k, at = k+1, at+width {
		var last [8]byte
		copy(last[:], src[at/8:])
		dst[k] = int64(binary.LittleEndian.Uint64(last[:]) >> (at % 8) & mask)
	}
}

// Valid reports whether row is what Pack makes of some n residues.
func (m *Modulus) Valid(row []byte, n int) bool {
	if len(row) != m.RowBytes(n) {
		return false
	}
	if used := n * m.bits % 8; used != 0 && row[len(row)-1]>>used != 0 {
		return false
	}
	at, excess := m.excessVector(row, n)
	var chunk [64]int64
	for ; at < n; at += len(chunk) {
		part := chunk[:min(len(chunk), n-at)]
		m.Unpack(part, row[m.RowBytes(at):])
		for _, x := range part {
			excess |= m.Q() - 1 - x
		}
	}
	return excess >= 0
}
