package kernel

import (
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
)

// A vector is wider than the residues in it, and a row may end where its memory does.
func TestKernelsTouchNoByteOutsideARow(t *testing.T) {
	size := os.Getpagesize()
	pages, err := syscall.Mmap(-1, 0, 3*size, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Munmap(pages) })
	page := pages[size : 2*size]
	if err := syscall.Mprotect(page, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	eachModulus(t, func(t *testing.T, m *Modulus, _ int, rng *rand.Rand) {
		debug.SetPanicOnFault(true)
		const n = 32
		a, got := someResidues(rng, m, n), make([]int64, n)
		for _, row := range [][]byte{page[:m.RowBytes(n)], page[size-m.RowBytes(n):]} {
			m.Pack(row, a)
			m.Unpack(got, row)
			if !slices.Equal(got, a) || !m.Valid(row, n) {
				t.Error("the row does not hold what was packed")
			}
			m.Dot(got, [][]byte{row}, []Factor{slices.Repeat([]int64{1 << 52 % m.Q()}, n)})
			if !slices.Equal(got, a) {
				t.Error("the row times one is not the row")
			}
		}
	})
}
