package lwe

import (
	"crypto/subtle"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/scheme"
)

func (s *suite) FUpdate(masterKey scheme.MasterPublicKey, groupKey, nextKey scheme.GroupSecretKey, weights scheme.Weights, to scheme.Audience) (scheme.UpdateInfo, error) {
	var err error
	mpk := own[*masterPublicKey](s, masterKey, &err)
	gsk := own[*groupSecretKey](s, groupKey, &err)
	next := own[*groupSecretKey](s, nextKey, &err)
	switch {
	case err != nil:
		return nil, err
	case next.from() != gsk.epoch:
		return nil, mismatch("group secret key", gsk.epoch, "next key's predecessor", next.from())
	case gsk.master != mpk.hash:
		return nil, errOtherSetup
	}
	upi, r := &updateInfo{step: next.step}, freshStream()
	if upi.x, err = s.function(weights); err != nil {
		return nil, err
	}
	if upi.v, err = s.excluding(r, to); err != nil { // v_R
		return nil, err
	}

	kt := 1 + r.below(s.p-1)
	vs := s.modQ(mpk.v.transposeTimes(r.uniformBig(s.q, s.n))) // Vᵀ·s3
	fs := s.zp.liftedShort(gsk.d).transposeTimes(vs)           // Fᵀ·s3, as F = V·D
	upi.key = s.seal(r, vs, fs, s.zp.scaled(kt, upi.v))        // upi_1 and upi_2 hide k_t·v_R

	// upi_3 = H2(k_t) ⊕ bin((B_{ver+1} − B_ver)·x)
	upi.masked = s.bin(s.zp.minus(s.zp.times(next.b, upi.x), s.zp.times(gsk.b, upi.x)))
	subtle.XORBytes(upi.masked, upi.masked, s.h2(kt))
	return upi, nil
}

func (s *suite) KeyUpdate(masterKey scheme.MasterPublicKey, nextKey scheme.GroupPublicKey, user scheme.UserKey, function scheme.FunctionKey, broadcast scheme.UpdateInfo) (scheme.FunctionKey, error) {
	var err error
	mpk := own[*masterPublicKey](s, masterKey, &err)
	next := own[*groupPublicKey](s, nextKey, &err)
	usk := own[*userKey](s, user, &err)
	fsk := own[*functionKey](s, function, &err)
	upi := own[*updateInfo](s, broadcast, &err)
	switch {
	case err != nil:
		return nil, err
	case upi.epoch != next.epoch:
		return nil, mismatch("broadcast", upi.epoch, "group public key", next.epoch)
	case fsk.epoch != upi.from():
		return nil, mismatch("function key", fsk.epoch, "broadcast's start", upi.from())
	case !slices.Equal(upi.x, fsk.x):
		return nil, fmt.Errorf("%w: the broadcast is for another function", scheme.ErrWrongKey)
	}
	kt, err := s.broadcastKey(usk, upi)
	if err != nil {
		return nil, err
	}
	// f_{x,id,ver+1} = f_{x,id,ver} + (B_{ver+1} − B_ver)·x
	updated := &functionKey{stamp: upi.stamp, x: fsk.x, f: s.zp.plus(fsk.f, s.unmask(upi, kt)), pd: fsk.pd}
	if err := s.VerifyKey(mpk, next, usk, updated); err != nil {
		return nil, err
	}
	return updated, nil
}

// broadcastKey returns k_t = ν / ⟨id, v_R⟩ mod p.
func (s *suite) broadcastKey(usk *userKey, upi *updateInfo) (uint64, error) {
	divisor := s.zp.dot(usk.id, upi.v)
	if divisor == 0 {
		return 0, fmt.Errorf("%w: the broadcast for version %d leaves this institution out", scheme.ErrRevoked, upi.epoch.Version)
	}
	return s.zp.div(s.open(usk, upi.key), divisor), nil
}

// bin writes a difference of two keys in t bits.
func (s *suite) bin(difference vector) []byte {
	bound := s.differenceBound()
	return pack(nil, s.zp.shifted(difference, uint64(bound)), signedWidth(bound))
}

// unmask returns the vector whose bin is H2(k_t) ⊕ upi_3.
func (s *suite) unmask(upi *updateInfo, kt uint64) vector {
	plain, bound := s.h2(kt), s.differenceBound()
	subtle.XORBytes(plain, plain, upi.masked)
	difference := make(vector, s.m)
	unpack(difference, plain, signedWidth(bound))
	return s.zp.shifted(difference, s.zp.residue(-bound))
}

// excluding returns v_R: a random non-zero vector that is orthogonal to the
// identity of everyone in to.Others, and to that of no holder.
func (s *suite) excluding(r *stream, to scheme.Audience) (vector, error) {
	everyone := slices.Compact(slices.Sorted(slices.Values(slices.Concat(to.Holders, to.Others))))
	if len(everyone) >= s.l2 {
		return nil, fmt.Errorf("%w: the parameters allow %d institutions, not %d; plan for more, or use the ring suite",
			scheme.ErrRange, s.l2-1, len(everyone))
	}
	var revoked echelon
	for _, id := range to.Others {
		revoked.add(s.zp, s.h1(id))
	}
	var holders matrix
	for _, id := range to.Holders {
		identity := s.h1(id)
		if _, pivot := revoked.reduce(s.zp, identity); pivot < 0 {
			return nil, fmt.Errorf("%w: %q cannot be both a holder and left out", scheme.ErrRange, id)
		}
		holders = append(holders, identity)
	}
	for { // each holder spoils one try in p
		v := revoked.orthogonal(s.zp, r.uniform(s.zp, s.l2))
		if slices.Max(v) > 0 && !slices.Contains(s.zp.transposeTimes(holders, v), 0) {
			return v, nil
		}
	}
}

// echelon is a basis in which each row is 1 at its own pivot, and 0 at the
// pivots of the rows before it.
type echelon []echelonRow

type echelonRow struct {
	entries vector
	pivot   int
}

// reduce returns v less its part in the span, and the first place where that is
// not zero. The place is −1 if v lies in the span.
func (e *echelon) reduce(f field, v vector) (vector, int) {
	for _, row := range *e {
		v = f.minus(v, f.scaled(v[row.pivot], row.entries))
	}
	return v, slices.IndexFunc(v, func(entry uint64) bool { return entry != 0 })
}

func (e *echelon) add(f field, v vector) {
	if v, pivot := e.reduce(f, v); pivot >= 0 {
		*e = append(*e, echelonRow{f.scaled(f.div(1, v[pivot]), v), pivot})
	}
}

// orthogonal changes v at the pivots so that it is orthogonal to every row.
func (e *echelon) orthogonal(f field, v vector) vector {
	for _, row := range slices.Backward(*e) {
		v[row.pivot] = f.sub(v[row.pivot], f.dot(row.entries, v))
	}
	return v
}
