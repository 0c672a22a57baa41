package lwe

import (
	"fmt"
	"math"
	"math/big"
	"testing"
)

func TestDecryptionNoiseMatchesThePlan(t *testing.T) {
	const setups = 12 // the noise varies from key to key as well as between records
	inBothForms(t, requirements(3, 5, 2), func(t *testing.T, s *suite) {
		x := weights(5, -5, 5)
		measured := make([]spread, s.versions)
		for range setups {
			w := newWorld(t, s, int(s.versions))
			ct, fsk := w.zeros(1, 48), w.key(1, x, "a")
			for updates := range measured {
				if updates > 0 {
					ct, fsk = w.reencrypt(ct), w.advance(fsk, "a")
				}
				f := w.unbound(fsk, "a")
				for _, c := range ct.(*ciphertext).records {
					measured[updates].add(float64(s.zp.centre(s.muPrime(c, fsk.(*functionKey).x, f))))
				}
			}
		}
		// Bits have mean 1/2, so half of their noise is common to a whole batch.
		tolerance := map[bool]float64{false: 0.1, true: 0.25}[s.literal]
		for updates := range measured {
			measured[updates].want(t, fmt.Sprintf("noise after %d updates", updates), 5*sqrt(3)*s.noise(uint64(updates)), tolerance)
		}
		if last := measured[s.versions-1].rms(); last*margin*(1-tolerance) > float64(s.delta()/2) {
			t.Errorf("noise of %.3g leaves no margin below Δ/2 = %d", last, s.delta()/2)
		}
	})
}

func TestSecretsHaveTheirWidths(t *testing.T) {
	inBothForms(t, requirements(40, 1, 1), func(t *testing.T, s *suite) {
		w := newWorld(t, s, 2)
		gsk := w.gsk[2].(*groupSecretKey)
		new(spread).addAll(s.zp, gsk.b...).want(t, "B", deviation(s.rho1), 0.05)
		new(spread).addAll(s.zp, gsk.d...).want(t, "D", deviation(s.rho2), 0.12)
		new(spread).addAll(s.zp, w.z(1)...).want(t, "Z", deviation(s.rho1), 0.05)
	})
}

// With zero in place of the public keys, all that is left of a ciphertext or an
// update key is its errors. Decryption alone would not miss the small ones.
func TestEveryErrorModPIsThere(t *testing.T) {
	inBothForms(t, requirements(20, 1, 1), func(t *testing.T, s *suite) {
		w := newWorld(t, s, 1)
		mpk := w.mpk.(*masterPublicKey)
		mpk.a, mpk.c = newMatrix(s.n, s.m), newMatrix(s.n, s.l1)
		w.gpk[1].(*groupPublicKey).u = mpk.c

		var e2, e3Key, e3, e4 spread
		for _, c := range w.zeros(1, 200).(*ciphertext).records {
			e3.addAll(s.zp, c[:s.m])
			e4.addAll(s.zp, c[s.m:])
		}
		s.readStrips(s.updateRows(freshStream(), mpk.a, mpk.c, newMatrix(s.m, s.l1)), func(_ int, strip matrix) {
			e2.addAll(s.zp, strip[:s.m]...)
			e3Key.addAll(s.zp, strip[s.m:]...)
		})
		for name, e := range map[string]*spread{"e3": &e3, "e4": &e4, "E2": &e2, "E3": &e3Key} {
			e.want(t, name, deviation(s.sigma2), 0.05)
		}
	})
}

func TestCiphertextsAndUpdateKeysAreMasked(t *testing.T) {
	inBothForms(t, requirements(3, 1, 1), func(t *testing.T, s *suite) {
		w := newWorld(t, s, 2)
		uniform := float64(s.p) / math.Sqrt(12)
		records := w.zeros(1, 100).(*ciphertext).records
		var key, batch spread
		for k := 1; k < len(records); k++ { // a repeated s2 would cancel here
			batch.addAll(s.zp, s.zp.minus(records[k], records[k-1]))
		}
		s.readStrips(must(w.UptKeyGen(w.msk, w.mpk, w.gpk[1], w.gpk[2])).(*updateKey).packed, func(_ int, strip matrix) {
			for _, column := range strip { // and a repeated row of E1 here
				key.addAll(s.zp, s.zp.minus(column[1:], column))
			}
		})
		batch.want(t, "the difference of two records", uniform, 0.03)
		key.want(t, "the difference of two rows", uniform, 0.03)
	})
}

func TestNoiseModQMatchesThePlan(t *testing.T) {
	inBothForms(t, requirements(2, 1, 1), func(t *testing.T, s *suite) {
		w, r := newWorld(t, s, 1), freshStream()
		usk := w.user("a").(*userKey)
		toReal := func(v *big.Int) float64 {
			centred := new(big.Int).Add(v, new(big.Int).Rsh(s.q, 1))
			f, _ := centred.Mod(centred, s.q).Sub(centred, new(big.Int).Rsh(s.q, 1)).Float64()
			return f
		}
		var first, second, phase, key spread
		for range 300 {
			c := s.seal(r, make(bigVector, s.m), make(bigVector, s.l2), make(vector, s.l2))
			for e, v := range map[*spread]bigVector{&first: c.first, &second: c.second} {
				for i := range v {
					e.add(toReal(&v[i]))
				}
			}
			phase.add(toReal(s.phase(usk, c)))
		}
		first.want(t, "e1", deviation(s.sigma1), 0.03)
		second.want(t, "e2", deviation(s.sigma1), 0.07)

		for _, v := range []bigVector{usk.u, lifted(usk.id)} {
			for i := range v {
				key.add(toReal(&v[i]))
			}
		}
		phase.want(t, "the noise of θ'", deviation(s.sigma1)*math.Sqrt(key.squares), 0.15)
		if room := toReal(s.qOverP) / 2; margin*phase.rms() > room {
			t.Errorf("noise of %.3g leaves no margin below p^(k−1)/2 = %.3g", phase.rms(), room)
		}
	})
}
