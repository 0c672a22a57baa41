// Package cli is the ehrshare command. Its flags, exit codes and JSON are
// described in docs/commands.md, and scripts depend on them.
package cli

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/system/terminal"
)

const defaultDir = "deployment"

// app is one run of the command: the flags that every command takes, and the
// client that is made from them.
type app struct {
	printer

	dir     string
	as      string
	url     string
	timeout time.Duration

	parsed bool           // the command line is valid, so a later error is not one of usage
	client *client.Client // made once the command line is parsed
	log    *slog.Logger   // nil except in serve
	bar    *terminal.Bar  // the progress of the work under way, if any
}

const overview = `ehrshare keeps patient records encrypted in a cloud that cannot read them. An
institution is granted a weighted sum of the columns and learns only that. Any
one right can be revoked, also for the records that are already stored.

Exit status:
  0  done                  3  refused              6  the folder is in use
  1  failed                4  try again            130  interrupted
  2  bad usage or input    5  damaged or forged state`

const tour = `  ehrshare init patients.csv --id patient --strict
  ehrshare serve &
  ehrshare enroll holder clinic
  ehrshare enroll institution lab
  ehrshare upload patients.csv --id patient --as clinic
  ehrshare function add risk age=0.0412 sbp=0.0187 intercept=-3 --precision 0.1
  ehrshare grant lab risk
  ehrshare compute risk --as lab
  ehrshare revoke lab risk --wait`

// Main runs one command and returns its exit status.
func Main(args []string, stdout, stderr io.Writer) int {
	a := &app{printer: printer{stdout: stdout, stderr: stderr}}
	root := a.root()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteC()
	if a.client != nil {
		_ = a.client.Close() // serve has already reported any error of its roles
	}
	if err != nil && !a.parsed {
		// Parsing may have failed before it reached --json.
		a.json = a.json || asksForJSON(args)
		err = badUsage(cmd, err)
	}
	return a.exit(cmp.Or(err, a.writeErr))
}

// root builds the tree of commands.
func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:           "ehrshare",
		Short:         "Share encrypted health records, one revocable function at a time",
		Long:          overview,
		Example:       tour,
		Version:       terminal.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmd.ValidateFlagGroups(); err != nil {
				return err
			}
			if a.timeout <= 0 {
				return invalid("--timeout must be above zero, as in 30s")
			}
			a.makeClient()
			a.parsed = true
			return nil
		},
	}
	flags := root.PersistentFlags()
	flags.StringVarP(&a.dir, "dir", "d", "", "the deployment's `folder`, or one party's own (default $EHRSHARE_DIR, or ./"+defaultDir+")")
	flags.StringVar(&a.as, "as", "", "the `party` to act as, where the folder holds several")
	flags.StringVar(&a.url, "url", "", "the broker's `address` (default $EHRSHARE_URL, or the one in deployment.json)")
	flags.DurationVar(&a.timeout, "timeout", party.DefaultTimeout, "how long to wait for a peer that does not answer")
	flags.BoolVar(&a.json, "json", false, "print JSON, one object to a line")
	_ = root.MarkPersistentFlagDirname("dir") // these fail only for a flag that does not exist
	_ = root.RegisterFlagCompletionFunc("as", a.completeLocalParties)

	cobra.EnableCommandSorting = false
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Deploy:", a.initCommand(), a.serveCommand(), a.keygenCommand(), a.natsConfigCommand())
	group("Manage rights:", a.enrollCommand(), a.removeCommand(), a.functionCommand(), a.grantCommand(), a.revokeCommand(), a.rotateCommand(), a.strictCommand())
	group("Use records:", a.uploadCommand(), a.uploadsCommand(), a.eraseCommand(), a.computeCommand())
	group("Inspect:", a.statusCommand(), a.whoamiCommand(), a.watchCommand(), a.consoleCommand(), a.auditCommand(), a.verifyCommand(), a.explainCommand())
	return root
}

// makeClient makes the client that the flags and the environment describe.
func (a *app) makeClient() {
	a.dir = cmp.Or(a.dir, os.Getenv("EHRSHARE_DIR"), defaultDir)
	a.url = cmp.Or(a.url, os.Getenv("EHRSHARE_URL"))
	a.client = client.New(client.Config{
		Dir:     a.dir,
		URL:     a.url,
		Timeout: a.timeout,
		Logger:  a.log,
		Notice: func(text string) {
			if a.bar != nil {
				a.bar.Clear()
			}
			a.tell("%s", text)
		},
		Progress: func(done, total int64) {
			if a.bar != nil {
				a.bar.Set(done, total)
			}
		},
	}).As(a.as)
}

// withBar runs work, and meanwhile shows the client's progress in a bar.
func (a *app) withBar(label string, work func() error) error {
	a.bar = terminal.NewBar(a.stderr, label)
	defer a.bar.Close()
	return work()
}

// interruptible returns a context that ends at Ctrl-C or SIGTERM, so that a
// command can clean up before it exits. A second signal ends the process at once.
// Commands that have nothing to clean up do without it, and are simply killed.
func interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
