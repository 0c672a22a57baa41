package lwe

import (
	"fmt"
	"math"
	"slices"

	"github.com/ehrshare/ehrshare/scheme"
)

var errOtherSetup = fmt.Errorf("%w: the keys come from different runs of SystemSetup; use those of one deployment", scheme.ErrWrongKey)

func (s *suite) SystemSetup() (scheme.MasterSecretKey, scheme.MasterPublicKey, error) {
	r := freshStream()
	a, t := s.trapGen(r) // (A, T_A) ← TrapGen(1^n, 1^m, p)

	mpk := &masterPublicKey{origin: origin{s}, a: a, v: make(bigMatrix, s.m)}
	for j := range mpk.v {
		mpk.v[j] = r.uniformBig(s.q, s.n) // V ← Z_q^(n×m)
	}
	mpk.c = r.uniformMatrix(s.zp, s.n, s.l1) // C ← Z_p^(n×l1)
	mpk.hash = digest(mpk)

	msk := &masterSecretKey{origin: origin{s}, master: mpk.hash, r: t.r, seed: freshSeed()}
	msk.kp = r.uniform(s.zp, 1) // k_p ← Z_p
	msk.trapdoor = func() *trapdoor { return t }
	return msk, mpk, nil
}

func (s *suite) GroupSetup(masterKey scheme.MasterPublicKey) (scheme.GroupSecretKey, scheme.GroupPublicKey, error) {
	var err error
	mpk := own[*masterPublicKey](s, masterKey, &err)
	if err != nil {
		return nil, nil, err
	}
	d := freshStream().gaussianMatrix(s.zp, s.m, s.l2, s.rho2) // D ← D_{Z^(m×l2),ρ2}
	var f bigMatrix
	for _, column := range s.zp.liftedShort(d) {
		f = append(f, s.modQ(mpk.v.times(column))) // F = V·D
	}
	gsk, gpk := s.nextGroup(mpk, d, f, scheme.Epoch{})
	return gsk, gpk, nil
}

func (s *suite) GroupUpdate(masterKey scheme.MasterPublicKey, secretKey scheme.GroupSecretKey, publicKey scheme.GroupPublicKey) (scheme.GroupSecretKey, scheme.GroupPublicKey, error) {
	var err error
	mpk := own[*masterPublicKey](s, masterKey, &err)
	gsk := own[*groupSecretKey](s, secretKey, &err)
	gpk := own[*groupPublicKey](s, publicKey, &err)
	switch {
	case err != nil:
		return nil, nil, err
	case gsk.epoch != gpk.epoch:
		return nil, nil, mismatch("group secret key", gsk.epoch, "group public key", gpk.epoch)
	case gpk.master != mpk.hash:
		return nil, nil, errOtherSetup
	case gpk.epoch.Version >= s.versions:
		return nil, nil, fmt.Errorf("%w: p was planned for %d versions, and more would not decrypt; "+
			"set up a deployment with more, or use the ring suite", scheme.ErrExhausted, s.versions)
	}
	nextSecret, nextPublic := s.nextGroup(mpk, gsk.d, gpk.f, gpk.epoch)
	return nextSecret, nextPublic, nil
}

// nextGroup makes gsk = (D, B) and gpk = (F, U) for the version after previous.
func (s *suite) nextGroup(mpk *masterPublicKey, d matrix, f bigMatrix, previous scheme.Epoch) (*groupSecretKey, *groupPublicKey) {
	b := freshStream().gaussianMatrix(s.zp, s.m, s.l1, s.rho1) // B ← D_{Z^(m×l1),ρ1}
	u := s.zp.product(mpk.a, b)                                // U = A·B

	gpk := &groupPublicKey{step: s.step(previous, scheme.Epoch{Version: previous.Version + 1}), master: mpk.hash, f: f, u: u}
	gpk.epoch.Group = digest(gpk)
	return &groupSecretKey{step: gpk.step, master: mpk.hash, d: d, b: b}, gpk
}

func (s *suite) UKeyGen(secretKey scheme.GroupSecretKey, id string) (scheme.UserKey, error) {
	var err error
	gsk := own[*groupSecretKey](s, secretKey, &err)
	if err != nil {
		return nil, err
	}
	usk := &userKey{origin: origin{s}, id: s.h1(id)}      // id = H1(id)
	usk.u = s.zp.liftedShort(gsk.d).times(lifted(usk.id)) // u_id = D·id, over the integers
	return usk, nil
}

