//go:build unix

package localnet

import (
	"os/exec"
	"syscall"
)

// suspend stops a process from running until resume is called.
func suspend(pid int) (resume func(), err error) {
	resume = func() { _ = syscall.Kill(pid, syscall.SIGCONT) } // it may have been killed since
	return resume, syscall.Kill(pid, syscall.SIGSTOP)
}

// endIfOrphaned gives a child a process group of its own. A child that is suspended cannot
// notice that its parent has died, but the system hangs up on a suspended group that has lost its parent.
func endIfOrphaned(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }
