package testrun

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
)

const (
	// extraTests run beside one for each core, since a test of a deployment mostly waits for time-outs and replies.
	extraTests = 6
	// heapGrowth, in percent, is twice Go's default. More would gain little, and cost gigabytes.
	heapGrowth = 200
)

// Tune makes a package's tests end sooner, and is for its TestMain. More tests run at once,
// the collector runs less often, and temporary folders are in memory where there is room.
// The user's own -parallel, GOGC and TMPDIR each take precedence.
func Tune() {
	// The command line is parsed later, and so overrides this.
	if err := flag.Set("test.parallel", strconv.Itoa(runtime.GOMAXPROCS(0)+extraTests)); err != nil {
		panic(err)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(heapGrowth)
		setenv("GOGC", strconv.Itoa(heapGrowth)) // for child processes, and for code that would tune the collector itself
	}
	// Brokers and agents sync every write. A killed process loses none of them in memory either.
	if folder, found := memoryFolder(); found && os.Getenv("TMPDIR") == "" {
		setenv("TMPDIR", folder)
	}
}

func setenv(name, value string) {
	_ = os.Setenv(name, value) // it fails only for a malformed name
}
