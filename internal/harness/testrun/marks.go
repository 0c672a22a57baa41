// Package testrun says how the project's own tests are run. A test marks itself for the
// runs that it belongs to, and a package's TestMain tunes its process.
//
// Long and AtLimits act by themselves. The other marks do nothing: .ci/marked finds
// the calls, which must stand in the body of the Test function, and CI chooses tests by them.
package testrun

import (
	"os"
	"testing"
)

// LongWanted reports whether to run the longest variants of a test, which a plain `go test` leaves to CI.
func LongWanted() bool { return os.Getenv("EHRSHARE_LONG_TESTS") != "" }

// Long marks such a variant, and skips it unless it is wanted.
func Long(t testing.TB) {
	t.Helper()
	if !LongWanted() {
		t.Skip("it takes long; set EHRSHARE_LONG_TESTS=1, as CI does")
	}
}

// AtLimits marks a test that a thorough run takes to the product's limits,
// which lasts minutes. It reports whether this is that run.
func AtLimits(testing.TB) bool { return os.Getenv("EHRSHARE_AT_LIMITS") != "" }

// Raced marks an integration test in which much happens at once. Every CI run
// gives these to the race detector, and only a thorough run gives it the rest.
func Raced(testing.TB) {}

// Reason is why a test is kept from the race detector.
type Reason string

// The reasons.
const (
	MostlyBroker     Reason = "it spends its time in the broker"
	MostlyArithmetic Reason = "it spends its time in arithmetic"
	ReloadsServer    Reason = "a reload races inside nats-server"
)

// Unraced marks a test that no CI run gives to the race detector.
func Unraced(testing.TB, Reason) {}

// KnownAnswer marks a test whose answers must be the same on every processor. CI also runs these on emulated ones.
func KnownAnswer(testing.TB) {}
