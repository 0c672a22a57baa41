package kernel

import (
	"encoding/binary"
	"math/big"
	"math/bits"
)

const (
	maxTable   = 2*TailCut - 2 // thresholds for σ0 just under 2
	expDegree  = 16            // the next Taylor term of 2^g is under 2^−57
	groupBytes = 4 * 8 * lanes // eight trials of four words each
	chunkSize  = chunkBytes / groupBytes * lanes
	mask63     = 1<<63 - 1

	// fraction is the precision, in bits, at which the tables are worked out.
	fraction = 192
)

// Gaussian is the discrete Gaussian of one Width over the integers, centred at zero.
//
// With σ = σ0·k and k a power of two, one trial draws x ≥ 0 from a table for σ0
// and y uniformly below k, and keeps ±(k·x + y) with probability
// exp(−u(u + 2x)/2σ0²), where u = y/k. The low bits of a sample are those of y,
// so they are right at any width. Tables and trials use integers only.
type Gaussian struct {
	shift   uint64
	scale   uint64                // log2(e)/2σ0², in units of 2^−52
	entries uint64                // of table
	table   [maxTable][2]uint64   // P(x ≤ j) in units of 2^−126, as high and low 63 bits
	taylor  [expDegree + 1]uint64 // ln(2)^j/j!, in units of 2^−52
	path    Path
}

// NewGaussian builds the tables for a valid Width.
func NewGaussian(w Width, path Path) *Gaussian {
	g := &Gaussian{shift: uint64(w.Shift), path: path}
	// 1/2σ0² = 2^29/Mantissa²
	rate := new(big.Int).Lsh(big.NewInt(1), fraction+29)
	rate.Div(rate, big.NewInt(int64(w.Mantissa)*int64(w.Mantissa)))

	ln2 := fixedLn2()
	scale := new(big.Int).Lsh(rate, 52)
	g.scale = scale.Div(scale, ln2).Uint64()
	term := fixedOne()
	for j := range g.taylor {
		g.taylor[j] = new(big.Int).Rsh(term, fraction-52).Uint64()
		term.Div(fixedMul(term, ln2), big.NewInt(int64(j+1)))
	}

	// x stays below ⌊TailCut·σ0⌋, so that k·x + y stays below TailCut·σ.
	g.entries = TailCut*uint64(w.Mantissa)/mantissaOne - 1
	ratio := fixedExpNegative(rate)
	weight, step, total := fixedOne(), ratio, new(big.Int)
	sums := make([]*big.Int, g.entries+1)
	for x := range sums {
		sums[x] = new(big.Int).Set(total.Add(total, weight))
		weight, step = fixedMul(weight, step), fixedMul(step, fixedMul(ratio, ratio))
	}
	for x, sum := range sums[:g.entries] {
		sum.Div(sum.Lsh(sum, 126), total)
		low := new(big.Int).And(sum, big.NewInt(mask63))
		g.table[x] = [2]uint64{sum.Rsh(sum, 63).Uint64(), low.Uint64()}
	}
	return g
}

func fixedOne() *big.Int { return new(big.Int).Lsh(big.NewInt(1), fraction) }

func fixedMul(a, b *big.Int) *big.Int {
	product := new(big.Int).Mul(a, b)
	return product.Rsh(product, fraction)
}

// fixedLn2 sums 1/(j·2^j).
func fixedLn2() *big.Int {
	sum, power := new(big.Int), fixedOne()
	for j := int64(1); j <= fraction; j++ {
		sum.Add(sum, new(big.Int).Div(power.Rsh(power, 1), big.NewInt(j)))
	}
	return sum
}

// fixedExpNegative returns e^−x for 0 ≤ x ≤ 1.
func fixedExpNegative(x *big.Int) *big.Int {
	sum := new(big.Int)
	for j, term := int64(1), fixedOne(); term.Sign() > 0; j++ {
		sum.Add(sum, term)
		term.Div(fixedMul(term, x), big.NewInt(j))
	}
	return sum.Div(new(big.Int).Lsh(fixedOne(), fraction), sum)
}

