package ring

import (
	"bytes"
	"fmt"
	"math/big"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// Unmarshal allocates one copy of the data, whatever sizes it claims.
func (s *suite) Unmarshal(data []byte) (scheme.Object, error) { return s.Adopt(bytes.Clone(data)) }

// Adopt is Unmarshal with no copy: data must not change while the object is in use.
func (s *suite) Adopt(data []byte) (scheme.Object, error) {
	h, body, err := frame.Open(data)
	if err == nil {
		err = s.checkHeader(h)
	}
	if err != nil {
		return nil, err
	}
	decoded, ok := s.decode(s.newObject(h.Kind, h.Epoch, body))
	if !ok {
		return nil, invalidBody(h.Kind)
	}
	return decoded, nil
}

func invalidBody(kind frame.Kind) error {
	return fmt.Errorf("%w: its body is not a valid %s", scheme.ErrMalformed, kindNames[kind])
}

func (s *suite) checkHeader(h frame.Header) error {
	switch {
	case h.Suite != frame.Ring:
		return fmt.Errorf("%w: it is not of the ring suite", scheme.ErrForeign)
	case h.Parameters != s.id:
		return fmt.Errorf("%w: it belongs to another deployment or other parameters", scheme.ErrForeign)
	case h.Kind == frame.Parameters:
		return fmt.Errorf("%w: it holds parameters, which ring.Load reads", scheme.ErrForeign)
	case kindNames[h.Kind] == "":
		return fmt.Errorf("%w: kind %d is unknown; a newer ehrshare may read it", scheme.ErrMalformed, h.Kind)
	case !s.epochFits(h):
		return fmt.Errorf("%w: no %s can have version %d", scheme.ErrMalformed, kindNames[h.Kind], h.Epoch.Version)
	}
	return nil
}

func (s *suite) epochFits(h frame.Header) bool {
	first := uint64(1)
	switch h.Kind {
	case frame.MasterSecretKey, frame.MasterPublicKey, frame.UserKey:
		return h.Epoch == scheme.Epoch{}
	case frame.UpdateKey, frame.UpdateInfo:
		first = 2
	}
	return first <= h.Epoch.Version && h.Epoch.Version <= s.versions
}

func (s *suite) decode(o object) (scheme.Object, bool) {
	switch o.header.Kind {
	case frame.MasterSecretKey:
		return &masterSecretKey{o}, len(o.body()) == 2*keyBytes
	case frame.MasterPublicKey:
		return s.decodeMasterPublicKey(o)
	case frame.GroupSecretKey:
		return &groupSecretKey{versioned{o}}, len(o.body()) == 4*keyBytes
	case frame.GroupPublicKey:
		return s.decodeGroupPublicKey(o)
	case frame.UserKey:
		return decodeUserKey(o)
	case frame.FunctionKey:
		return s.decodeFunctionKey(o)
	case frame.Ciphertext:
		return s.decodeCiphertext(o)
	case frame.Projection:
		return s.decodeProjection(o)
	case frame.UpdateKey:
		return s.decodeUpdateKey(o)
	default:
		return s.decodeUpdateInfo(o)
	}
}

// reader takes fields from a body. Past the end it returns nothing, and done reports it.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.failed = nil, true
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) number(size int) (x uint64) {
	for _, b := range r.take(size) {
		x = x<<8 | uint64(b)
	}
	return x
}

// short reads what appendShort wrote.
func (r *reader) short() []byte { return r.take(int(r.number(1))) }

func (r *reader) done() bool { return !r.failed && len(r.rest) == 0 }

// appendShort appends a field of at most 255 bytes after its length.
func appendShort(b, field []byte) []byte { return append(append(b, byte(len(field))), field...) }

// weightBytes returns the size of one encoded weight, which is x + X.
func (p *parameters) weightBytes() int { return (p.maxWeight.BitLen() + 8) / 8 }

// encodeWeights also checks x against the limits, on which security rests.
func (p *parameters) encodeWeights(x scheme.Weights) ([]byte, error) {
	if len(x) != p.columns {
		return nil, fmt.Errorf("%w: the function has %d weights, and records have %d columns", scheme.ErrRange, len(x), p.columns)
	}
	size := p.weightBytes()
	b := make([]byte, size*len(x))
	var shifted big.Int
	for i, w := range x {
		if w == nil || w.CmpAbs(p.maxWeight) > 0 {
			return nil, fmt.Errorf("%w: weight %d is missing or beyond ±%v", scheme.ErrRange, i+1, p.maxWeight)
		}
		shifted.Add(w, p.maxWeight).FillBytes(b[i*size:][:size])
	}
	return b, nil
}

// decodeWeights reads a function from the start of b, which is long enough.
func (p *parameters) decodeWeights(b []byte) (scheme.Weights, bool) {
	size := p.weightBytes()
	x := make(scheme.Weights, p.columns)
	for i := range x {
		x[i] = new(big.Int).SetBytes(b[i*size:][:size])
		if x[i].Sub(x[i], p.maxWeight).Cmp(p.maxWeight) > 0 {
			return nil, false
		}
	}
	return x, true
}

func checkID(id string) error {
	if id == "" || len(id) > maxNameBytes {
		return fmt.Errorf("%w: an institution's name must have 1 to %d bytes", scheme.ErrRange, maxNameBytes)
	}
	return nil
}
