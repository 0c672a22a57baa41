package lwe

import (
	"math"
	"math/big"
	"slices"
	"testing"
)

func TestProductsMatchBigIntegers(t *testing.T) {
	const f = field(1<<61 - 1)
	r := newStream([32]byte{1})
	for _, length := range []int{1, 3, 62, 63, 64, 65, 127, 200} {
		// The largest residues are the ones that could overflow a lazy sum.
		largest := vector(slices.Repeat([]uint64{uint64(f) - 1}, length))
		for _, pair := range [][2]vector{{largest, largest}, {r.uniform(f, length), r.uniform(f, length)}} {
			want := &bigMatrix{lifted(pair[0])}.transposeTimes(lifted(pair[1]))[0]
			want.Mod(want, f.modulus())
			if got := f.dot(pair[0], pair[1]); got != want.Uint64() {
				t.Errorf("dot of length %d is %d, want %v", length, got, want)
			}
			if got := f.times(matrix{pair[0]}.transposed(), pair[1])[0]; got != want.Uint64() {
				t.Errorf("times of length %d is %d, want %v", length, got, want)
			}
		}
	}
}

func TestPackingRoundTrips(t *testing.T) {
	r := newStream([32]byte{2})
	for width := 1; width <= 64; width++ {
		for _, length := range []int{1, 7, 8, 65} {
			v, back := make(vector, length), make(vector, length)
			for i := range v {
				v[i] = r.word() >> (64 - width)
			}
			rest := unpack(back, append(pack(nil, v, width), 0xff), width)
			if !slices.Equal(v, back) || len(rest) != 1 {
				t.Fatalf("%d entries of %d bits do not come back", length, width)
			}
		}
	}
}

func TestBitDAndPowerTKeepInnerProducts(t *testing.T) {
	r := newStream([32]byte{3})
	for base := 2; base <= 256; base *= 2 {
		s := planned(requirements(2, 1, 1), Options{N: 64, UpdateBase: base})
		c, z := r.uniform(s.zp, s.m), r.uniform(s.zp, s.m)
		copy(c, vector{0, 1, s.p / 2, s.p/2 + 1, s.p - 1})
		digits := s.bitD(c)
		if s.zp.dot(digits, s.powerT(z)) != s.zp.dot(c, z) {
			t.Errorf("base %d: ⟨BitD(c), PowerT(z)⟩ is not ⟨c, z⟩", base)
		}
		if base == 2 && slices.Max(digits) != 1 {
			t.Error("base 2 does not give bits")
		}
		new(spread).addAll(s.zp, digits).want(t, "a digit", math.Sqrt(s.digitEnergy()/float64(len(digits))), 0.04)
	}
}

// wantGaussian compares samples with D_{Z,width,centre} by a chi-squared test,
// over bins of step neighbouring values and again over the three lowest bits.
func wantGaussian(t *testing.T, width, centre float64, sample func() int64) {
	t.Helper()
	const draws = 100_000
	step := math.Ceil(width / 16)
	for name, bin := range map[string]func(int64) int{
		"shape":    func(v int64) int { return int(math.Floor(max(-1.2*width, min(1.2*width, float64(v)-centre)) / step)) },
		"low bits": func(v int64) int { return int(v & 7) },
	} {
		expected, seen := map[int]float64{}, map[int]float64{}
		for v := int64(centre - 5*width); v <= int64(centre+5*width); v++ {
			expected[bin(v)] += draws * math.Exp(-math.Pi*math.Pow((float64(v)-centre)/width, 2)) / width
		}
		for range draws {
			seen[bin(sample())]++
		}
		var chi float64
		for b, want := range expected {
			chi += (seen[b] - want) * (seen[b] - want) / want
		}
		if bins := float64(len(expected)); chi > bins+6*math.Sqrt(2*bins) {
			t.Errorf("width %g, centre %g, %s: χ² is %.0f over %.0f bins", width, centre, name, chi, bins)
		}
	}
}

func TestSamplersAreGaussian(t *testing.T) {
	r := newStream([32]byte{4})
	for _, c := range []struct{ width, centre float64 }{{smoothing, 0}, {smoothing, -1234.37}, {70_000, 0}} {
		wantGaussian(t, c.width, c.centre, func() int64 { return r.gaussian(c.width, c.centre) })
	}
	for _, width := range []float64{3, 17, 1100} {
		g := newGaussian(width)
		wantGaussian(t, width, 0, func() int64 { return g.sample(r) })
	}
}

func TestUniformModQFillsItsRange(t *testing.T) {
	q := new(big.Int).Lsh(big.NewInt(5), 130)
	var fifths [5]int
	v := newStream([32]byte{5}).uniformBig(q, 5000)
	for i := range v {
		fifths[new(big.Int).Rsh(&v[i], 130).Int64()]++
	}
	if slices.Min(fifths[:]) < 850 {
		t.Errorf("5000 draws fall into the fifths of Z_q as %v", fifths)
	}
}
