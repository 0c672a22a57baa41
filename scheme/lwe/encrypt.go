package lwe

import (
	"fmt"
	"math/big"

	"github.com/ehrshare/ehrshare/scheme"
)

func (s *suite) Enc(masterKey scheme.MasterPublicKey, groupKey scheme.GroupPublicKey, records [][]int64) (scheme.Ciphertext, error) {
	var err error
	mpk := own[*masterPublicKey](s, masterKey, &err)
	gpk := own[*groupPublicKey](s, groupKey, &err)
	if err != nil {
		return nil, err
	}
	if gpk.master != mpk.hash {
		return nil, errOtherSetup
	}
	if err := s.checkRecords(records); err != nil {
		return nil, err
	}

	r, cu := freshStream(), s.publicKey(mpk, gpk)
	ct := &ciphertext{stamp: gpk.stamp}
	for _, y := range records {
		s2 := r.uniform(s.zp, s.n)
		c1 := s.addNoise(r, s.zp.transposeTimes(mpk.a, s2)) // c1 = Aᵀ·s2 + e3
		c2 := s.addNoise(r, s.zp.transposeTimes(cu, s2))    // c2 = (C + U_ver)ᵀ·s2 + e4
		for i := range c2 {
			c2[i] = s.zp.add(c2[i], s.zp.residue(s.delta()*y[i])) // + ⌊p/K⌋·y
		}
		ct.records = append(ct.records, append(c1, c2...))
	}
	return ct, nil
}

// checkRecords checks that records are a batch of vectors in 𝒴.
func (s *suite) checkRecords(records [][]int64) error {
	if len(records) < 1 || len(records) > s.batchSize() {
		return fmt.Errorf("%w: a batch holds from 1 to %d records, not %d", scheme.ErrRange, s.batchSize(), len(records))
	}
	for k, y := range records {
		if len(y) != s.l1 {
			return fmt.Errorf("%w: record %d has %d values, not %d", scheme.ErrRange, k+1, len(y), s.l1)
		}
		for i, v := range y {
			if v < -s.maxY || v > s.maxY {
				return fmt.Errorf("%w: record %d, column %d must be from %d to %d", scheme.ErrRange, k+1, i+1, -s.maxY, s.maxY)
			}
		}
	}
	return nil
}

func (s *suite) Dec(batch scheme.Ciphertext, user scheme.UserKey, function scheme.FunctionKey) ([]*big.Int, error) {
	var err error
	ct := own[*ciphertext](s, batch, &err)
	usk := own[*userKey](s, user, &err)
	fsk := own[*functionKey](s, function, &err)
	if err != nil {
		return nil, err
	}
	if ct.epoch != fsk.epoch {
		return nil, mismatch("ciphertext", ct.epoch, "function key", fsk.epoch)
	}
	f := s.unbind(usk, fsk)
	results := make([]*big.Int, len(ct.records))
	for k, c := range ct.records {
		results[k] = big.NewInt(s.round(s.muPrime(c, fsk.x, f)))
	}
	return results, nil
}

// muPrime returns μ' = xᵀ·c2 − f_{x,ver}ᵀ·c1 mod p.
func (s *suite) muPrime(c, x, f vector) uint64 {
	return s.zp.sub(s.zp.dot(x, c[s.m:]), s.zp.dot(f, c[:s.m]))
}

// round returns the μ for which ⌊p/K⌋·μ is nearest to μ' mod p.
func (s *suite) round(muPrime uint64) int64 {
	delta := s.delta()
	v := s.zp.centre(muPrime) + delta/2
	if v < 0 {
		v -= delta - 1 // Go's division rounds towards zero, not down
	}
	return v / delta
}
