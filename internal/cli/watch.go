package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

func (a *app) watchCommand() *cobra.Command {
	var durable string
	var kinds []string
	var fromNow, stored, forget bool
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print the events as they happen",
		Long: `Print the deployment's events in order, from the first, and wait for more. Each is
checked against its sender's signature; one that fails is reported on standard
error instead. Watching delays nobody.`,
		Example: `  ehrshare watch --from-now
  ehrshare watch --kind version-bumped,reencryption-completed --json
  ehrshare watch --as auditor --durable siem --json >> events.jsonl`,
		Args:              takes(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := a.client.EventsConfig()
			if err != nil {
				return err
			}
			cfg.FromNow = fromNow
			cfg.Durable = durable
			cfg.Kinds = each(kinds, func(k string) schema.Kind { return schema.Kind(k) })
			switch {
			case forget && cfg.Durable == "":
				return invalid("name the position to forget with --durable")
			case forget:
				return events.Forget(cmd.Context(), cfg)
			}
			return a.watch(cmd.Context(), cfg, stored)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&kinds, "kind", nil, "print only these `kinds` of event")
	flags.BoolVar(&fromNow, "from-now", false, "skip the events that are already stored")
	flags.BoolVar(&stored, "stored", false, "stop after the events that are already stored")
	flags.StringVar(&durable, "durable", "", "resume where the last watch of this `name` stopped")
	flags.BoolVar(&forget, "forget", false, "remove the position kept under --durable, and stop")
	cmd.MarkFlagsMutuallyExclusive("stored", "from-now")
	cmd.MarkFlagsMutuallyExclusive("stored", "durable")
	allKinds := each(schema.EventTypes(), func(t schema.EventType) string { return string(t.Zero.Kind()) })
	_ = cmd.RegisterFlagCompletionFunc("kind", cobra.FixedCompletions(allKinds, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func (a *app) watch(ctx context.Context, cfg events.Config, stored bool) error {
	cfg.Rejected = func(position uint64, problem error) {
		a.warn("rejected the message at position %d: %v", position, problem)
		if a.json {
			_ = writeJSON(a.stderr, map[string]client.Rejection{"rejected": {Position: position, Problem: problem.Error()}})
		}
	}
	sub, err := events.Subscribe(ctx, cfg)
	if err != nil {
		return err
	}
	defer sub.Close()
	stream := sub.Stored(ctx)
	if !stored {
		live, stop := interruptible(ctx)
		defer stop()
		stream = sub.All(live)
	}
	for event, err := range stream {
		if err != nil {
			return err
		}
		a.say("%s  %-22s  %s", formatTime(event.Time), event.Kind, event.Summary())
		emit(&a.printer, event)
		if a.writeErr != nil {
			// The event was not printed. Leaving the loop here has a durable watch get it again.
			break
		}
	}
	return nil
}
