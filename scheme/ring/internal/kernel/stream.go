package kernel

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

// chunkBytes is how much of a stream is made at once. No result depends on it.
const chunkBytes = 8192

// stream is the key stream of AES-256-CTR from a zero counter. Each key serves one purpose.
type stream struct {
	ctr   cipher.Stream
	chunk [chunkBytes]byte
}

var zeros [chunkBytes]byte

func (s *stream) reset(key [32]byte) {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // only a wrong key size fails
	}
	s.ctr = cipher.NewCTR(block, zeros[:aes.BlockSize])
}

func (s *stream) next() *[chunkBytes]byte {
	s.ctr.XORKeyStream(s.chunk[:], zeros[:])
	return &s.chunk
}

// Uniform fills dst with uniform residues expanded from a public key: the
// stream's little-endian words, cut to the size of q, that are below q.
func (m *Modulus) Uniform(dst []int64, key [32]byte) {
	var s stream
	s.reset(key)
	for len(dst) > 0 {
		for words := s.next()[:]; len(words) > 0 && len(dst) > 0; words = words[8:] {
			if x := binary.LittleEndian.Uint64(words) & (1<<m.bits - 1); x < m.q {
				dst[0], dst = int64(x), dst[1:]
			}
		}
	}
}
