package lwe

import "math"

// The samplers use floating point and take time that depends on their output.
// That is enough for study; the ring suite has one that is fit for secrets.
//
// Throughout the package, float64 around a product has it rounded before it is
// added. Go would otherwise fuse the two on arm64, and machines would disagree.

// tail is where the samplers stop, in widths: ten standard deviations, past
// which lies less than 2^−75 of the mass.
const tail = 4

// cutoff bounds the samples of a width around zero.
func cutoff(width int) int64 { return tail * int64(width) }

// rho is the paper's ρ_{σ,c}(y), for distance = y − c.
func rho(width, distance float64) float64 {
	return math.Exp(-math.Pi * distance * distance / (width * width))
}

// gaussian draws from D_{Z,width,centre} by rejection from a uniform integer, so
// that its lowest bits are right at any width.
func (r *stream) gaussian(width, centre float64) int64 {
	reach := float64(tail * width)
	low, high := int64(math.Ceil(centre-reach)), int64(math.Floor(centre+reach))
	for {
		v := low + int64(r.below(uint64(high-low+1)))
		if r.unit() <= rho(width, float64(v)-centre) {
			return v
		}
	}
}

// short returns a matrix whose entries are drawn by sample, each below p in size.
func (f field) short(rows, columns int, sample func() int64) matrix {
	m := newMatrix(rows, columns)
	for _, column := range m {
		for i := range column {
			column[i] = f.residue(sample())
		}
	}
	return m
}

// gaussianMatrix draws from D_{Z^(rows×columns),width}.
func (r *stream) gaussianMatrix(f field, rows, columns, width int) matrix {
	return f.short(rows, columns, func() int64 { return r.gaussian(float64(width), 0) })
}

// gaussian samples D_{Z,width} from a table, for the errors that are drawn by the million.
type gaussian struct {
	// beyond[v] is 2^63 times the chance that a sample's size is more than v.
	beyond []uint64
	// start says where to begin the search, given a draw's top bits.
	start [1 << guideBits]int32
}

const guideBits = 12

func newGaussian(width float64) *gaussian {
	mass := make([]float64, int(tail*width)+1)
	for v := len(mass) - 2; v >= 0; v-- { // from the tail inwards, to keep its precision
		mass[v] = mass[v+1] + 2*rho(width, float64(v+1))
	}
	g := &gaussian{beyond: make([]uint64, len(mass))}
	for v := range mass {
		g.beyond[v] = uint64(math.Ldexp(mass[v]/(mass[0]+1), 63))
	}
	v := int32(0)
	for top := len(g.start) - 1; top >= 0; top-- {
		for g.beyond[v] >= uint64(top+1)<<(63-guideBits) {
			v++
		}
		g.start[top] = v
	}
	return g
}

func (g *gaussian) sample(r *stream) int64 {
	word := r.word()
	draw, sign := word>>1, -int64(word&1)
	v := int64(g.start[draw>>(63-guideBits)])
	for draw < g.beyond[v] {
		v++
	}
	return (v ^ sign) - sign
}

// addNoise adds an error from D_{Z,σ2} to each entry of v, in place.
func (s *suite) addNoise(r *stream, v vector) vector {
	g := s.noise2()
	for i := range v {
		v[i] = s.zp.add(v[i], s.zp.residue(g.sample(r)))
	}
	return v
}