// mul52 returns ⌊a·b / 2^52⌋ for a, b < 2^52, as IFMA does.
func mul52(a, b uint64) uint64 {
	hi, _ := bits.Mul64(a<<12, b)
	return hi
}

// base returns the number of thresholds that the 126-bit number hi|lo reaches.
func (g *Gaussian) base(hi, lo uint64) uint64 {
	x := g.entries
	for _, t := range g.table[:g.entries] {
		_, below := bits.Sub64(lo, t[1], 0)
		_, below = bits.Sub64(hi, t[0], below)
		x, _ = bits.Sub64(x, 0, below)
	}
	return x
}

// chances returns exp(−u(u + 2x)/2σ0²) in units of 2^−63, for u = y/k. It takes
// a group at once so that the multiplications overlap.
func (g *Gaussian) chances(x, y *[lanes]uint64) (power [lanes]uint64) {
	// In base 2, the result is 2^rest halved once, and again for each whole unit of the exponent.
	var rest, halvings [lanes]uint64
	for k := range lanes {
		u := y[k] << (64 - g.shift) >> 12
		v := mul52(u, g.scale)
		exponent := mul52(v, u) + 2*x[k]*v
		rest[k], halvings[k], power[k] = ^exponent&mask52, exponent>>52, g.taylor[expDegree]
	}
	for j := expDegree; j > 0; j -= 4 {
		c := (*[4]uint64)(g.taylor[j-4:])
		for k, r := range &rest {
			power[k] = c[0] + mul52(r, c[1]+mul52(r, c[2]+mul52(r, c[3]+mul52(r, power[k]))))
		}
	}
	for k := range lanes {
		power[k] = power[k] << 10 >> (halvings[k] & 63)
	}
	return power
}

// trials runs the trials of one chunk, writes the samples kept to out in order,
// and returns how many there are. Trial k of a group reads the group's words
// k and 8+k for the table, 16+k for y and the sign, and 24+k for the test.
func (g *Gaussian) trials(out *[chunkSize]int64, random *[chunkBytes]byte) int {
	if kept, ok := g.trialsVector(out, random); ok {
		return kept
	}
	kept := 0
	for group := random[:]; len(group) >= groupBytes; group = group[groupBytes:] {
		word := func(j, k int) uint64 { return binary.LittleEndian.Uint64(group[8*(lanes*j+k):]) }
		var x, y [lanes]uint64
		for k := range lanes {
			x[k], y[k] = g.base(word(0, k)>>1, word(1, k)>>1), word(2, k)&(1<<g.shift-1)
		}
		for k, chance := range g.chances(&x, &y) {
			z, negative := x[k]<<g.shift|y[k], word(2, k)>>63
			keep := (word(3, k)>>1 - chance) >> 63
			keep &^= negative & ((z - 1) >> 63) // or zero would count twice
			out[kept] = int64(z ^ -negative + negative)
			kept += int(keep)
		}
	}
	return kept
}

// Sampler expands a key into an endless sequence of samples. The number of
// trials that a sample took is independent of its value.
type Sampler struct {
	gaussian *Gaussian
	stream   stream
	samples  [chunkSize]int64
	ready    []int64
}

// Reset starts the sequence that g and key determine.
func (s *Sampler) Reset(g *Gaussian, key [32]byte) {
	s.gaussian, s.ready = g, nil
	s.stream.reset(key)
}

// Read fills dst with the next samples.
func (s *Sampler) Read(dst []int64) {
	for len(dst) > 0 {
		if len(s.ready) == 0 {
			s.ready = s.samples[:s.gaussian.trials(&s.samples, s.stream.next())]
		}
		n := copy(dst, s.ready)
		dst, s.ready = dst[n:], s.ready[n:]
	}
}
