package ring

import (
	"cmp"
	"crypto/hpke"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// groupSecretKey is: hash of the gpk before | hash of the mpk | guk | gfk.
type groupSecretKey struct{ versioned }

func (*groupSecretKey) IsGroupSecretKey() {}
func (k *groupSecretKey) master() digest  { return k.field(1) }
func (k *groupSecretKey) guk() key        { return k.field(2) }
func (k *groupSecretKey) share() share    { return groupShare(k.field(3), k.Epoch().Version) }

// groupPublicKey is: hash of the gpk before | hash of the mpk | gfk and bind,
// sealed to the CA | U_1 … U_l in NTT form.
type groupPublicKey struct {
	versioned
	info    []byte      // HPKE's info: all that the seal is bound to
	checked atomic.Bool // U has been found to come from the sealed gfk
}

const (
	groupLinks      = 2 * sha256.Size
	groupPublicHead = groupLinks + hpkeEncapsulatedBytes + 2*keyBytes + 16
)

func (*groupPublicKey) IsGroupPublicKey() {}
func (k *groupPublicKey) master() digest  { return k.field(1) }

func (s *suite) u(k *groupPublicKey) polys { return s.polys(k.body()[groupPublicHead:], s.n) }

func (s *suite) groupInfo(version uint64, body []byte) []byte {
	u := sha256.Sum256(body[groupPublicHead:])
	return s.label(forGroupSeal, number(version), body[:groupLinks], u[:])
}

// groupHash covers the whole key: info names the version, the links and U.
func (s *suite) groupHash(info, body []byte) digest {
	return sha256.Sum256(s.label(forGroupHash, info, body[groupLinks:groupPublicHead]))
}

func (s *suite) decodeGroupPublicKey(o object) (scheme.Object, bool) {
	k := &groupPublicKey{versioned: versioned{o}}
	if len(o.body()) < groupPublicHead || !s.validPolys(s.u(k), s.columns) {
		return nil, false
	}
	k.info = s.groupInfo(k.Epoch().Version, o.body())
	return k, s.groupHash(k.info, o.body()) == k.Epoch().Group
}

func (s *suite) GroupSetup(masterPublic scheme.MasterPublicKey) (scheme.GroupSecretKey, scheme.GroupPublicKey, error) {
	var mpk *masterPublicKey
	if err := own(s, &mpk, masterPublic); err != nil {
		return nil, nil, err
	}
	return s.groupAfter(scheme.Epoch{}, mpk, freshKey())
}

func (s *suite) GroupUpdate(masterPublic scheme.MasterPublicKey, groupSecret scheme.GroupSecretKey, groupPublic scheme.GroupPublicKey) (scheme.GroupSecretKey, scheme.GroupPublicKey, error) {
	var (
		mpk *masterPublicKey
		gsk *groupSecretKey
		gpk *groupPublicKey
	)
	if err := cmp.Or(own(s, &mpk, masterPublic), own(s, &gsk, groupSecret), own(s, &gpk, groupPublic)); err != nil {
		return nil, nil, err
	}
	if err := cmp.Or(sameEpoch(gsk.versioned, gpk.versioned, gpk.Epoch()), mpk.owns(gsk), mpk.owns(gpk)); err != nil {
		return nil, nil, err
	}
	if gsk.Epoch().Version >= s.versions {
		return nil, nil, fmt.Errorf("%w: the parameters were planned for %d versions; move the records to a new deployment with more", scheme.ErrExhausted, s.versions)
	}
	return s.groupAfter(gsk.Epoch(), mpk, gsk.guk())
}

// groupAfter makes the keys of the version that follows before.
func (s *suite) groupAfter(before scheme.Epoch, mpk *masterPublicKey, guk key) (scheme.GroupSecretKey, scheme.GroupPublicKey, error) {
	version := before.Version + 1
	gfk, bind := freshKey(), s.derive(guk, forBind)
	links := slices.Concat(before.Group[:], mpk.hash[:])
	body := s.publicBody(groupPublicHead, mpk.a(), groupShare(gfk, version))
	copy(body, links)
	info := s.groupInfo(version, body)
	sealed, err := hpke.Seal(mpk.recipient, hpke.HKDFSHA256(), hpke.AES256GCM(), info, slices.Concat(gfk[:], bind[:]))
	if err != nil {
		return nil, nil, fmt.Errorf("%w: nothing can be sealed to this master public key: %w", scheme.ErrWrongKey, err)
	}
	copy(body[groupLinks:], sealed)
	epoch := scheme.Epoch{Version: version, Group: s.groupHash(info, body)}
	gsk := &groupSecretKey{versioned{s.newObject(frame.GroupSecretKey, epoch, slices.Concat(links, guk[:], gfk[:]))}}
	return gsk, &groupPublicKey{versioned: versioned{s.newObject(frame.GroupPublicKey, epoch, body)}, info: info}, nil
}

// openGroup is how the CA learns a version's secret share, and bind, from its public key.
func (s *suite) openGroup(msk *masterSecretKey, mpk *masterPublicKey, gpk *groupPublicKey) (b share, bind key, err error) {
	if err := cmp.Or(mpk.owns(msk), mpk.owns(gpk)); err != nil {
		return share{}, key{}, err
	}
	private, err := s.hpkeKey(msk.seed())
	if err != nil {
		return share{}, key{}, err
	}
	plain, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.AES256GCM(), gpk.info, gpk.body()[groupLinks:groupPublicHead])
	if err != nil {
		return share{}, key{}, fmt.Errorf("%w: the %v is not sealed to this master secret key", scheme.ErrWrongKey, gpk)
	}
	b = groupShare(key(plain), gpk.Epoch().Version)
	if !gpk.checked.Load() && !s.expandsTo(b, mpk.a(), s.u(gpk)) {
		return share{}, key{}, fmt.Errorf("%w: the %v does not come from the seed that it carries", scheme.ErrWrongKey, gpk)
	}
	gpk.checked.Store(true)
	return b, key(plain[keyBytes:]), nil
}

