package kernel

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	lattigo "github.com/tuneinsight/lattigo/v6/ring"
)

// eachPath runs a test on every path that this processor has.
func eachPath(t *testing.T, test func(t *testing.T, path Path)) {
	for _, path := range Paths() {
		t.Run(path.String(), func(t *testing.T) { test(t, path) })
	}
}

// eachModulus runs a test for the largest prime of every size, taking the ring degrees in turn.
func eachModulus(t *testing.T, test func(t *testing.T, m *Modulus, n int, rng *rand.Rand)) {
	eachPath(t, func(t *testing.T, path Path) {
		for size := 16; size <= MaxBits; size++ {
			n := []int{4096, 8192, 16384, 32}[size%4]
			if size < 24 { // few such primes suit a large ring
				n = 64
			}
			t.Run(fmt.Sprintf("%d bits", size), func(t *testing.T) {
				test(t, NewModulus(largestPrime(size, n), n, path), n, rand.New(rand.NewPCG(1, uint64(size))))
			})
		}
	})
}

func largestPrime(size, n int) int64 {
	for q := int64(1)<<size + 1 - int64(2*n); ; q -= int64(2 * n) {
		if big.NewInt(q).ProbablyPrime(0) {
			return q
		}
	}
}

// someResidues favours the ends of the range, where lazy reduction overflows first.
func someResidues(rng *rand.Rand, m *Modulus, n int) []int64 {
	a := make([]int64, n)
	for k := range a {
		a[k] = []int64{0, m.Q() - 1, m.Q() - 1, rng.Int64N(m.Q()), rng.Int64N(m.Q())}[rng.IntN(5)]
	}
	return a
}

func packed(m *Modulus, a []int64) []byte {
	row := make([]byte, m.RowBytes(len(a)))
	m.Pack(row, a)
	return row
}

func TestProductsAgreeWithLattigo(t *testing.T) {
	eachModulus(t, func(t *testing.T, m *Modulus, n int, rng *rand.Rand) {
		r, err := lattigo.NewRing(n, []uint64{m.q})
		if err != nil {
			t.Fatal(err)
		}
		transformed := func(a []int64) lattigo.Poly {
			p := r.NewPoly()
			for k, x := range a {
				p.Coeffs[0][k] = uint64(x)
			}
			r.NTT(p, p)
			return p
		}
		var rows [][]byte
		var factors []Factor
		want := r.NewPoly()
		for range 3 {
			a, b := someResidues(rng, m, n), someResidues(rng, m, n)
			r.MulCoeffsBarrettThenAdd(transformed(a), transformed(b), want)
			factor := make(Factor, n)
			m.SetFactor(factor, b, 1)
			m.Forward(a)
			rows, factors = append(rows, packed(m, a)), append(factors, factor)
		}
		r.INTT(want, want)

		for _, count := range []int{1, 2, 7, 8, 9, 16, 17, n/2 - 1, n / 2, n/2 + 1, n} {
			sum, before := make([]int64, n), someResidues(rng, m, count)
			got := slices.Clone(before)
			m.Dot(sum, rows, factors)
			m.InverseAdd(got, sum)
			for k := range got {
				if got[k] != (before[k]+int64(want.Coeffs[0][k]))%m.Q() {
					t.Fatalf("coefficient %d of %d differs from Lattigo's", k, count)
				}
			}
		}
	})
}

func TestForwardEvaluatesAtOddPowersOfTheRoot(t *testing.T) {
	eachModulus(t, func(t *testing.T, m *Modulus, n int, rng *rand.Rand) {
		a := someResidues(rng, m, n)
		got := slices.Clone(a)
		m.Forward(got)
		if slices.Max(got) >= m.Q() || slices.Min(got) < 0 {
			t.Fatal("an entry is not reduced")
		}
		for _, k := range []int{0, 1, rng.IntN(n), n - 1} {
			reversed := 0
			for bit := 1; bit < n; bit *= 2 {
				reversed = 2*reversed + k/bit%2
			}
			point, want := Pow(m.root(n), int64(2*reversed+1), m.Q()), int64(0)
			for _, c := range slices.Backward(a) {
				want = (mulMod(want, point, m.Q()) + c) % m.Q()
			}
			if got[k] != want {
				t.Fatalf("entry %d is %d, want %d", k, got[k], want)
			}
		}
	})
}

