package cli

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/schema"
)

type configResult struct {
	Parties []string `json:"parties"`
	File    string   `json:"file,omitempty"`
	Config  string   `json:"config,omitempty"`
}

func (a *app) natsConfigCommand() *cobra.Command {
	var founders bool
	var out string
	var limitFlags []string
	cmd := &cobra.Command{
		Use:   "nats-config",
		Short: "Write the accounts for a NATS server or cluster of your own",
		Long: `Write the accounts, users and permissions that a NATS server needs, for every
party in the ledger. The file holds no secret, and says how to include it.
Write it again, and reload the servers, after each enrolment, removal or rekey,
with the same limits. The server must be nats-server ` + broker.OldestServer + ` or later.

Before the deployment first runs there is no ledger: use --founders.`,
		Example: `  ehrshare nats-config --founders --out /etc/nats/ehrshare.conf
  ehrshare nats-config --limit cloud.max_file=500GB --limit gm.max_file=20GB
  ehrshare nats-config --out /etc/nats/ehrshare.conf && nats-server --signal reload`,
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var limits []broker.Limit
			for _, text := range limitFlags {
				limit, err := broker.ParseLimit(text)
				if err != nil {
					return err
				}
				limits = append(limits, limit)
			}
			deployment, err := a.client.Deployment()
			if err != nil {
				return err
			}
			parties := deployment.Founders()
			if !founders {
				parties, err = a.enrolledParties(cmd.Context())
				if err != nil {
					return err
				}
			}
			config := broker.Config(deployment.Namespace(), parties, limits...)
			return a.writeConfig(config, each(parties, partyName), out)
		},
	}
	cmd.Flags().BoolVar(&founders, "founders", false, "admit only the ca, gm, cloud and first operator; this needs no broker")
	cmd.Flags().StringArrayVar(&limitFlags, "limit", nil, "a limit of the account gm or cloud, as `ACCOUNT.NAME=VALUE`: max_file, max_streams or max_consumers; repeatable")
	cmd.Flags().StringVarP(&out, "out", "o", "", "the `file` to write (default: standard output)")
	return cmd
}

// enrolledParties reads the parties from the ledger. If that fails, it does not fall
// back on the founders: such a file would lock everyone else out at the next reload.
func (a *app) enrolledParties(ctx context.Context) ([]schema.Party, error) {
	enrolled, err := a.client.Parties(ctx)
	if errors.Is(err, schema.ErrUnavailable) || errors.Is(err, schema.ErrUnauthenticated) {
		return nil, fmt.Errorf("%w; if the deployment has never run, use --founders", err)
	}
	if err != nil {
		return nil, err
	}
	var parties []schema.Party
	for _, p := range enrolled {
		parties = append(parties, schema.Party{Name: p.Name, Role: p.Role, NKey: p.NKey})
	}
	return parties, nil
}

func (a *app) writeConfig(config string, parties []string, out string) error {
	write := func(w io.Writer) error {
		_, err := io.WriteString(w, config)
		return err
	}
	switch {
	case namesFile(out):
		// Everyone may read the file, since the server may run as another user.
		if err := writeAtomically(out, 0o644, write); err != nil {
			return err
		}
		a.say("Wrote %s, which admits %s. Start or reload each NATS server.", out, list(parties))
		emit(&a.printer, configResult{Parties: parties, File: out})
	case a.json:
		emit(&a.printer, configResult{Parties: parties, Config: config})
	default:
		return write(a.stdout)
	}
	return nil
}
