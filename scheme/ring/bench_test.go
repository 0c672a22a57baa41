//go:build unix

package ring

import (
	"math/rand/v2"
	"syscall"
	"testing"

	lattigo "github.com/tuneinsight/lattigo/v6/ring"

	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring/internal/kernel"
)

// cpuTime returns the nanoseconds of processor time that this process has used.
func cpuTime(b *testing.B) int64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return usage.Utime.Nano() + usage.Stime.Nano()
}

// perValue reports elapsed time, and processor time, which holds up on a busy machine.
func perValue(b *testing.B, values int, run func()) {
	b.Helper()
	b.ReportAllocs()
	run() // expands what keys hold as seeds
	start := cpuTime(b)
	for b.Loop() {
		run()
	}
	total := float64(b.N) * float64(values)
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/total, "ns/value")
	b.ReportMetric(float64(cpuTime(b)-start)/total, "cpu-ns/value")
}

// BenchmarkTarget times full batches on one core. Divide by Yardstick to compare machines.
func BenchmarkTarget(b *testing.B) { benchmarkPath(b, kernel.Best()) }

// BenchmarkPortable is BenchmarkTarget without the vector kernels.
func BenchmarkPortable(b *testing.B) { benchmarkPath(b, kernel.Portable) }

func benchmarkPath(b *testing.B, path kernel.Path) {
	b.Run("Yardstick", func(b *testing.B) {
		const n = 8192
		q := largestPrimes(1, 50, n)[0]
		r := must(lattigo.NewRing(n, []uint64{uint64(q)}))
		p := r.NewPoly()
		for k := range p.Coeffs[0] {
			p.Coeffs[0][k] = rand.Uint64N(uint64(q))
		}
		perValue(b, n, func() { r.NTT(p, p) })
	})
	wide, square := requirements(785, 4, 2), requirements(64, 15, 15)
	b.Run("Enc", func(b *testing.B) {
		d := deploy(b, wide, path)
		records := d.records(d.n)
		perValue(b, d.n*d.columns, func() { must(d.Enc(d.mpk, d.gpk, records)) })
	})
	b.Run("Dec", func(b *testing.B) {
		d := deploy(b, wide, path)
		ct := d.enc(d.records(d.n))
		usk, fsk := d.grant("lab", d.weights())
		perValue(b, d.n*d.columns, func() { must(d.Dec(ct, usk, fsk)) })
	})
	update := func(records func(*deployment) int) func(*testing.B) {
		return func(b *testing.B) {
			d := deploy(b, square, path)
			ct := d.enc(d.records(records(d)))
			uptk := d.advance()
			perValue(b, ct.Records()*d.columns, func() { must(d.CTUpdate(uptk, ct)) })
		}
	}
	b.Run("CTUpdate", update(func(d *deployment) int { return d.n }))
	b.Run("CTUpdateOneRecord", update(func(*deployment) int { return 1 }))
}

// BenchmarkKeys times what uses every core. Compare -cpu 1 with -cpu 2.
func BenchmarkKeys(b *testing.B) {
	req := requirements(64, 15, 15)
	d := deploy(b, req, kernel.Best())
	_, next := must2(d.GroupUpdate(d.mpk, d.gsk, d.gpk))
	x := d.weights()
	for _, c := range []struct {
		name string
		run  func()
	}{
		{"Plan", func() { must(New(req)) }},
		{"SystemSetup", func() { must2(d.SystemSetup()) }},
		{"GroupUpdate", func() { must2(d.GroupUpdate(d.mpk, d.gsk, d.gpk)) }},
		{"FKeyGen", func() { must(d.FKeyGen(d.msk, d.mpk, d.gpk, x, "lab")) }},
		{"UptKeyGen", func() {
			next.(*groupPublicKey).checked.Store(false) // the CA sees each key for the first time
			must(d.UptKeyGen(d.msk, d.mpk, d.gpk, next))
		}},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				c.run()
			}
		})
	}
}

// BenchmarkCodec times the checks and copies on each side of a transfer.
func BenchmarkCodec(b *testing.B) {
	d := deploy(b, requirements(64, 15, 15), kernel.Best())
	ct := d.enc(d.records(d.n))
	b.Run("Marshal", func(b *testing.B) { perValue(b, d.n*d.columns, func() { marshal(ct) }) })
	b.Run("Unmarshal", func(b *testing.B) {
		data := marshal(ct)
		perValue(b, d.n*d.columns, func() { must(scheme.Parse[scheme.Ciphertext](d, data)) })
	})
}