func TestLargestSumsDoNotOverflow(t *testing.T) {
	eachModulus(t, func(t *testing.T, m *Modulus, n int, _ *rand.Rand) {
		top := slices.Repeat([]int64{m.Q() - 1}, n)
		got := make([]int64, n)
		m.Dot(got, slices.Repeat([][]byte{packed(m, top)}, MaxTerms), slices.Repeat([]Factor{top}, MaxTerms))
		if want := mulMod(MaxTerms, m.Invert(1<<52), m.Q()); slices.Min(got) != want || slices.Max(got) != want {
			t.Errorf("the longest Dot gives %d, want %d", got[0], want)
		}
		// The NTT form of the constant −1 is −1 everywhere.
		for _, count := range []int{1, 8, n} {
			got := make([]int64, count)
			m.InverseAdd(got, slices.Clone(top))
			if want := append([]int64{m.Q() - 1}, make([]int64, count-1)...); !slices.Equal(got, want) {
				t.Errorf("%d coefficients of the constant −1 are wrong", count)
			}
		}
	})
}

// The quotient of a sum is hardest to estimate when every product is nearly q².
func TestLongDotsOfLargeResiduesAreExact(t *testing.T) {
	eachModulus(t, func(t *testing.T, m *Modulus, n int, rng *rand.Rand) {
		n = min(n, 1024)
		large := func() []int64 {
			a := make([]int64, n)
			for k := range a {
				a[k] = m.Q() - 1 - rng.Int64N(m.Q()>>rng.IntN(m.bits-1))
			}
			return a
		}
		var rows [][]byte
		var factors []Factor
		got, want := make([]int64, n), make([]int64, n)
		sameA, sameB := large(), large()
		for range MaxTerms {
			// Half of the entries repeat one product, so that its remainders cannot cancel.
			a, b := large(), large()
			copy(a[n/2:], sameA)
			copy(b[n/2:], sameB)
			rows, factors = append(rows, packed(m, a)), append(factors, b)
			m.Dot(got, rows, factors)
			for k := range want {
				want[k] = (want[k] + mulMod(a[k], b[k], m.Q())) % m.Q()
				if got[k] < 0 || got[k] >= m.Q() || mulMod(got[k], 1<<52, m.Q()) != want[k] {
					t.Fatalf("entry %d of a Dot of %d terms is wrong", k, len(rows))
				}
			}
		}
	})
}

// Entries that alternate at one stage's span give that stage its largest differences.
func TestTransformsOfExtremesAgreeAcrossPaths(t *testing.T) {
	const n = 256
	eachModulus(t, func(t *testing.T, like *Modulus, _ int, _ *rand.Rand) {
		q := largestPrime(like.bits, n)
		transforms := func(m *Modulus, a []int64) []int64 {
			forward, inverse := slices.Clone(a), make([]int64, n)
			m.Forward(forward)
			m.InverseAdd(inverse, slices.Clone(a))
			return append(forward, inverse...)
		}
		m, portable := NewModulus(q, n, like.path), NewModulus(q, n, Portable)
		for _, pair := range [][2]int64{{0, q - 1}, {q - 1, 0}, {q / 2, q/2 + 1}, {q/2 + 1, q / 2}} {
			for span := 1; span <= n; span *= 2 {
				a := make([]int64, n)
				for k := range a {
					a[k] = pair[k/span%2]
				}
				got := transforms(m, a)
				back := make([]int64, n)
				m.InverseAdd(back, slices.Clone(got[:n]))
				if !slices.Equal(got, transforms(portable, a)) || !slices.Equal(back, a) {
					t.Fatalf("%v in runs of %d is transformed wrongly", pair, span)
				}
			}
		}
	})
}

