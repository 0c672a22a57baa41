package ring

import (
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

// Erase sets coefficient k of every c_i, or of c_x, to zero. Record k is nowhere else: c_0 holds no data.
func (s *suite) Erase(encrypted scheme.Ciphertext, slots []int) (scheme.Ciphertext, error) {
	if _, ok := encrypted.(scheme.Projection); ok {
		var p *projection
		if err := own(s, &p, encrypted); err != nil {
			return nil, err
		}
		erased := &projection{versioned{s.newObject(frame.Projection, p.Epoch(), slices.Clone(p.body()))}}
		_, column := s.projectionParts(erased)
		if err := s.clearSlots(column, slots); err != nil {
			return nil, err
		}
		return erased, nil
	}
	var ct *ciphertext
	if err := own(s, &ct, encrypted); err != nil {
		return nil, err
	}
	erased := &ciphertext{versioned{s.newObject(frame.Ciphertext, ct.Epoch(), slices.Clone(ct.body()))}}
	_, columns := s.parts(erased)
	if err := s.clearSlots(columns, slots); err != nil {
		return nil, err
	}
	return erased, nil
}

func (s *suite) clearSlots(p polys, slots []int) error {
	// Every row is packed alike, so one mask serves them all.
	mask := make([]byte, p.rowSize)
	for _, k := range slots {
		if k < 0 || k >= p.n {
			return fmt.Errorf("%w: a batch of %d records has no slot %d", scheme.ErrRange, p.n, k)
		}
		for bit := k * s.primeBits(); bit < (k+1)*s.primeBits(); bit++ {
			mask[bit/8] |= 1 << (bit % 8)
		}
	}
	for i, bits := range mask {
		for at := i; bits != 0 && at < len(p.data); at += p.rowSize {
			p.data[at] &^= bits
		}
	}
	return nil
}
