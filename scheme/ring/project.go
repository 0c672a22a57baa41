package ring

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

var _ scheme.Projector = (*suite)(nil)

// projection is: number of records (4) | hash of x | c_0 | c_x = Σ x_i·c_i + Δ·η,
// cut to that many coefficients. Both are in coefficient form.
type projection struct{ versioned }

const projectionHead = countBytes + sha256.Size

func (*projection) IsCiphertext()         {}
func (*projection) IsProjection()         {}
func (p *projection) Records() int        { return int(binary.BigEndian.Uint32(p.body())) }
func (p *projection) weightsHash() digest { return digest(p.body()[countBytes:]) }

func (s *suite) hashWeights(encoded []byte) digest {
	return sha256.Sum256(s.label(forWeights, encoded))
}

// projectionParts returns c_0 and c_x.
func (s *suite) projectionParts(p *projection) (head, column polys) {
	rows := p.body()[projectionHead:]
	return s.polys(rows[:s.polyBytes()], s.n), s.polys(rows[s.polyBytes():], p.Records())
}

func (s *suite) decodeProjection(o object) (scheme.Object, bool) {
	p := &projection{versioned{o}}
	if len(o.body()) < projectionHead+s.polyBytes() || p.Records() < 1 || p.Records() > s.n {
		return nil, false
	}
	head, column := s.projectionParts(p)
	return p, s.validPolys(head, 1) && s.validPolys(column, 1)
}

// ownBatch is own for the algorithms that need every column.
func (s *suite) ownBatch(dst **ciphertext, arg scheme.Ciphertext) error {
	if _, ok := arg.(scheme.Projection); ok {
		return fmt.Errorf("%w: a projection can only be decrypted; use the batch that it came from", scheme.ErrForeign)
	}
	return own(s, dst, arg)
}

func (s *suite) Project(encrypted scheme.Ciphertext, p scheme.ProjectOptions) (scheme.Projection, error) {
	var ct *ciphertext
	weights, err := s.encodeWeights(p.Weights)
	if err := cmp.Or(s.ownBatch(&ct, encrypted), err); err != nil {
		return nil, err
	}
	if p.Noise != nil && len(p.Noise) != ct.Records() {
		return nil, fmt.Errorf("%w: there is noise for %d records, and the batch has %d", scheme.ErrRange, len(p.Noise), ct.Records())
	}

	t := s.tables()
	head, columns := s.parts(ct)
	sum := newResidues(s.limbs(), ct.Records())
	s.addWeighted(sum, p.Weights, columns)
	if p.Noise != nil {
		for j, m := range t.q {
			m.MulAdd(sum[j], p.Noise, residue(t.delta, m))
		}
	}
	hash := s.hashWeights(weights)
	body := slices.Concat(ct.body()[:countBytes], hash[:], head.data, s.pack(sum))
	return &projection{versioned{s.newObject(frame.Projection, ct.Epoch(), body)}}, nil
}
