package lwe

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"math/big"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// object is any key, ciphertext or broadcast of this suite. None changes once made.
type object interface {
	scheme.Object
	madeBy() *suite
	// fields passes each stored field to c, in order.
	fields(c *codec)
}

// origin names the parameters that an object was made under.
type origin struct{ suite *suite }

func (o origin) madeBy() *suite { return o.suite }

// stamp is the origin of an object that belongs to one version.
type stamp struct {
	origin
	epoch scheme.Epoch
}

func (s stamp) Epoch() scheme.Epoch { return s.epoch }

// step is the stamp of an object that also names the version before its own.
type step struct {
	stamp
	previous [sha256.Size]byte
}

func (s *suite) step(from, to scheme.Epoch) step { return step{stamp{origin{s}, to}, from.Group} }

func (s step) from() scheme.Epoch {
	return scheme.Epoch{Version: s.epoch.Version - 1, Group: s.previous}
}

// secret keeps an object out of print and logs.
type secret struct{}

const redacted = "[secret lwe key]"

func (secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }
func (secret) LogValue() slog.Value       { return slog.StringValue(redacted) }

// own returns o as the suite's own type. If it is not one, own sets *err.
func own[T object](s *suite, o scheme.Object, err *error) T {
	typed, ok := o.(T)
	if !ok || typed.madeBy().id != s.id {
		*err = fmt.Errorf("%w: an argument is missing, or was made by another suite or deployment", scheme.ErrForeign)
	}
	return typed
}

func mismatch(what string, epoch scheme.Epoch, other string, otherEpoch scheme.Epoch) error {
	if epoch.Version == otherEpoch.Version {
		return fmt.Errorf("%w: the %s and the %s belong to different groups", scheme.ErrVersion, what, other)
	}
	return fmt.Errorf("%w: the %s is at version %d and the %s at version %d; bring them to the same one",
		scheme.ErrVersion, what, epoch.Version, other, otherEpoch.Version)
}

// masterSecretKey is msk = (T_A, k_p), and a seed that makes the CA's sampling repeatable.
type masterSecretKey struct {
	secret
	origin
	master [sha256.Size]byte // hash of mpk
	r      matrix
	kp     vector // one entry
	seed   [32]byte

	trapdoor func() *trapdoor // r, prepared
}

func (k *masterSecretKey) fields(c *codec) {
	c.array(&k.master)
	c.array(&k.seed)
	c.vector(&k.kp, 1)
	c.shortMatrix(&k.r, c.m-c.gadgetWidth(), c.gadgetWidth(), c.trapdoorBound())
}

// masterPublicKey is mpk = (A, V, C).
type masterPublicKey struct {
	origin
	a, c matrix
	v    bigMatrix

	hash [sha256.Size]byte
}

func (k *masterPublicKey) fields(c *codec) {
	c.matrix(&k.a, c.n, c.m)
	c.bigMatrix(&k.v, c.n, c.m)
	c.matrix(&k.c, c.n, c.l1)
}

// groupSecretKey is gsk_ver = (D, B_ver).
type groupSecretKey struct {
	secret
	step
	master [sha256.Size]byte
	d, b   matrix
}

func (k *groupSecretKey) fields(c *codec) {
	c.array(&k.master)
	c.array(&k.previous)
	c.shortMatrix(&k.d, c.m, c.l2, cutoff(c.rho2))
	c.shortMatrix(&k.b, c.m, c.l1, cutoff(c.rho1))
}

// groupPublicKey is gpk_ver = (F, U_ver).
type groupPublicKey struct {
	step
	master [sha256.Size]byte
	f      bigMatrix
	u      matrix
}

func (k *groupPublicKey) fields(c *codec) {
	c.array(&k.master)
	c.array(&k.previous)
	c.bigMatrix(&k.f, c.n, c.l2)
	c.matrix(&k.u, c.n, c.l1)
}

func (s *suite) groupKeyBytes() int64 {
	return 2*sha256.Size + int64(s.n*s.l2)*s.bigBytes() + int64(s.l1)*int64(packedSize(s.n, s.logP()))
}

// bigBytes is the size of a residue mod q.
func (s *suite) bigBytes() int64 { return int64(ceilDiv(s.q.BitLen(), 8)) }

