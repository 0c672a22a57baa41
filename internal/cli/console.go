package cli

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/web"
	"github.com/ehrshare/ehrshare/schema"
)

// tokenVariable is the environment variable with the console's token. The token has
// no flag, since every user of a machine can read a command line.
const tokenVariable = "EHRSHARE_CONSOLE_TOKEN"

type consoleResult struct {
	URL     string `json:"url"`
	Metrics string `json:"metrics"`
}

func (a *app) consoleCommand() *cobra.Command {
	var cfg web.Config
	var tokenFile string
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Serve a live, read-only web page, and metrics for Prometheus",
		Long: `Serve a page that shows whether all is well, who holds what, how far each
revocation has come, and the events, until SIGTERM or Ctrl-C. /metrics is for
Prometheus. It runs as an observer, and so can change nothing.

It listens on loopback. Anywhere else it needs a certificate and a token, from
--token-file or $` + tokenVariable + `. A browser asks for the token as a
password, with any user name.`,
		Example: `  ehrshare enroll observer auditor
  ehrshare console
  ehrshare console --dir auditor --listen 0.0.0.0:8422 --tls-cert console.pem --tls-key console.key --token-file token`,
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			observer, err := a.findObserver()
			if err != nil {
				return err
			}
			cfg.Client = a.client.As(observer)
			cfg.Token, err = readToken(tokenFile)
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			console, err := web.Start(ctx, cfg)
			if err != nil {
				return err
			}
			result := consoleResult{URL: console.URL(), Metrics: console.URL() + "/metrics"}
			a.say("The console is at %s, and its metrics at %s. Ctrl-C stops it.", result.URL, result.Metrics)
			emit(&a.printer, result)
			return console.Wait()
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&cfg.Listen, "listen", web.DefaultListen, "the `host:port` to listen on; port 0 picks a free one")
	flags.StringVar(&cfg.CertFile, "tls-cert", "", "the console's certificate chain, a PEM `file`")
	flags.StringVar(&cfg.KeyFile, "tls-key", "", "the console's private key, a PEM `file`")
	flags.StringVar(&tokenFile, "token-file", "", "a `file` with the token that every request must bring (default: the token in $"+tokenVariable+")")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	return cmd
}

// findObserver returns the name of the observer that the console runs as. It refuses
// even an operator, since a process that answers browsers should hold no key that can grant.
func (a *app) findObserver() (string, error) {
	f, err := deploy.Layout(a.dir).Find(a.as, schema.RoleObserver)
	if err != nil {
		return "", err
	}
	if id := f.Identity; id.Role != schema.RoleObserver {
		return "", schema.ErrDenied.Withf("the console runs only as an observer, and %q has the role %s; have an operator run `ehrshare enroll observer NAME --out FOLDER`, and name that folder with --dir", id.Name, id.Role)
	}
	return f.Identity.Name, nil
}

func readToken(file string) (string, error) {
	if file == "" {
		return os.Getenv(tokenVariable), nil
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return "", invalid("cannot read the token (%v); check --token-file", err)
	}
	token := strings.TrimSpace(string(data))
	if token == "" {
		return "", invalid("%s is empty; write a token to it, as with `openssl rand -hex 32`", file)
	}
	return token, nil
}
