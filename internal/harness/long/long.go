// Package long keeps a plain `go test` short, by leaving the longest variants of a test to CI.
package long

import (
	"os"
	"testing"
)

// Wanted reports whether they are to run.
func Wanted() bool { return os.Getenv("EHRSHARE_LONG_TESTS") != "" }

// Only skips the test unless they are.
func Only(t testing.TB) {
	t.Helper()
	if !Wanted() {
		t.Skip("it takes long; set EHRSHARE_LONG_TESTS=1, as CI does")
	}
}
