package kernel

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

// widths run from the narrowest that is valid, through σ2, to the widest.
var widths = []Width{
	{32768, 0}, {52429, 2}, {65535, 5}, {40000, 19}, {43000, 33}, {60000, 43},
	{50001, 52}, {33000, 53}, {65535, 58}, {37449, 59},
}

// checkFit is a χ² test of counts against weights that need not sum to one. It
// fails beyond five standard deviations.
func checkFit(t *testing.T, what string, counts, weights []float64) {
	t.Helper()
	var total, totalWeight, statistic float64
	for k := range counts {
		total, totalWeight = total+counts[k], totalWeight+weights[k]
	}
	for k, count := range counts {
		want := total * weights[k] / totalWeight
		statistic += (count - want) * (count - want) / want
	}
	// The cube root of χ²/d is close to normal (Wilson and Hilferty).
	d := float64(len(counts) - 1)
	if z := (math.Cbrt(statistic/d) - 1 + 2/(9*d)) / math.Sqrt(2/(9*d)); !(z < 5) {
		t.Errorf("%s: χ² is %.0f with %.0f degrees of freedom", what, statistic, d)
	}
}

func draw(w Width, path Path, n int) []int64 {
	var s Sampler
	s.Reset(NewGaussian(w, path), [32]byte{w.Shift})
	samples := make([]int64, n)
	s.Read(samples)
	return samples
}

func eachWidth(t *testing.T, test func(t *testing.T, w Width)) {
	for _, w := range widths {
		t.Run(fmt.Sprintf("2^%.1f", math.Log2(w.Float())), func(t *testing.T) { test(t, w) })
	}
}

func TestSamplesAreGaussian(t *testing.T) {
	eachWidth(t, func(t *testing.T, w Width) {
		samples, sigma := draw(w, Best(), 1<<20), w.Float()
		var mean, variance, neighbours float64
		for k, z := range samples[1:] {
			x := float64(z) / sigma
			mean, variance, neighbours = mean+x, variance+x*x, neighbours+x*float64(samples[k])/sigma
		}
		n := float64(len(samples) - 1)
		if limit := 5 / math.Sqrt(n); math.Abs(mean/n) > limit || math.Abs(neighbours/n) > limit || math.Abs(variance/n-1) > math.Sqrt2*limit {
			t.Errorf("in units of σ: mean %g, variance %g, correlation %g", mean/n, variance/n, neighbours/n)
		}

		// Bins of one integer while σ is small, and then of a sixteenth of k, out to 4σ.
		shift := max(int(w.Shift)-4, 0)
		step := math.Ldexp(1, shift)
		half := int64(4 * sigma / step)
		counts, weights := make([]float64, 2*half), make([]float64, 2*half)
		for bin := range weights {
			low := float64(int64(bin)-half) * step
			weights[bin] = math.Exp(-low * low / (2 * sigma * sigma))
			if shift > 0 {
				weights[bin] = math.Erf((low+step-0.5)/sigma/math.Sqrt2) - math.Erf((low-0.5)/sigma/math.Sqrt2)
			}
		}
		for _, z := range samples {
			if bin := z>>shift + half; bin >= 0 && bin < 2*half {
				counts[bin]++
			}
		}
		checkFit(t, "shape", counts, weights)
	})
}

// A Gaussian made by scaling a float has low bits that are stuck, at least in its tails.
func TestLowBitsAreUniform(t *testing.T) {
	eachWidth(t, func(t *testing.T, w Width) {
		samples := draw(w, Best(), 1<<19)
		size := min(6, int(w.Shift))
		for at := 0; size > 0 && at+size <= int(w.Shift); at += size {
			all, tails := make([]float64, 1<<size), make([]float64, 1<<size)
			for _, z := range samples {
				digit := z >> at & (1<<size - 1)
				all[digit]++
				if math.Abs(float64(z)) > 2*w.Float() {
					tails[digit]++
				}
			}
			even := slices.Repeat([]float64{1}, 1<<size)
			checkFit(t, fmt.Sprintf("bits from %d", at), all, even)
			if at+size+10 < int(w.Shift) {
				checkFit(t, fmt.Sprintf("bits from %d, beyond 2σ", at), tails, even)
			}
		}
	})
}

// exactExp returns e^−x by another route than the sampler's: (1 − x/2^200)^(2^200).
func exactExp(x *big.Rat) *big.Float {
	f := new(big.Float).SetPrec(512).SetRat(x)
	f.Sub(big.NewFloat(1), f.SetMantExp(f, -200))
	for range 200 {
		f.Mul(f, f)
	}
	return f
}

// density returns exp(−z²/2σ²).
func density(w Width, z uint64) *big.Float {
	x := new(big.Rat).SetUint64(z)
	return exactExp(x.Mul(x, x).Quo(x, w.Variance()).Quo(x, big.NewRat(2, 1)))
}

func chance(g *Gaussian, x, y uint64) uint64 {
	return g.chances(&[lanes]uint64{x}, &[lanes]uint64{y})[0]
}