// expandsTo reports whether public is the public key of a share.
func (s *suite) expandsTo(sh share, a, public polys) bool {
	var differs atomic.Bool
	size := s.polyBytes()
	s.eachColumn(func(w *worker) func(int) {
		column := s.polys(make([]byte, size), s.n)
		return func(i int) {
			w.publicColumn(column, 0, a, sh, i)
			if subtle.ConstantTimeCompare(column.data, public.data[i*size:][:size]) != 1 {
				differs.Store(true)
			}
		}
	})
	return !differs.Load()
}

// userKey is: key that seals function keys | key that opens broadcasts | name.
type userKey struct{ object }

func (*userKey) IsUserKey()       {}
func (k *userKey) sealing() key   { return k.field(0) }
func (k *userKey) broadcast() key { return k.field(1) }
func (k *userKey) id() []byte     { return k.body()[2*keyBytes+1:] }

func decodeUserKey(o object) (scheme.Object, bool) {
	r := reader{rest: o.body()}
	r.take(2 * keyBytes)
	return &userKey{o}, len(r.short()) > 0 && r.done()
}

func (s *suite) UKeyGen(groupSecret scheme.GroupSecretKey, id string) (scheme.UserKey, error) {
	var gsk *groupSecretKey
	if err := cmp.Or(own(s, &gsk, groupSecret), checkID(id)); err != nil {
		return nil, err
	}
	sealing := s.derive(s.derive(gsk.guk(), forBind), forUser, []byte(id))
	broadcast := s.derive(gsk.guk(), forBroadcast, []byte(id))
	body := appendShort(slices.Concat(sealing[:], broadcast[:]), []byte(id))
	return &userKey{s.newObject(frame.UserKey, scheme.Epoch{}, body)}, nil
}
