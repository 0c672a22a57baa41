package lwe

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha3"
	"encoding/binary"
	"math"
	"math/big"
	"math/bits"
)

// stream is a source of random bits: AES-256 in counter mode. It is for one goroutine.
type stream struct {
	ctr    cipher.Stream
	buffer [1024]byte
	used   int
}

// hash is cSHAKE256 of the parts, separated by deployment and by purpose.
func (s *suite) hash(size int, purpose string, parts ...[]byte) []byte {
	h := sha3.NewCSHAKE256(nil, []byte("ehrshare lwe "+purpose))
	for _, part := range append([][]byte{s.id[:]}, parts...) {
		_, _ = h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(part)))) // a hash never fails
		_, _ = h.Write(part)
	}
	digest := make([]byte, size)
	_, _ = h.Read(digest)
	return digest
}

// expand returns the stream that a purpose and its inputs determine.
func (s *suite) expand(purpose string, parts ...[]byte) *stream {
	return newStream([32]byte(s.hash(32, purpose, parts...)))
}

func freshStream() *stream { return newStream(freshSeed()) }

func freshSeed() (seed [32]byte) {
	rand.Read(seed[:]) // never fails
	return seed
}

func newStream(key [32]byte) *stream {
	block, _ := aes.NewCipher(key[:]) // fails only for a key of another length
	r := &stream{ctr: cipher.NewCTR(block, make([]byte, aes.BlockSize))}
	r.used = len(r.buffer)
	return r
}

// h1 is H1: {0,1}* → Z_p^l2.
func (s *suite) h1(id string) vector { return s.expand("H1", []byte(id)).uniform(s.zp, s.l2) }

// h2 is H2: Z_p → {0,1}^t, rounded up to whole bytes.
func (s *suite) h2(kt uint64) []byte { return s.hash(ceilDiv(s.t(), 8), "H2", vector{kt}.bytes()) }

// prf is PRF: Z_p × 𝒳 → Z_p^l2.
func (s *suite) prf(kp uint64, x vector) vector {
	return s.expand("PRF", vector{kp}.bytes(), x.bytes()).uniform(s.zp, s.l2)
}

func (v vector) bytes() []byte { return pack(nil, v, 64) }

func (r *stream) word() uint64 {
	if r.used == len(r.buffer) {
		clear(r.buffer[:])
		r.ctr.XORKeyStream(r.buffer[:], r.buffer[:])
		r.used = 0
	}
	r.used += 8
	return binary.LittleEndian.Uint64(r.buffer[r.used-8:])
}

// below draws from [0, bound).
func (r *stream) below(bound uint64) uint64 {
	for shift := bits.LeadingZeros64(bound); ; {
		if v := r.word() >> shift; v < bound {
			return v
		}
	}
}

// unit draws from (0, 1].
func (r *stream) unit() float64 { return float64(r.word()>>11+1) / (1 << 53) }

// uniform draws from Z_p^length.
func (r *stream) uniform(f field, length int) vector {
	v := make(vector, length)
	for i := range v {
		v[i] = r.below(uint64(f))
	}
	return v
}

func (r *stream) uniformMatrix(f field, rows, columns int) matrix {
	m := make(matrix, columns)
	for j := range m {
		m[j] = r.uniform(f, rows)
	}
	return m
}

// uniformBig draws from Z_q^length.
func (r *stream) uniformBig(q *big.Int, length int) bigVector {
	v := newBigVector(length, q.BitLen())
	raw := make([]byte, 8*ceilDiv(q.BitLen(), 64))
	for i := 0; i < length; {
		for at := 0; at < len(raw); at += 8 {
			word := r.word()
			if at == 0 {
				word >>= 8*len(raw) - q.BitLen()
			}
			binary.BigEndian.PutUint64(raw[at:], word)
		}
		if v[i].SetBytes(raw).Cmp(q) < 0 {
			i++
		}
	}
	return v
}

// normal draws from the continuous Gaussian with parameter 1, by Box and Muller's method.
func (r *stream) normal() float64 {
	return math.Sqrt(-math.Log(r.unit())/math.Pi) * math.Cos(2*math.Pi*r.unit())
}
