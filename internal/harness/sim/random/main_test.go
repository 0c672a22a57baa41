package random

import (
	"testing"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
)

func TestMain(m *testing.M) {
	testrun.Tune()
	m.Run()
}
