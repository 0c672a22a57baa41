package ring

import (
	"crypto/hpke"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// Sizes in ML-KEM-768 + X25519.
const (
	hpkePublicBytes       = 1184 + 32
	hpkeEncapsulatedBytes = 1088 + 32
)

// masterSecretKey is: hash of the mpk | seed.
type masterSecretKey struct{ object }

func (*masterSecretKey) IsMasterSecretKey() {}
func (k *masterSecretKey) master() digest   { return k.field(0) }
func (k *masterSecretKey) seed() key        { return k.field(1) }

// masterPublicKey is: seed of a | HPKE public key | C_1 … C_l in NTT form.
type masterPublicKey struct {
	object
	hash      digest
	recipient hpke.PublicKey
	a, c      func() polys
}

const masterPublicHead = keyBytes + hpkePublicBytes

func (*masterPublicKey) IsMasterPublicKey() {}
func (k *masterPublicKey) seed() key        { return k.field(0) }

// owns checks that a key which names its master public key names this one.
func (k *masterPublicKey) owns(other interface{ master() digest }) error {
	if other.master() != k.hash {
		return fmt.Errorf("%w: the %v was made for another master public key", scheme.ErrWrongKey, other)
	}
	return nil
}

func (s *suite) newMasterPublicKey(o object, recipient hpke.PublicKey) *masterPublicKey {
	k := &masterPublicKey{object: o, hash: sha256.Sum256(o.body()), recipient: recipient}
	k.a = sync.OnceValue(func() polys { return s.expandA(k.seed()) })
	k.c = func() polys { return s.polys(o.body()[masterPublicHead:], s.n) }
	return k
}

func (s *suite) decodeMasterPublicKey(o object) (scheme.Object, bool) {
	r := reader{rest: o.body()}
	r.take(keyBytes)
	recipient, err := hpke.MLKEM768X25519().NewPublicKey(r.take(hpkePublicBytes))
	if err != nil || !s.validPolys(s.polys(r.rest, s.n), s.columns) {
		return nil, false
	}
	return s.newMasterPublicKey(o, recipient), true
}

// expandA returns a. Being uniform, it is drawn directly in NTT form.
func (s *suite) expandA(seed key) polys {
	a := newResidues(s.limbs(), s.n)
	for j, m := range s.tables().q {
		m.Uniform(a[j], s.streamKey(seed, forA, 0, 0, j))
	}
	return s.polys(s.pack(a), s.n)
}

// share is one party's part of a version's secret: the CA's S or the GM's B.
type share struct {
	seed          key
	secret, error purpose
	version       uint64
}

func masterShare(seed key) share { return share{seed, forMasterSecret, forMasterError, 0} }

func groupShare(gfk key, version uint64) share {
	return share{gfk, forGroupSecret, forGroupError, version}
}

// expandSecret fills dst with S_i or B_i.
func (w *worker) expandSecret(dst []int64, sh share, i int) {
	w.expand(dst, sh.seed, sh.secret, sh.version, i, 0)
}

// publicColumn writes column i of a share's public key, a·secret + error, as polynomial at of dst.
func (w *worker) publicColumn(dst polys, at int, a polys, sh share, i int) {
	w.expandSecret(w.secret, sh, i)
	w.expand(w.noise, sh.seed, sh.error, sh.version, i, 0)
	for j, m := range w.tables().q {
		m.SetFactor(w.factor, w.secret, 1)
		m.Mul(w.sum, w.noise, 1)
		w.packSample(dst.row(at, j), m, a.row(0, j))
	}
}

// publicBody returns a body with head bytes left free, and then a share's public key.
func (s *suite) publicBody(head int, a polys, sh share) []byte {
	body := make([]byte, head+s.columns*s.polyBytes())
	s.eachColumn(func(w *worker) func(int) {
		return func(i int) { w.publicColumn(s.polys(body[head:], s.n), i, a, sh, i) }
	})
	return body
}

func (s *suite) hpkeKey(seed key) (hpke.PrivateKey, error) {
	derived := s.derive(seed, forHPKE)
	private, err := hpke.MLKEM768X25519().NewPrivateKey(derived[:])
	if err != nil {
		return nil, fmt.Errorf("%w: the authority's HPKE key cannot be derived: %w", scheme.ErrWrongKey, err)
	}
	return private, nil
}

func (s *suite) SystemSetup() (scheme.MasterSecretKey, scheme.MasterPublicKey, error) {
	secretSeed, publicSeed := freshKey(), freshKey()
	private, err := s.hpkeKey(secretSeed)
	if err != nil {
		return nil, nil, err
	}
	body := s.publicBody(masterPublicHead, s.expandA(publicSeed), masterShare(secretSeed))
	copy(body, publicSeed[:])
	copy(body[keyBytes:], private.PublicKey().Bytes())
	mpk := s.newMasterPublicKey(s.newObject(frame.MasterPublicKey, scheme.Epoch{}, body), private.PublicKey())
	msk := &masterSecretKey{s.newObject(frame.MasterSecretKey, scheme.Epoch{}, slices.Concat(mpk.hash[:], secretSeed[:]))}
	return msk, mpk, nil
}
