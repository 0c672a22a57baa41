package ring

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// updateInfo is: hash of the gpk before | x | Σ x_i·(B'_i − B_i) in NTT form,
// sealed under k_t | number of slots (4) | slots in order of name.
// A slot is: name | k_t, sealed under that institution's broadcast key.
type updateInfo struct{ versioned }

func (*updateInfo) IsUpdateInfo() {}

const slotBytes = sealOverhead + keyBytes

// updateInfoBytes returns the size of a body with no slots.
func (s *suite) updateInfoBytes() int {
	return len(digest{}) + s.columns*s.weightBytes() + sealOverhead + s.polyBytes() + countBytes
}

// broadcast is an updateInfo as one institution reads it.
type broadcast struct {
	weights, difference []byte
	slot                []byte // nil if the institution has none
}

func (s *suite) readBroadcast(body, id []byte) (b broadcast, ok bool) {
	r := reader{rest: body}
	r.take(len(digest{}))
	b.weights = r.take(s.columns * s.weightBytes())
	b.difference = r.take(sealOverhead + s.polyBytes())
	var last []byte
	for range r.number(4) {
		name, slot := r.short(), r.take(slotBytes)
		if r.failed || bytes.Compare(name, last) <= 0 {
			return b, false
		}
		last = name
		if bytes.Equal(name, id) {
			b.slot = slot
		}
	}
	return b, r.done()
}

func (s *suite) decodeUpdateInfo(o object) (scheme.Object, bool) {
	b, ok := s.readBroadcast(o.body(), nil)
	if ok {
		_, ok = s.decodeWeights(b.weights)
	}
	return &updateInfo{versioned{o}}, ok
}

// holders returns the distinct holders in order.
func holders(to scheme.Audience) ([]string, error) {
	ids := slices.Compact(slices.Sorted(slices.Values(to.Holders)))
	for _, id := range ids {
		if err := checkID(id); err != nil {
			return nil, err
		}
	}
	for _, id := range to.Others {
		if _, both := slices.BinarySearch(ids, id); both {
			return nil, fmt.Errorf("%w: %q is listed both as holding the function and as not holding it", scheme.ErrRange, id)
		}
	}
	return ids, nil
}

func (s *suite) FUpdate(masterPublic scheme.MasterPublicKey, groupSecret, nextSecret scheme.GroupSecretKey, x scheme.Weights, to scheme.Audience) (scheme.UpdateInfo, error) {
	var (
		mpk       *masterPublicKey
		gsk, next *groupSecretKey
	)
	weights, weightsErr := s.encodeWeights(x)
	ids, idsErr := holders(to)
	if err := cmp.Or(own(s, &mpk, masterPublic), own(s, &gsk, groupSecret), own(s, &next, nextSecret), weightsErr, idsErr); err != nil {
		return nil, err
	}
	if err := cmp.Or(sameEpoch(gsk.versioned, next.versioned, next.previous()), mpk.owns(gsk), mpk.owns(next)); err != nil {
		return nil, err
	}
	from := gsk.Epoch()
	step := slices.Concat(epochBytes(from), epochBytes(next.Epoch()))
	kt := freshKey()
	body := s.seal(slices.Concat(from.Group[:], weights), kt, forDifference, s.weightedSecret(x, -1, gsk.share(), next.share()), weights, step)
	body = binary.BigEndian.AppendUint32(body, uint32(len(ids)))
	for _, id := range ids {
		name := []byte(id)
		body = s.seal(appendShort(body, name), s.derive(next.guk(), forBroadcast, name), forSlot, kt[:], name, weights, step)
	}
	return &updateInfo{versioned{s.newObject(frame.UpdateInfo, next.Epoch(), body)}}, nil
}

// openDifference returns the difference that upi holds for a key with these weights.
func (s *suite) openDifference(upi *updateInfo, usk *userKey, weights []byte) (polys, error) {
	b, _ := s.readBroadcast(upi.body(), usk.id())
	if !bytes.Equal(b.weights, weights) {
		return polys{}, fmt.Errorf("%w: the broadcast is for another function", scheme.ErrWrongKey)
	}
	if b.slot == nil {
		return polys{}, fmt.Errorf("%w: %q does not hold it at version %d", scheme.ErrRevoked, usk.id(), upi.Epoch().Version)
	}
	step := slices.Concat(epochBytes(upi.previous()), epochBytes(upi.Epoch()))
	if kt, ok := s.open(b.slot, usk.broadcast(), forSlot, usk.id(), weights, step); ok {
		plain, ok := s.open(b.difference, key(kt), forDifference, weights, step)
		if difference := s.polys(plain, s.n); ok && s.validPolys(difference, 1) {
			return difference, nil
		}
	}
	return polys{}, fmt.Errorf("%w: the broadcast does not open with this user key, or has been altered", scheme.ErrWrongKey)
}

func (s *suite) KeyUpdate(masterPublic scheme.MasterPublicKey, nextPublic scheme.GroupPublicKey, user scheme.UserKey, function scheme.FunctionKey, info scheme.UpdateInfo) (scheme.FunctionKey, error) {
	var (
		mpk  *masterPublicKey
		next *groupPublicKey
		usk  *userKey
		fsk  *functionKey
		upi  *updateInfo
	)
	if err := cmp.Or(own(s, &mpk, masterPublic), own(s, &next, nextPublic), own(s, &usk, user), own(s, &fsk, function), own(s, &upi, info)); err != nil {
		return nil, err
	}
	if err := cmp.Or(sameEpoch(fsk.versioned, upi.versioned, upi.previous()), sameEpoch(next.versioned, upi.versioned, upi.Epoch()), mpk.owns(next)); err != nil {
		return nil, err
	}
	f, err := s.unseal(usk, fsk)
	if err != nil {
		return nil, err
	}
	weights, _ := s.split(fsk)
	difference, err := s.openDifference(upi, usk, weights)
	if err != nil {
		return nil, err
	}
	sum, one := newResidues(s.limbs(), s.n), scheme.Weights{big.NewInt(1)}
	s.addWeighted(sum, one, f)
	s.addWeighted(sum, one, difference)
	f = s.polys(s.pack(sum), s.n)
	if err := s.verify(mpk, next, fsk.x, f); err != nil {
		return nil, err
	}
	return s.sealFunctionKey(f.data, usk.sealing(), usk.id(), fsk.x, weights, next.Epoch()), nil
}
