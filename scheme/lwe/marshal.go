package lwe

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

func marshal(o object, kind frame.Kind) ([]byte, error) {
	var epoch scheme.Epoch
	if versioned, ok := o.(scheme.Versioned); ok {
		epoch = versioned.Epoch()
	}
	c := codec{suite: o.madeBy(), data: frame.Begin(o.madeBy().header(kind, epoch), 0)}
	o.fields(&c)
	return frame.Finish(c.data), nil
}

// digest hashes a public key's parameters, version and body.
func digest(o object) [sha256.Size]byte {
	c := codec{suite: o.madeBy(), data: slices.Clone(o.madeBy().id[:])}
	if versioned, ok := o.(scheme.Versioned); ok {
		c.data = pack(c.data, vector{versioned.Epoch().Version}, 64)
	}
	o.fields(&c)
	return sha256.Sum256(c.data)
}

func (s *suite) Unmarshal(data []byte) (scheme.Object, error) {
	h, body, err := frame.Open(data)
	if err != nil {
		return nil, err
	}
	if h.Suite != frame.LWE || h.Parameters != s.id {
		return nil, fmt.Errorf("%w: it was made by another suite or deployment", scheme.ErrForeign)
	}
	o := s.blank(h)
	if o == nil {
		return nil, fmt.Errorf("%w: it is not a key, ciphertext or broadcast", scheme.ErrForeign)
	}
	c := codec{suite: s, data: body, reading: true}
	o.fields(&c)
	if c.failed || len(c.data) > 0 || !s.allows(o, h.Epoch) || !s.complete(o) {
		return nil, fmt.Errorf("%w: its contents do not fit the parameters; fetch it again", scheme.ErrMalformed)
	}
	return o, nil
}

// blank returns an empty object of the kind that h announces, or nil.
func (s *suite) blank(h frame.Header) object {
	at := s.step(scheme.Epoch{}, h.Epoch)
	switch h.Kind {
	case frame.MasterSecretKey:
		return &masterSecretKey{origin: at.origin}
	case frame.MasterPublicKey:
		return &masterPublicKey{origin: at.origin}
	case frame.GroupSecretKey:
		return &groupSecretKey{step: at}
	case frame.GroupPublicKey:
		return &groupPublicKey{step: at}
	case frame.UserKey:
		return &userKey{origin: at.origin}
	case frame.FunctionKey:
		return &functionKey{stamp: at.stamp}
	case frame.Ciphertext:
		return &ciphertext{stamp: at.stamp}
	case frame.UpdateKey:
		return &updateKey{step: at}
	case frame.UpdateInfo:
		return &updateInfo{step: at}
	}
	return nil
}

// allows reports whether an object of o's kind can have this epoch.
func (s *suite) allows(o object, epoch scheme.Epoch) bool {
	if _, ok := o.(scheme.Versioned); ok {
		return 1 <= epoch.Version && epoch.Version <= s.versions
	}
	return epoch == scheme.Epoch{}
}

// complete derives what a decoded object does not store, and makes the checks
// that span its fields.
func (s *suite) complete(o object) (ok bool) {
	ok = true
	switch o := o.(type) {
	case *masterSecretKey:
		o.trapdoor = sync.OnceValue(func() *trapdoor { return s.newTrapdoor(o.r) })
	case *masterPublicKey:
		o.hash = digest(o)
	case *groupPublicKey:
		ok = o.epoch.Group == digest(o)
	case *updateKey:
		s.readStrips(o.packed, func(_ int, strip matrix) {
			for _, column := range strip {
				ok = ok && slices.Max(column) < s.p
			}
		})
	}
	return ok
}
