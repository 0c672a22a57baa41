package cli

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) serveCommand() *cobra.Command {
	var o client.ServeOptions
	var level, maxStore string
	var quotas []string
	cmd := &cobra.Command{
		Use:   "serve [ROLE...]",
		Short: "Run the whole deployment, or some of its roles",
		Long: `Run until SIGTERM or Ctrl-C, then finish the requests under way and stop. The log
goes to standard error, and says "serving" once everything is at work.

In a deployment's folder the default is the broker, ca, gm and cloud. In a
party's own folder it is that party's role. The roles are:

  broker       the embedded NATS server; it needs only deployment.json
  ca, gm       the central authority and the group manager
  cloud        storage, with workers of its own
  worker       more hands for re-encryption
  institution  updates keys as rights change, which "compute" otherwise does first

The broker listens on loopback, at the port of the deployment's address.
Anywhere else it needs --listen and a certificate.

The cloud refuses an upload while there is still room to re-encrypt what is stored,
so uploads can fill a little under half of the limit. "status" shows the room left.

A second copy of the ca, the gm or the cloud is refused. With --standby it waits
instead, and takes over when the one at work stops answering.`,
		Example: `  ehrshare serve
  ehrshare serve --max-store 500GB --quota 20GB --quota north=100GB
  ehrshare serve broker --listen 0.0.0.0:4222 --tls-cert broker.pem --tls-key broker.key
  ehrshare serve ca gm cloud                  # on a NATS server of your own
  ehrshare serve --dir /var/lib/ehrshare/ca --json
  ehrshare serve --dir copy-of-gm --standby
  ehrshare serve worker --as worker-1 --workers 8`,
		ValidArgsFunction: cobra.FixedCompletions(each(deploy.ServedRoles, roleName), cobra.ShellCompDirectiveNoFileComp),
		RunE: func(cmd *cobra.Command, roles []string) error {
			o.Roles = each(roles, func(name string) schema.Role { return schema.Role(name) })
			if o.Workers < 0 {
				return invalid("--workers must be above 0, or 0 for a cloud that leaves re-encryption to others")
			}
			if o.PurgeWithin <= 0 {
				return invalid("--purge-within must be above zero, as in 24h")
			}
			if o.Workers == 0 && cmd.Flags().Changed("workers") {
				o.Workers = -1 // ServeOptions takes 0 for the default, and a negative number for none
			}
			var err error
			if cmd.Flags().Changed("max-store") {
				o.MaxStore, err = parseSize("--max-store", maxStore)
				if err != nil {
					return err
				}
			}
			o.Quota, o.Quotas, err = parseQuotas(quotas)
			if err != nil {
				return err
			}
			return a.serve(cmd.Context(), o, level)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Listen, "listen", "", "the `host:port` on which the broker listens")
	flags.StringVar(&o.CertFile, "tls-cert", "", "the broker's certificate chain, a PEM `file`")
	flags.StringVar(&o.KeyFile, "tls-key", "", "the broker's private key, a PEM `file`")
	flags.IntVar(&o.Workers, "workers", 0, "cores that the cloud or a worker gives to re-encryption; 0 leaves it to other workers (default: all)")
	flags.DurationVar(&o.PurgeWithin, "purge-within", 24*time.Hour, "how long the cloud lets erased records wait for a re-encryption before it starts one")
	flags.StringVar(&maxStore, "max-store", "", "the `size` that the cloud lets the deployment take on the broker, as in 500GB (default: the broker's limit)")
	flags.StringArrayVar(&quotas, "quota", nil, "the `size` that the cloud lets each holder store, or NAME=SIZE for one; repeatable")
	flags.BoolVar(&o.Standby, "standby", false, "wait while another copy of the ca, gm or cloud is at work, and then take over")
	flags.StringVar(&level, "log-level", "info", "the lowest `level` to log: debug, info, warn or error")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	return cmd
}

func (a *app) serve(ctx context.Context, o client.ServeOptions, logLevel string) error {
	var level slog.Level
	if level.UnmarshalText([]byte(logLevel)) != nil {
		return invalid("--log-level is debug, info, warn or error, not %q", logLevel)
	}
	options := &slog.HandlerOptions{Level: level}
	if a.json {
		a.log = slog.New(slog.NewJSONHandler(jsonEscaper{a.stderr}, options))
	} else {
		a.log = slog.New(slog.NewTextHandler(a.stderr, options))
	}
	a.makeClient() // the first client was made before there was a log
	ctx, stop := interruptible(ctx)
	defer stop()
	server, err := a.client.Serve(ctx, o)
	if errors.Is(err, context.Canceled) {
		return nil
	}
	if err != nil {
		return err
	}
	return server.Wait()
}
