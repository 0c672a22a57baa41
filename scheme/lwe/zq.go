package lwe

import (
	"math/big"
	"math/bits"
)

// This file is the layer mod q = p^k. It is a second inner-product scheme, with
// the public key (V, F = V·D): the user key D·id opens ⟨id, w⟩ mod p of an
// encrypted vector w, and nothing else. It carries t_x in the public directory,
// and k_t·v_R in a broadcast.

// bigVector holds integers of several words. Once built, it is never changed.
type bigVector []big.Int

// bigMatrix is a list of columns.
type bigMatrix []bigVector

// newBigVector returns zeros that share one allocation, each with room for width bits.
func newBigVector(length, width int) bigVector {
	words := ceilDiv(width, bits.UintSize) + 1
	room := make([]big.Word, length*words)
	v := make(bigVector, length)
	for i := range v {
		v[i].SetBits(room[i*words : i*words : (i+1)*words])
	}
	return v
}

// lifted reads residues mod p as integers in [0, p).
func lifted(v vector) bigVector {
	out := newBigVector(len(v), 64)
	for i, entry := range v {
		out[i].SetUint64(entry)
	}
	return out
}

// liftedShort reads a matrix of residues as integers around zero.
func (f field) liftedShort(m matrix) bigMatrix {
	out := make(bigMatrix, len(m))
	for j, column := range m {
		out[j] = newBigVector(len(column), 64)
		for i, entry := range column {
			out[j][i].SetInt64(f.centre(entry))
		}
	}
	return out
}

// transposeTimes returns Mᵀ·v over the integers.
func (m bigMatrix) transposeTimes(v bigVector) bigVector {
	out := make(bigVector, len(m))
	var sum, term big.Int
	for j, column := range m {
		sum.SetUint64(0)
		for i := range column {
			sum.Add(&sum, term.Mul(&column[i], &v[i]))
		}
		out[j].Set(&sum)
	}
	return out
}

// times returns M·v over the integers.
func (m bigMatrix) times(v bigVector) bigVector {
	out := make(bigVector, len(m[0]))
	var term big.Int
	for j, column := range m {
		for i := range column {
			out[i].Add(&out[i], term.Mul(&column[i], &v[j]))
		}
	}
	return out
}

// modQ reduces v in place.
func (s *suite) modQ(v bigVector) bigVector {
	for i := range v {
		v[i].Mod(&v[i], s.q)
	}
	return v
}

// sealedVector is (pd_{x,1}, pd_{x,2}) or (upi_1, upi_2).
type sealedVector struct {
	first  bigVector // Vᵀ·s + e, in Z_q^m
	second bigVector // Fᵀ·s + e' + p^(k−1)·w, in Z_q^l2
}

// seal encrypts w. It takes over vs = Vᵀ·s and fs = Fᵀ·s, and adds the rest.
func (s *suite) seal(r *stream, vs, fs bigVector, w vector) sealedVector {
	var term big.Int
	for _, v := range []bigVector{vs, fs} {
		for i := range v {
			v[i].Add(&v[i], term.SetInt64(s.noise1().sample(r)))
		}
	}
	for i := range fs {
		fs[i].Add(&fs[i], term.Mul(term.SetUint64(w[i]), s.qOverP))
	}
	return sealedVector{s.modQ(vs), s.modQ(fs)}
}

// phase returns θ' or ν' = idᵀ·second − u_idᵀ·first mod q.
func (s *suite) phase(usk *userKey, c sealedVector) *big.Int {
	phase := &bigMatrix{c.second}.transposeTimes(lifted(usk.id))[0]
	phase.Sub(phase, &bigMatrix{c.first}.transposeTimes(usk.u)[0])
	return phase.Mod(phase, s.q)
}

// open returns θ or ν = ⟨id, w⟩ mod p, by rounding where the paper searches.
func (s *suite) open(usk *userKey, c sealedVector) uint64 {
	v := new(big.Int).Rsh(s.qOverP, 1)
	v.Add(v, s.phase(usk, c))
	return v.Div(v, s.qOverP).Uint64() % s.p
}
