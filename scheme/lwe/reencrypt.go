package lwe

import (
	"slices"

	"github.com/ehrshare/ehrshare/scheme"
)

// An update key is the matrix
//
//	[ E1·A + E2    E1·(C + U_{ver+1}) + E3 − PowerT(Z_ver) ]
//	[     0                          I                     ]
//
// Only its upper hm rows are stored. They can run to gigabytes, so they stay
// packed, and are made and used one strip of rows at a time.

// stripRows is the height of a strip: a multiple of 8, so that only the last
// strip has padding.
const stripRows = 64

// eachStrip calls visit with every strip's first row, and with room for the strip.
func (s *suite) eachStrip(visit func(first int, strip matrix)) {
	rows := s.h() * s.m
	strip := newMatrix(stripRows, s.m+s.l1)
	for first := 0; first < rows; first += stripRows {
		if rows-first < stripRows {
			strip = newMatrix(rows-first, s.m+s.l1)
		}
		visit(first, strip)
	}
}

func (s *suite) UptKeyGen(secretKey scheme.MasterSecretKey, masterKey scheme.MasterPublicKey, groupKey, nextKey scheme.GroupPublicKey) (scheme.UpdateKey, error) {
	var err error
	msk := own[*masterSecretKey](s, secretKey, &err)
	mpk := own[*masterPublicKey](s, masterKey, &err)
	gpk := own[*groupPublicKey](s, groupKey, &err)
	next := own[*groupPublicKey](s, nextKey, &err)
	switch {
	case err != nil:
		return nil, err
	case next.from() != gpk.epoch:
		return nil, mismatch("group public key", gpk.epoch, "next key's predecessor", next.from())
	case next.master != mpk.hash:
		return nil, errOtherSetup
	}
	z, err := s.versionSecret(msk, mpk, gpk)
	if err != nil {
		return nil, err
	}
	r := s.expand("uptk", msk.seed[:], gpk.epoch.Group[:], next.epoch.Group[:])
	return &updateKey{step: next.step, packed: s.updateRows(r, mpk.a, s.publicKey(mpk, next), z)}, nil
}

// updateRows returns the packed upper rows of an update key, for cu = C + U_{ver+1}.
func (s *suite) updateRows(r *stream, a, cu, z matrix) []byte {
	public := slices.Concat(a, cu)
	powers := make(matrix, s.l1)
	for j := range powers {
		powers[j] = s.powerT(z[j])
	}

	packed := make([]byte, 0, s.updateKeyBytes())
	s.eachStrip(func(first int, strip matrix) {
		e1 := r.uniformMatrix(s.zp, s.n, len(strip[0])) // each of its columns is a row of E1
		for j, column := range strip {
			for i := range column {
				column[i] = s.zp.dot(e1[i], public[j]) // E1·A or E1·(C + U_{ver+1})
			}
			s.addNoise(r, column) // + E2 or E3
			if j >= s.m {
				column = s.zp.minus(column, powers[j-s.m][first:]) // − PowerT(Z_ver)
			}
			packed = pack(packed, column, s.logP())
		}
	})
	return packed
}

// readStrips calls visit with every strip of an update key, unpacked.
func (s *suite) readStrips(packed []byte, visit func(first int, strip matrix)) {
	s.eachStrip(func(first int, strip matrix) {
		for _, column := range strip {
			packed = unpack(column, packed, s.logP())
		}
		visit(first, strip)
	})
}

// CTUpdate returns (BitD(c1), c2)·uptk for each record.
func (s *suite) CTUpdate(key scheme.UpdateKey, batch scheme.Ciphertext) (scheme.Ciphertext, error) {
	var err error
	uptk := own[*updateKey](s, key, &err)
	ct := own[*ciphertext](s, batch, &err)
	if err != nil {
		return nil, err
	}
	if ct.epoch != uptk.from() {
		return nil, mismatch("ciphertext", ct.epoch, "update key's start", uptk.from())
	}

	digits, out := make(matrix, len(ct.records)), newMatrix(s.m+s.l1, len(ct.records))
	for k, c := range ct.records {
		digits[k] = s.bitD(c[:s.m])
		copy(out[k][s.m:], c[s.m:]) // c2·[0 I]
	}
	s.readStrips(uptk.packed, func(first int, strip matrix) {
		for k, c := range out {
			for j, column := range strip {
				c[j] = s.zp.add(c[j], s.zp.dot(column, digits[k][first:]))
			}
		}
	})
	return &ciphertext{stamp: uptk.stamp, records: out}, nil
}
