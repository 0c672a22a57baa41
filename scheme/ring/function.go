package ring

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// functionKey is: x | f in NTT form, sealed under the institution's user key.
type functionKey struct {
	versioned
	x scheme.Weights
}

func (*functionKey) IsFunctionKey() {}

func (k *functionKey) Weights() scheme.Weights { return cloneWeights(k.x) }

func cloneWeights(x scheme.Weights) scheme.Weights {
	clone := make(scheme.Weights, len(x))
	for i, w := range x {
		clone[i] = new(big.Int).Set(w)
	}
	return clone
}

// split returns the encoded weights and the seal.
func (s *suite) split(k *functionKey) (weights, sealed []byte) {
	at := s.columns * s.weightBytes()
	return k.body()[:at], k.body()[at:]
}

func (s *suite) decodeFunctionKey(o object) (scheme.Object, bool) {
	if len(o.body()) != s.columns*s.weightBytes()+sealOverhead+s.polyBytes() {
		return nil, false
	}
	x, ok := s.decodeWeights(o.body())
	return &functionKey{versioned{o}, x}, ok
}

func (s *suite) sealFunctionKey(f []byte, sealing key, id []byte, x scheme.Weights, weights []byte, epoch scheme.Epoch) *functionKey {
	body := s.seal(slices.Clone(weights), sealing, forFunctionKey, f, id, weights, epochBytes(epoch))
	return &functionKey{versioned{s.newObject(frame.FunctionKey, epoch, body)}, x}
}

// unseal returns f.
func (s *suite) unseal(usk *userKey, fsk *functionKey) (polys, error) {
	weights, sealed := s.split(fsk)
	plain, ok := s.open(sealed, usk.sealing(), forFunctionKey, usk.id(), weights, epochBytes(fsk.Epoch()))
	if f := s.polys(plain, s.n); ok && s.validPolys(f, 1) {
		return f, nil
	}
	return polys{}, fmt.Errorf("%w: the function key was not issued to this user key, or has been altered", scheme.ErrWrongKey)
}

// weightedSecret returns Σ x_i·(second_i + sign·first_i), packed in NTT form.
func (s *suite) weightedSecret(x scheme.Weights, sign int64, first, second share) []byte {
	moduli := s.tables().q
	var sums []residues
	s.eachColumn(func(w *worker) func(int) {
		sum := newResidues(s.limbs(), s.n)
		sums = append(sums, sum)
		return func(i int) {
			if x[i].Sign() == 0 {
				return
			}
			w.expandSecret(w.noise, first, i)
			w.expandSecret(w.secret, second, i)
			for k, v := range w.noise {
				w.secret[k] += sign * v
			}
			for j, m := range moduli {
				m.MulAdd(sum[j], w.secret, residue(x[i], m))
			}
		}
	})
	for j, m := range moduli {
		for _, sum := range sums[1:] {
			m.MulAdd(sums[0][j], sum[j], 1)
		}
		m.Forward(sums[0][j])
	}
	return s.pack(sums[0])
}

func (s *suite) FKeyGen(masterSecret scheme.MasterSecretKey, masterPublic scheme.MasterPublicKey, groupPublic scheme.GroupPublicKey, x scheme.Weights, id string) (scheme.FunctionKey, error) {
	var (
		msk *masterSecretKey
		mpk *masterPublicKey
		gpk *groupPublicKey
	)
	weights, err := s.encodeWeights(x)
	if err := cmp.Or(own(s, &msk, masterSecret), own(s, &mpk, masterPublic), own(s, &gpk, groupPublic), err, checkID(id)); err != nil {
		return nil, err
	}
	b, bind, err := s.openGroup(msk, mpk, gpk)
	if err != nil {
		return nil, err
	}
	f := s.weightedSecret(x, 1, masterShare(msk.seed()), b)
	return s.sealFunctionKey(f, s.derive(bind, forUser, []byte(id)), []byte(id), cloneWeights(x), weights, gpk.Epoch()), nil
}

func (s *suite) VerifyKey(masterPublic scheme.MasterPublicKey, groupPublic scheme.GroupPublicKey, user scheme.UserKey, function scheme.FunctionKey) error {
	var (
		mpk *masterPublicKey
		gpk *groupPublicKey
		usk *userKey
		fsk *functionKey
	)
	if err := cmp.Or(own(s, &mpk, masterPublic), own(s, &gpk, groupPublic), own(s, &usk, user), own(s, &fsk, function)); err != nil {
		return err
	}
	if err := cmp.Or(sameEpoch(fsk.versioned, gpk.versioned, gpk.Epoch()), mpk.owns(gpk)); err != nil {
		return err
	}
	f, err := s.unseal(usk, fsk)
	if err != nil {
		return err
	}
	return s.verify(mpk, gpk, fsk.x, f)
}

// verify checks that no coefficient of f, or of Σ x_i·pk_i − a·f, is above 14·s·‖x‖.
func (s *suite) verify(mpk *masterPublicKey, gpk *groupPublicKey, x scheme.Weights, f polys) error {
	t, w := s.tables(), s.newWorker()
	secret, public, noise := newResidues(s.limbs(), s.n), newResidues(s.limbs(), s.n), newResidues(s.limbs(), s.n)
	s.addWeighted(public, x, mpk.c())
	s.addWeighted(public, x, s.u(gpk))
	for j, m := range t.q {
		m.Unpack(w.at, f.row(0, j))
		m.InverseAdd(secret[j], w.at)
		m.SetFactor(w.factor, secret[j], m.Q()-1)
		m.Dot(w.at, [][]byte{mpk.a().row(0, j)}, []kernel.Factor{w.factor})
		m.MulAdd(w.at, public[j], 1)
		m.InverseAdd(noise[j], w.at)
	}

	// The bound follows from the weights, which are public.
	norm := new(big.Int)
	for _, weight := range x {
		norm.Add(norm, new(big.Int).Mul(weight, weight))
	}
	squared := times(whole(kernel.TailCut*kernel.TailCut), s.secretVariance(), new(big.Rat).SetInt(norm))
	bound := new(big.Int).Div(squared.Num(), squared.Denom())
	bound.Sqrt(bound)
	if t.crt.exceeds(secret, bound)|t.crt.exceeds(noise, bound) != 0 {
		return fmt.Errorf("%w: the function key does not fit the public keys of version %d; ask the authority for a new one", scheme.ErrWrongKey, gpk.Epoch().Version)
	}
	return nil
}
