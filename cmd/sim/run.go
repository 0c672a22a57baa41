package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/scenario"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/system/terminal"
)

const maxWorkers = 64

type runner func(ctx context.Context, args []string, o sim.Options) error

// simulate gives a command the flags that every run takes, and has it call run with them.
// Further flags are for the options that more sets.
func simulate(cmd *cobra.Command, timeout time.Duration, run runner, more ...func(*pflag.FlagSet, *sim.Options)) *cobra.Command {
	var o sim.Options
	flags := cmd.Flags()
	flags.StringVar(&o.Out, "out", "", "`folder` for result files, metrics, events.jsonl, report.html and agents.log")
	flags.BoolVar(&o.Processes, "processes", false, "run each agent and broker as its own OS process")
	flags.BoolVar(&o.Cluster, "cluster", false, "run three brokers, with three replicas")
	flags.IntVar(&o.Workers, "workers", 0, "re-encrypt with `N` workers, with --processes in N processes (default: one for each core, in the cloud)")
	flags.DurationVar(&o.Timeout, "timeout", timeout, "how long to wait for an agent")
	asJSON := flags.Bool("json", false, "print each run's verdicts and totals as one line of JSON, and all else to standard error")
	for _, add := range more {
		add(flags, &o)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case o.Workers < 0 || o.Workers > maxWorkers || o.Workers == 0 && flags.Changed("workers"):
			return sim.BadInput(fmt.Errorf("--workers is from 1 to %d", maxWorkers))
		case o.Timeout <= 0 || o.Pace < 0:
			return sim.BadInput(errors.New("--timeout and --pace take a positive duration, such as 30s"))
		}
		o.Stdin, o.Stdout, o.Stderr = cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr()
		// A run can be over before its page has opened. A script says for itself whether to wait.
		if o.Live && !flags.Changed("keep-open") {
			o.KeepOpen = terminal.Terminal(o.Stdout)
		}
		if *asJSON {
			var mu sync.Mutex // seeds are played side by side
			encoder := json.NewEncoder(o.Stdout)
			o.Stdout, o.Summarise = o.Stderr, func(s sim.Summary) {
				mu.Lock()
				defer mu.Unlock()
				_ = encoder.Encode(s) // nobody is left to tell
			}
		}
		return run(cmd.Context(), args, o)
	}
	return cmd
}

// watchFlags are for a single run.
func watchFlags(flags *pflag.FlagSet, o *sim.Options) {
	flags.StringVar(&o.Dir, "dir", "", "keep the deployment in this new `folder` (default: a temporary one)")
	flags.DurationVar(&o.Pace, "pace", 0, "wait this long before each step, and print how to attach a consumer")
	flags.BoolVar(&o.Pause, "pause", false, "print how to attach a consumer, and wait for Enter before the first step")
	flags.BoolVar(&o.KeepOpen, "keep-open", false, "print how to attach a consumer, and keep the deployment up until interrupted")
	flags.BoolVar(&o.Live, "live", false, "serve the console's web page for the run; on a terminal, this also keeps it open")
	flags.Func("listen", "with --live, the `host:port` on loopback (default: a free port)", func(address string) error {
		host, _, err := net.SplitHostPort(address)
		if err != nil || !party.Loopback(host) {
			return errors.New("give a port on loopback, as in 127.0.0.1:8422; for other machines, run `ehrshare console` with the observer's folder")
		}
		o.Live, o.Listen = true, address
		return nil
	})
}

// fileFlags are for a scenario that the user has written.
func fileFlags(flags *pflag.FlagSet, o *sim.Options) {
	o.Vars = map[string]string{}
	flags.Func("set", "give one of the scenario's vars another value, as `name=value`", func(text string) error {
		name, value, err := cutSetting(text)
		o.Vars[name] = value
		return err
	})
	flags.BoolVar(&o.AllowRun, "allow-run", false, "let the scenario start the programs that its agents name")
}

func cutSetting(text string) (name, value string, err error) {
	if name, value, _ = strings.Cut(text, "="); name == "" || value == "" {
		err = errors.New("write it as name=value")
	}
	return name, value, err
}

func oneScenario(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("%s takes one scenario file", cmd.Name())
	}
	return nil
}

func builtInCommand() *cobra.Command {
	return simulate(&cobra.Command{
		Use:   "sim",
		Short: "Simulate an ehrshare deployment and check it against the plaintext",
		Long: `sim starts a broker and all five agents on this machine, with real cryptography,
and checks every result against the plaintext. With no command it plays the
built-in scenario on synthetic data.

The exit status is 0 if every check held, 1 if one failed, and 2 for bad input.`,
		Example: `  sim --out out
  sim run examples/scenarios/revoke-one-function.yaml
  sim random --seed 1 --steps 60 --faults --processes`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("no command is named %q; a scenario is played with sim run FILE", args[0])
			}
			return nil
		},
	}, sim.DefaultTimeout, func(ctx context.Context, _ []string, o sim.Options) error { return scenario.RunBuiltIn(ctx, o) }, watchFlags)
}

func runCommand() *cobra.Command {
	return simulate(&cobra.Command{
		Use:   "run FILE",
		Short: "Play a scenario file",
		Long: `Play a scenario file. All of it, and every table that it names, is checked first.

  name: tumour-scores
  data: {id: patient}
  functions:
    size: {weights: {radius: 0.5, area: 0.002}, intercept: -3}
  steps:
    - upload: {holder: clinic, file: tumours.csv}
    - grant: {institution: lab, function: size}
    - compute: {institution: lab, function: size, out: size.csv}
    - revoke: {institution: lab, function: size}
    - compute: {institution: lab, function: size, expect: denied}

docs/simulator.md has every step and key, and docs/studies.md has variables,
workloads, slow links, behaviours and metrics.`,
		Example: "  sim run examples/scenarios/revoke-one-function.yaml --out out",
		Args:    oneScenario,
	}, sim.DefaultTimeout, func(ctx context.Context, args []string, o sim.Options) error { return scenario.Run(ctx, args[0], o) }, watchFlags, fileFlags)
}

// childCommand is what --processes runs for each agent and broker.
func childCommand() *cobra.Command {
	return &cobra.Command{
		Use: localnet.ChildCommand, Hidden: true, DisableFlagParsing: true,
		RunE: func(*cobra.Command, []string) error { return localnet.ServeChild() },
	}
}
