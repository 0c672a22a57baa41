//go:build !purego

package kernel

import (
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/cpu"
)

func needAVX2(t *testing.T) {
	if !slices.Contains(Paths(), AVX2) {
		t.Skip("no AVX2 here")
	}
}

// A processor with AVX-512 would run any of its instructions without complaint.
func TestAVX2KernelsNeedOnlyWhatPathsChecks(t *testing.T) {
	source, err := os.ReadFile("avx2_amd64.s")
	if err != nil {
		t.Fatal(err)
	}
	needs := regexp.MustCompile(`// Requires: (.*)`).FindAllSubmatch(source, -1)
	if kernels := strings.Count(string(source), "\nTEXT "); kernels == 0 || len(needs) != kernels {
		t.Errorf("%d of %d kernels say what they need", len(needs), kernels)
	}
	for _, line := range needs {
		for _, feature := range strings.Fields(strings.ReplaceAll(string(line[1]), ",", "")) {
			// Every amd64 has MMX+, which is for the prefetch.
			if !slices.Contains([]string{"AVX", "AVX2", "FMA3", "POPCNT", "MMX+"}, feature) {
				t.Errorf("a kernel needs %s", feature)
			}
		}
	}
	if register := regexp.MustCompile(`\b([ZK]\d+|[XY](1[6-9]|[23]\d))\b`).Find(source); register != nil {
		t.Errorf("a kernel uses %s, which only AVX-512 has", register)
	}
}

func TestAPathNeedsEachOfItsFeatures(t *testing.T) {
	x, actual := &cpu.X86, cpu.X86
	t.Cleanup(func() { cpu.X86 = actual })
	features := map[Path][]*bool{
		AVX2:   {&x.HasAVX, &x.HasAVX2, &x.HasFMA, &x.HasPOPCNT},
		AVX512: {&x.HasAVX512F, &x.HasAVX512DQ, &x.HasAVX512BW, &x.HasAVX512VBMI, &x.HasAVX512IFMA, &x.HasPOPCNT},
	}
	for _, has := range slices.Concat(features[AVX2], features[AVX512]) {
		*has = true
	}
	if Best() != AVX512 {
		t.Errorf("with every feature, the best path is %v", Best())
	}
	for path, needed := range features {
		for k, has := range needed {
			*has = false
			if slices.Contains(Paths(), path) {
				t.Errorf("%v is offered without its feature %d", path, k)
			}
			*has = true
		}
	}
	x.HasAVX512F = false
	if Best() != AVX2 {
		t.Errorf("without AVX-512, the best path is %v", Best())
	}
}

// No transform comes near the bounds that the butterflies are proved for, so these start at them.
func TestAVX2ButterfliesKeepTheirBounds(t *testing.T) {
	needAVX2(t)
	const n, span = 4096, narrowLanes
	for _, size := range []int{24, 49, MaxBits} {
		m, rng := NewModulus(largestPrime(size, n), n, AVX2), rand.New(rand.NewPCG(4, 0))
		q := m.Q()
		residue := func(x int64) int64 { return (x%q + q) % q }
		for _, c := range []struct {
			name  string
			stage func(a *int64, blocks, vectors int, w, shoup *uint64, q uint64)
			bound int64
			want  func(x, y, w int64) (int64, int64)
		}{
			{"forward", forwardStageAVX2, 3 * q / 2, func(x, y, w int64) (int64, int64) {
				return x + mulMod(residue(y), w, q), x - mulMod(residue(y), w, q)
			}},
			{"inverse", inverseStageAVX2, q - 1, func(x, y, w int64) (int64, int64) { return x + y, mulMod(residue(x-y), w, q) }},
		} {
			before, doubles := make([]int64, 2*span*n), make([]int64, 2*span*n)
			for k := range before {
				before[k] = (c.bound - rng.Int64N(1<<rng.IntN(16))) * (1 - 2*rng.Int64N(2))
				doubles[k] = int64(math.Float64bits(float64(before[k])))
			}
			c.stage(&doubles[0], n, 1, &m.forward.w[0], &m.forward.shoup[0], m.q)
			for k, bits := range doubles {
				x, y := c.want(before[k&^span], before[k|span], int64(m.forward.w[k/(2*span)]))
				got, want := math.Float64frombits(uint64(bits)), []int64{x, y}[k/span%2]
				if got != math.Trunc(got) || math.Abs(got) > float64(c.bound) || residue(int64(got)) != residue(want) {
					t.Fatalf("%s, %d bits: entry %d is %f, want %d modulo %d", c.name, size, k, got, want, q)
				}
			}
		}
	}
}

func TestAVX2SamplerRestoresTheRoundingMode(t *testing.T) {
	needAVX2(t)
	runtime.LockOSThread() // the mode is the thread's
	defer runtime.UnlockOSThread()
	ten := float64(len(draw(widths[1], AVX2, 10)))
	if got := math.Float64bits(1 / ten); got != math.Float64bits(0.1) {
		t.Errorf("a tenth is now rounded to %#x", got)
	}
}
