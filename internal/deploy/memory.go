package deploy

import (
	"os"
	"runtime/debug"

	"github.com/ehrshare/ehrshare/scheme"
)

// LargeKey is the size of update key from which memory needs care.
const LargeKey = 128 << 20

// TuneCollector keeps a process's heap close to what it uses if the keys are
// large, unless GOGC is set. By default the heap grows to twice their size; they
// hold no pointers, so collecting more often costs little.
func TuneCollector(limits scheme.Limits) (restore func()) {
	if limits.UpdateKeyBytes <= LargeKey || os.Getenv("GOGC") != "" {
		return func() {}
	}
	before := debug.SetGCPercent(15)
	return func() { debug.SetGCPercent(before) }
}
