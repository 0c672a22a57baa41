// Command sim runs a whole ehrshare deployment on this machine, plays a scenario
// or a random history on it, and checks every result against the plaintext.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/system/terminal"
)

// The exit statuses.
const (
	exitHeld = iota
	exitFailed
	exitBadInput
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second interrupt ends the program at once
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func newRoot() *cobra.Command {
	root := builtInCommand()
	root.Version = terminal.Version()
	root.AddCommand(
		runCommand(),
		sweepCommand(),
		randomCommand(),
		benchCommand(),
		paperCommand(),
		generateCommand(),
		childCommand(),
	)
	return root
}

func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(append([]string{}, args...))
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SilenceErrors, root.SilenceUsage = true, true
	// Whatever fails before a command starts is a fault in the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitHeld
	}
	fmt.Fprintf(stderr, "sim: %v\n", err)
	if !started {
		fmt.Fprintf(stderr, "See %s --help.\n", cmd.CommandPath())
	}
	if _, bad := errors.AsType[sim.InputError](err); bad || !started {
		return exitBadInput
	}
	return exitFailed
}
