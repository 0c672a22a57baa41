package events_test

import (
	"context"
	"io"
	"log"
	"os"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/ehrtest"
)

// exampleT is as much of a test as ehrtest needs, since an Example is given none.
type exampleT struct {
	testing.TB
	cleanups []func()
}

func (*exampleT) Helper()                           {}
func (*exampleT) Context() context.Context          { return context.Background() }
func (*exampleT) Output() io.Writer                 { return io.Discard }
func (*exampleT) Errorf(format string, args ...any) { log.Panicf(format, args...) }
func (*exampleT) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (t *exampleT) Cleanup(do func())               { t.cleanups = append(t.cleanups, do) }

func (t *exampleT) TempDir() string {
	dir, err := os.MkdirTemp("", "ehrshare-example")
	if err != nil {
		log.Panic(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func deploymentWithARevocation() (observer string, stop func()) {
	t := &exampleT{}
	d := ehrtest.Start(t, oneFunction)
	d.Upload("clinic", table)
	d.Grant("lab", "risk")
	d.Revoke("lab", "risk")
	return d.Observer("auditor").Dir, func() {
		for _, do := range slices.Backward(t.cleanups) {
			do()
		}
	}
}
