//go:build unix

package localnet

import (
	"syscall"
	"time"
)

// processorTime is what this process has used so far, in itself and in the kernel.
func processorTime() (time.Duration, error) {
	var usage syscall.Rusage
	err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), err
}
