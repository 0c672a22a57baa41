//go:build !amd64 || purego

package kernel

// Paths lists the paths that this processor can run, slowest first.
func Paths() []Path { return []Path{Portable} }

type layout struct{}

func newLayout(int, Path) layout { return layout{} }

func (*Modulus) mulAddVector(_, _ []int64, _, _ int64) int  { return 0 }
func (*Modulus) dotVector([]int64, [][]byte, []Factor) bool { return false }
func (*Modulus) forwardVector([]int64) bool                 { return false }
func (*Modulus) inverseVector([]int64, int) bool            { return false }
func (*Modulus) addVector(_, _ []int64) bool                { return false }
func (*Modulus) packVector([]byte, []int64) int             { return 0 }
func (*Modulus) unpackVector([]int64, []byte) int           { return 0 }
func (*Modulus) excessVector([]byte, int) (int, int64)      { return 0, 0 }

func (*Gaussian) trialsVector(*[chunkSize]int64, *[chunkBytes]byte) (int, bool) { return 0, false }
