package localnet

import (
	"errors"
	"os/exec"
)

// suspend is not possible here.
func suspend(int) (resume func(), err error) { return nil, errors.ErrUnsupported }

// endIfOrphaned has nothing to do, as a child that is never suspended ends by itself.
func endIfOrphaned(*exec.Cmd) {}