func (s *suite) FKeyGen(secretKey scheme.MasterSecretKey, masterKey scheme.MasterPublicKey, groupKey scheme.GroupPublicKey, weights scheme.Weights, id string) (scheme.FunctionKey, error) {
	var err error
	msk := own[*masterSecretKey](s, secretKey, &err)
	mpk := own[*masterPublicKey](s, masterKey, &err)
	gpk := own[*groupPublicKey](s, groupKey, &err)
	if err != nil {
		return nil, err
	}
	x, err := s.function(weights)
	if err != nil {
		return nil, err
	}
	z, err := s.versionSecret(msk, mpk, gpk)
	if err != nil {
		return nil, err
	}
	tx := s.prf(msk.kp[0], x)                           // t_x = PRF(k_p, x)
	v := s.zp.dot(s.h1(id), tx)                         // v_{x,id} = ⟨id, t_x⟩ mod p
	f := s.zp.shifted(s.zp.times(z, x), s.zp.sub(0, v)) // f_{x,id,ver} = Z_ver·x − (v, …, v)
	return &functionKey{stamp: gpk.stamp, x: x, f: f, pd: s.directoryEntry(msk, mpk, gpk, x, tx)}, nil
}

// versionSecret returns Z_ver ← SamplePre(A, T_A, C + U_ver, ρ1). There is one
// for each version, since two would differ by short vectors in the kernel of A.
func (s *suite) versionSecret(msk *masterSecretKey, mpk *masterPublicKey, gpk *groupPublicKey) (matrix, error) {
	if msk.master != mpk.hash || gpk.master != mpk.hash {
		return nil, errOtherSetup
	}
	t := msk.trapdoor()
	if t == nil {
		return nil, fmt.Errorf("%w: the master secret key holds no usable trapdoor; restore it from a backup", scheme.ErrMalformed)
	}
	return t.samplePre(s.expand("Z", msk.seed[:], gpk.epoch.Group[:]), mpk.a, s.publicKey(mpk, gpk)), nil
}

// publicKey returns C + U_ver.
func (s *suite) publicKey(mpk *masterPublicKey, gpk *groupPublicKey) matrix {
	sum := make(matrix, s.l1)
	for j := range sum {
		sum[j] = s.zp.plus(mpk.c[j], gpk.u[j])
	}
	return sum
}

// directoryEntry returns (pd_{x,1}, pd_{x,2}). It is the same for every
// institution and version, as if it had been looked up in the directory pd.
func (s *suite) directoryEntry(msk *masterSecretKey, mpk *masterPublicKey, gpk *groupPublicKey, x, tx vector) sealedVector {
	group := codec{suite: s}
	group.bigMatrix(&gpk.f, s.n, s.l2)
	r := s.expand("pd", msk.seed[:], group.data, x.bytes())
	s1 := r.uniformBig(s.q, s.n)
	return s.seal(r, mpk.v.transposeTimes(s1), gpk.f.transposeTimes(s1), tx)
}

// unbind returns f_{x,ver} = f_{x,id,ver} + (θ, …, θ), where θ = ⟨id, t_x⟩ mod p.
func (s *suite) unbind(usk *userKey, fsk *functionKey) vector {
	return s.zp.shifted(fsk.f, s.open(usk, fsk.pd))
}

// VerifyKey is not in the paper. It checks that f is short and that A·f = (C + U_ver)·x.
func (s *suite) VerifyKey(masterKey scheme.MasterPublicKey, groupKey scheme.GroupPublicKey, user scheme.UserKey, function scheme.FunctionKey) error {
	var err error
	mpk := own[*masterPublicKey](s, masterKey, &err)
	gpk := own[*groupPublicKey](s, groupKey, &err)
	usk := own[*userKey](s, user, &err)
	fsk := own[*functionKey](s, function, &err)
	switch {
	case err != nil:
		return err
	case fsk.epoch != gpk.epoch:
		return mismatch("function key", fsk.epoch, "group public key", gpk.epoch)
	case gpk.master != mpk.hash:
		return errOtherSetup
	}
	f := s.unbind(usk, fsk)
	// Twice the expected length of an updated key, whose width is √3·ρ1.
	bound := 2 * sqrt(3*s.m) * deviation(s.rho1) * s.zp.norm(fsk.x)
	if s.zp.norm(f) > bound || !slices.Equal(s.zp.times(mpk.a, f), s.zp.times(s.publicKey(mpk, gpk), fsk.x)) {
		return fmt.Errorf("%w: the function key does not fit this user key and these public keys; ask for a new one", scheme.ErrWrongKey)
	}
	return nil
}

// norm is the length of v, centred.
func (f field) norm(v vector) float64 {
	var sum float64
	for _, entry := range v {
		sum += math.Pow(float64(f.centre(entry)), 2)
	}
	return math.Sqrt(sum)
}

// function checks that weights are in 𝒳, and reduces them mod p.
func (s *suite) function(weights scheme.Weights) (vector, error) {
	if len(weights) != s.l1 {
		return nil, fmt.Errorf("%w: the function has %d weights, but records have %d columns", scheme.ErrRange, len(weights), s.l1)
	}
	x := make(vector, s.l1)
	for i, w := range weights {
		if w == nil || !w.IsInt64() || w.Int64() < -s.maxX || w.Int64() > s.maxX {
			return nil, fmt.Errorf("%w: weight %d must be from %d to %d", scheme.ErrRange, i+1, -s.maxX, s.maxX)
		}
		x[i] = s.zp.residue(w.Int64())
	}
	return x, nil
}
