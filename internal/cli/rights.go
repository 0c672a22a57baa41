package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) grantCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "grant INSTITUTION FUNCTION",
		Short: "Let an institution compute a function",
		Long: `Let an institution compute a function on every record, stored or yet to come.
Granting a right that is held changes nothing.

Keys can be combined. A grant is refused if, with all that the institution holds
or once held, it would give away a single column. If its results would let a
column be read off, whole records be decoded or a revoked function be rebuilt,
a strict deployment refuses it, and any other warns.`,
		Example:           "  ehrshare grant lab risk\n  ehrshare grant registry age-only --force",
		Args:              takes(2, 2),
		ValidArgsFunction: a.completeFrom(institutionNames, functionNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			grant := a.client.Grant
			if force {
				grant = a.client.ForceGrant
			}
			g, err := grant(cmd.Context(), args[0], args[1])
			if err != nil {
				return err
			}
			a.describeGrant(g)
			return nil
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "grant it even if the guard refuses; the ledger records that")
	return cmd
}

func (a *app) describeGrant(g client.Grant) {
	emit(&a.printer, g)
	if g.Added {
		a.say("Granted %s to %s.", g.Function, g.Institution)
	} else {
		a.say("%s already holds %s.", g.Institution, g.Function)
	}
	if len(g.Exposes) > 0 {
		a.warn("%s can now work out %s for every patient; the ledger records that this was forced", g.Institution, list(g.Exposes))
	}
	for _, f := range g.Findings {
		if f.Kind != schema.FindingExposed {
			a.warn("%s", words.Finding(f))
		}
	}
	if g.SafePrecision != "" {
		a.warn("under a new name with a --precision of at least %s, %s would give none of this away; coarser is safer", g.SafePrecision, g.Function)
	}
	if g.Forced && len(g.Exposes) == 0 {
		a.warn("the ledger records that this was forced")
	}
}

type revokeResult struct {
	Version     uint64               `json:"version"`
	Revoked     []schema.Right       `json:"revoked"`
	Ineffective []schema.Ineffective `json:"ineffective"`
	Reencrypted bool                 `json:"reencrypted"`
}

func (a *app) revokeCommand() *cobra.Command {
	var req schema.RevokeRequest
	var all, wait bool
	var also []string
	cmd := &cobra.Command{
		Use:   "revoke INSTITUTION {FUNCTION... | --all}",
		Short: "Take rights away, also for the records already stored",
		Long: `Take rights away. Once this returns, the cloud refuses them. It then re-encrypts
every record in the background, after which the revoked keys open nothing, even
with a copy of the cloud's storage. All other rights work throughout.

The rights of one command cost one re-encryption. If any is not held, none is revoked.`,
		Example: `  ehrshare revoke lab risk --wait
  ehrshare revoke lab --all --reason "contract ended"
  ehrshare revoke lab risk --also insurer:risk`,
		Args: func(cmd *cobra.Command, args []string) error {
			if all {
				return takes(1, 1)(cmd, args)
			}
			return takes(2, unlimited)(cmd, args)
		},
		ValidArgsFunction: a.completeFrom(institutionNames, functionNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			if all {
				req.Institutions = args
			}
			req.Rights = each(args[1:], func(f string) schema.Right { return schema.Right{Institution: args[0], Function: f} })
			for _, text := range also {
				institution, function, _ := strings.Cut(text, ":")
				if function == "" {
					return invalid("--also takes INSTITUTION:FUNCTION, unlike %q", text)
				}
				req.Rights = append(req.Rights, schema.Right{Institution: institution, Function: function})
			}
			return a.revoke(cmd.Context(), req, wait)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&all, "all", false, "revoke every function that the institution holds")
	flags.StringArrayVar(&also, "also", nil, "another institution's right, as `INSTITUTION:FUNCTION`; repeatable")
	flags.StringVar(&req.Reason, "reason", "", "`text` for the ledger, which every party can read")
	flags.BoolVar(&wait, "wait", false, "return only when every record is re-encrypted")
	return cmd
}

func (a *app) revoke(ctx context.Context, req schema.RevokeRequest, wait bool) error {
	bumped, err := a.client.RevokeMany(ctx, req)
	if err != nil {
		return err
	}
	a.say("Revoked %s. The deployment is at version %d.", words.Rights(bumped.Revoked), bumped.Version)
	for _, i := range bumped.Ineffective {
		a.warn("this has no effect yet: %s can rebuild %s from %s; revoke those too", i.Institution, i.Function, list(i.Through))
	}
	err = a.reportReencryption(ctx, wait, "revocation")
	emit(&a.printer, revokeResult{
		Version:     bumped.Version,
		Revoked:     bumped.Revoked,
		Ineffective: orEmpty(bumped.Ineffective),
		Reencrypted: wait && err == nil,
	})
	return err
}

// reportReencryption waits for the re-encryption of a new version, or says that it goes on.
// change names what started the version, for the error if waiting fails.
func (a *app) reportReencryption(ctx context.Context, wait bool, change string) error {
	if !wait {
		a.say("Re-encryption goes on in the background; `ehrshare status --wait` follows it.")
		return nil
	}
	if err := a.awaitReencryption(ctx); err != nil {
		return fmt.Errorf("the %s holds, but %w", change, err)
	}
	a.say("Every record is re-encrypted, and the old ciphertexts are deleted.")
	return nil
}