// userKey is usk_id = (id, u_id).
type userKey struct {
	secret
	origin
	id vector
	u  bigVector
}

func (k *userKey) fields(c *codec) {
	bound := big.NewInt(cutoff(c.rho2) * int64(c.l2))
	bound.Mul(bound, c.zp.modulus())
	c.vector(&k.id, c.l2)
	c.bigVector(&k.u, c.m, new(big.Int).Neg(bound), bound)
}

// functionKey is fsk_{x,id,ver} = (x, f_{x,id,ver}), with the directory's entry for x.
type functionKey struct {
	secret
	stamp
	x, f vector
	pd   sealedVector
}

func (k *functionKey) fields(c *codec) {
	c.shortVector(&k.x, c.l1, c.maxX)
	c.vector(&k.f, c.m)
	c.sealedVector(&k.pd)
}

func (k *functionKey) Weights() scheme.Weights {
	weights := make(scheme.Weights, len(k.x))
	for i, w := range k.x {
		weights[i] = big.NewInt(k.suite.zp.centre(w))
	}
	return weights
}

// ciphertext is a batch. Each record is one of the paper's CT_ver: c1, then c2.
type ciphertext struct {
	stamp
	records matrix
}

func (ct *ciphertext) fields(c *codec) {
	c.matrix(&ct.records, c.m+c.l1, c.count(len(ct.records), c.batchSize()))
}

func (ct *ciphertext) Records() int { return len(ct.records) }

// updateKey is uptk_{ver+1}.
type updateKey struct {
	secret
	step
	packed []byte
}

func (k *updateKey) fields(c *codec) {
	c.array(&k.previous)
	c.bytes(&k.packed, c.updateKeyBytes())
}

// updateInfo is UPI_{x,ver+1}.
type updateInfo struct {
	step
	x      vector
	key    sealedVector // upi_1 and upi_2
	masked []byte       // upi_3
	v      vector       // v_R
}

func (u *updateInfo) fields(c *codec) {
	c.array(&u.previous)
	c.shortVector(&u.x, c.l1, c.maxX)
	c.sealedVector(&u.key)
	c.bytes(&u.masked, int64(ceilDiv(c.t(), 8)))
	c.vector(&u.v, c.l2)
}

func (s *suite) updateInfoBytes() int64 {
	packed := packedSize(s.l1, signedWidth(s.maxX)) + ceilDiv(s.t(), 8) + packedSize(s.l2, s.logP())
	return sha256.Size + int64(s.m+s.l2)*s.bigBytes() + int64(packed)
}

func (*masterSecretKey) IsMasterSecretKey() {}
func (*masterPublicKey) IsMasterPublicKey() {}
func (*groupSecretKey) IsGroupSecretKey()   {}
func (*groupPublicKey) IsGroupPublicKey()   {}
func (*userKey) IsUserKey()                 {}
func (*functionKey) IsFunctionKey()         {}
func (*ciphertext) IsCiphertext()           {}
func (*updateKey) IsUpdateKey()             {}
func (*updateInfo) IsUpdateInfo()           {}

func (k *masterSecretKey) MarshalBinary() ([]byte, error) { return marshal(k, frame.MasterSecretKey) }
func (k *masterPublicKey) MarshalBinary() ([]byte, error) { return marshal(k, frame.MasterPublicKey) }
func (k *groupSecretKey) MarshalBinary() ([]byte, error)  { return marshal(k, frame.GroupSecretKey) }
func (k *groupPublicKey) MarshalBinary() ([]byte, error)  { return marshal(k, frame.GroupPublicKey) }
func (k *userKey) MarshalBinary() ([]byte, error)         { return marshal(k, frame.UserKey) }
func (k *functionKey) MarshalBinary() ([]byte, error)     { return marshal(k, frame.FunctionKey) }
func (ct *ciphertext) MarshalBinary() ([]byte, error)     { return marshal(ct, frame.Ciphertext) }
func (k *updateKey) MarshalBinary() ([]byte, error)       { return marshal(k, frame.UpdateKey) }
func (u *updateInfo) MarshalBinary() ([]byte, error)      { return marshal(u, frame.UpdateInfo) }
