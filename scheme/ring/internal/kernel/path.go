package kernel

// Path selects the code that runs. Results do not depend on it.
type Path uint8

// The paths, slowest first. Only those that Paths lists may be used.
const (
	Portable Path = iota
	AVX2
	AVX512
)

func (p Path) String() string { return [...]string{"portable", "AVX2", "AVX-512"}[p] }

// Best returns the fastest path that this processor can run.
func Best() Path {
	paths := Paths()
	return paths[len(paths)-1]
}