// Sampling cannot see errors this small, so the table and the test are checked directly.
func TestProbabilitiesAreAccurate(t *testing.T) {
	eachWidth(t, func(t *testing.T, w Width) {
		g, rng := NewGaussian(w, Portable), rand.New(rand.NewPCG(2, 0))
		var sums []*big.Float
		total := new(big.Float)
		for x := range uint64(60) { // far past the cut, so that the mass cut off counts as error
			total = new(big.Float).Add(total, density(Width{w.Mantissa, 0}, x))
			sums = append(sums, total)
		}
		for x, entry := range g.table[:g.entries] {
			want, _ := new(big.Float).SetMantExp(new(big.Float).Quo(sums[x], total), 126).Int(nil)
			got := new(big.Int).Lsh(new(big.Int).SetUint64(entry[0]), 63)
			if got.Add(got, new(big.Int).SetUint64(entry[1])).Sub(got, want).CmpAbs(big.NewInt(4)) > 0 {
				t.Errorf("threshold %d is off by %v·2^−126", x, got)
			}
		}

		k := uint64(1) << w.Shift
		if largest := (g.entries+1)*k - 1; largest > math.MaxInt64 || new(big.Float).SetUint64(largest).Cmp(big.NewFloat(TailCut*w.Float())) >= 0 {
			t.Errorf("a sample can reach %d", largest)
		}
		for x := range g.entries + 1 {
			for _, y := range []uint64{0, k - 1, k / 2, rng.Uint64N(k), rng.Uint64N(k), rng.Uint64N(k)} {
				ratio := new(big.Float).Quo(density(w, x*k), density(w, x*k+y))
				ratio.Mul(ratio, new(big.Float).SetUint64(chance(g, x, y)))
				off, _ := ratio.Sub(ratio.SetMantExp(ratio, -63), big.NewFloat(1)).Float64()
				if math.Abs(off) > 0x1p-43 {
					t.Errorf("the chance of keeping x = %d, y = %d is off by a factor of 1 + %g", x, y, off)
				}
			}
		}
	})
}

func TestPathsDrawTheSameSamples(t *testing.T) {
	if Best() == Portable {
		t.Skip("this processor has one path")
	}
	eachWidth(t, func(t *testing.T, w Width) {
		want := draw(w, Portable, 1<<16)
		for _, path := range Paths()[1:] {
			if !slices.Equal(draw(w, path, len(want)), want) {
				t.Errorf("the samples of %v differ", path)
			}
		}
	})
}

// A stream all but never lands on a threshold or in the far tail, so these trials are made to.
func TestTrialsAtTheirThresholds(t *testing.T) {
	eachPath(t, func(t *testing.T, path Path) {
		for _, w := range widths {
			g, rng := NewGaussian(w, path), rand.New(rand.NewPCG(3, 0))
			for range 32 {
				var random [chunkBytes]byte
				var want []int64
				for trial := range chunkSize {
					x, y, negative := 1+rng.Uint64N(g.entries), rng.Uint64N(1<<w.Shift), rng.Uint64N(2)
					high, low := g.table[x-1][0], g.table[x-1][1]
					if rng.IntN(2) == 0 { // just under the threshold
						x, high, low = x-1, high-(low-1)>>63, (low-1)&mask63
					}
					y = []uint64{0, 0, 1<<w.Shift - 1, y >> rng.IntN(64), y, y, y, y}[rng.IntN(8)]
					z, test := int64(x<<w.Shift+y), chance(g, x, y)
					if rng.IntN(2) == 0 { // just low enough to keep
						test--
						if negative == 0 {
							want = append(want, z)
						} else if z != 0 {
							want = append(want, -z)
						}
					}
					for j, word := range []uint64{high << 1, low << 1, negative<<63 | y, test << 1} {
						binary.LittleEndian.PutUint64(random[trial/lanes*groupBytes+8*(lanes*j+trial%lanes):], word)
					}
				}
				var out [chunkSize]int64
				if got := out[:g.trials(&out, &random)]; !slices.Equal(got, want) {
					t.Fatalf("%v: kept %d samples, not the %d expected", w, len(got), len(want))
				}
			}
		}
	})
}

func TestReadsMayHaveAnySize(t *testing.T) {
	w := widths[3]
	var s Sampler
	s.Reset(NewGaussian(w, Best()), [32]byte{9})
	s.Read(make([]int64, 5)) // Reset must drop what this leaves
	s.Reset(NewGaussian(w, Best()), [32]byte{w.Shift})
	var got []int64
	for n := range 50 {
		part := make([]int64, n)
		s.Read(part)
		got = append(got, part...)
	}
	if !slices.Equal(got, draw(w, Best(), len(got))) {
		t.Error("short reads give other samples than one long read")
	}
}

func TestWidthsRoundUpAndNoFurther(t *testing.T) {
	for _, w := range widths {
		if got, ok := WidthAtLeast(w.Variance()); !ok || got != w {
			t.Errorf("the variance of %v gives %v", w, got)
		}
		more := new(big.Rat).Add(w.Variance(), big.NewRat(1, 1<<62))
		got, ok := WidthAtLeast(more)
		if last := w == widths[len(widths)-1]; ok == last {
			t.Errorf("just above %v: ok is %v", w, ok)
		}
		if got.Variance().Cmp(more) < 0 || got.Float() > w.Float()*(1+0x1p-15) {
			t.Errorf("just above %v comes %v", w, got)
		}
	}
	if _, ok := WidthAtLeast(new(big.Rat).SetFloat64(0x1p600)); ok || (Width{32767, 3}).Valid() {
		t.Error("a width that cannot be sampled is taken")
	}
}