func TestMulAddTakesAnyInteger(t *testing.T) {
	eachModulus(t, func(t *testing.T, m *Modulus, _ int, rng *rand.Rand) {
		src := []int64{math.MinInt64, math.MaxInt64, -1, 0, 1, -m.Q(), m.Q(), 1<<32 - 1, -1 << 32, math.MinInt64 + 1<<32 - 1, math.MaxInt64 - (1<<32 - 1), m.Q() / 2, m.Q()/2 + 1}
		for len(src) < 203 {
			src = append(src, int64(rng.Uint64())>>rng.IntN(64))
		}
		for _, w := range []int64{0, 1, m.Q() / 2, m.Q() - 1, rng.Int64N(m.Q())} {
			before := someResidues(rng, m, len(src))
			got := slices.Clone(before)
			m.MulAdd(got, src, w)
			for k, x := range src {
				want := big.NewInt(x)
				want.Mul(want, big.NewInt(w)).Add(want, big.NewInt(before[k])).Mod(want, big.NewInt(m.Q()))
				if got[k] != want.Int64() {
					t.Fatalf("%d + %d·%d gives %d, want %v", before[k], w, x, got[k], want)
				}
			}
		}
	})
}

func TestCentre(t *testing.T) {
	m := NewModulus(65537, 32, Portable)
	got := []int64{0, 32768, 32769, 65536}
	m.Centre(got)
	if want := []int64{0, 32768, -32768, -1}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRowsAreLittleEndianBitStrings(t *testing.T) {
	eachModulus(t, func(t *testing.T, m *Modulus, _ int, rng *rand.Rand) {
		for _, n := range []int{1, 2, 7, 8, 9, 16, 63, 64, 65, 131} {
			a, number := someResidues(rng, m, n), new(big.Int)
			for _, x := range slices.Backward(a) {
				number.Lsh(number, uint(m.bits)).Add(number, big.NewInt(x))
			}
			want := number.FillBytes(make([]byte, m.RowBytes(n)))
			slices.Reverse(want)

			guard := slices.Repeat([]byte{0xa5}, 64)
			buffer := slices.Concat(slices.Repeat([]byte{0xff}, len(want)), guard)
			m.Pack(buffer, a)
			if !slices.Equal(buffer, slices.Concat(want, guard)) {
				t.Fatalf("%d residues are packed wrongly, or past the row's end", n)
			}
			got := make([]int64, n)
			m.Unpack(got, want)
			if !slices.Equal(got, a) {
				t.Fatalf("%d residues are unpacked wrongly", n)
			}

			if !m.Valid(want, n) || m.Valid(want[1:], n) || m.Valid(buffer, n) {
				t.Fatalf("Valid misjudges the length of %d residues", n)
			}
			want[len(want)-1] |= 0x80
			if n*m.bits%8 != 0 && m.Valid(want, n) {
				t.Fatalf("Valid takes padding that is not zero after %d residues", n)
			}
			for k := range a {
				bad := slices.Clone(a)
				bad[k] = m.Q()
				if m.Valid(packed(m, bad), n) {
					t.Fatalf("Valid takes q at position %d of %d", k, n)
				}
			}
		}
	})
}

func TestUniformCoversTheRangeEvenly(t *testing.T) {
	// Two thirds of 2^17, so that reducing instead of rejecting would show.
	m := NewModulus(86017, 32, Portable)
	a := make([]int64, 1<<18)
	m.Uniform(a, [32]byte{1})
	const bins = 64
	counts := make([]float64, bins)
	for _, x := range a {
		counts[x*bins/m.Q()]++
	}
	checkFit(t, "residues", counts, slices.Repeat([]float64{1}, bins))
}
