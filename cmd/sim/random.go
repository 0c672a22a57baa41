package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/spf13/cobra"

	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/random"
)

// randomTimeout is shorter than a scenario's: keys are small here, and a hang is a finding.
const randomTimeout = 2 * time.Minute

func randomCommand() *cobra.Command {
	var (
		seed                   uint64
		steps, seeds, parallel int
		size                   random.Size
		faults                 bool
		saved                  string
	)
	cmd := &cobra.Command{
		Use:   "random",
		Short: "Play a random history of overlapping steps, and check it against a plaintext model",
		Long: `Play a random history of overlapping uploads, updates, erasures, grants,
revocations, removals, rekeys and computations, and check it against a plaintext
model. The seed fixes the plan, never a key.
A plan that fails is saved, and --plan plays it again.`,
		Example: `  sim random --seed 1 --steps 60 --faults --processes
  sim random --seed 1 --seeds 200 --parallel 4 --faults --out failures
  sim random --institutions 200 --functions 20 --holders 50 --steps 200`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.Uint64Var(&seed, "seed", 0, "fixes the plan (default: a new one)")
	flags.IntVar(&steps, "steps", 60, "how many steps follow the opening uploads and grants")
	flags.BoolVar(&faults, "faults", false, "add restarts, bad and slow links, second copies of services, and at the end a burst of revocations, a slow transfer, or a full or damaged store")
	flags.IntVar(&size.Institutions, "institutions", 5, "how many institutions")
	flags.IntVar(&size.Functions, "functions", 3, "how many functions")
	flags.IntVar(&size.Holders, "holders", 3, "how many holders")
	flags.IntVar(&seeds, "seeds", 1, "play this many seeds, counting up from --seed, with one line for each")
	flags.IntVar(&parallel, "parallel", 2, "how many of --seeds to play at once")
	flags.StringVar(&saved, "plan", "", "play this saved plan.json `file`")
	simulate(cmd, randomTimeout, func(ctx context.Context, _ []string, o sim.Options) error {
		if !flags.Changed("seed") {
			seed = rand.Uint64N(1e9)
		}
		generate := func(seed uint64) (*random.Plan, error) {
			if saved != "" {
				return random.ReadPlan(saved)
			}
			return random.Generate(seed, steps, size, faults)
		}
		plan, err := generate(seed)
		switch {
		case err != nil:
			return sim.BadInput(err)
		case seeds < 1 || parallel < 1:
			return sim.BadInput(errors.New("--seeds and --parallel are at least 1"))
		case seeds > 1:
			return random.Sweep(ctx, seed, seeds, parallel, generate, o)
		}
		return random.Run(ctx, plan, o)
	}, watchFlags)
	for _, other := range []string{"seed", "seeds", "steps", "faults", "institutions", "functions", "holders"} {
		cmd.MarkFlagsMutuallyExclusive("plan", other)
	}
	for _, other := range []string{"dir", "pause", "keep-open", "live", "listen"} {
		cmd.MarkFlagsMutuallyExclusive("seeds", other)
	}
	return cmd
}
