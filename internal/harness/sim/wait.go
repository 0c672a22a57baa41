package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/system/terminal"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Patience is how long work may stand still. It outlasts the agents' own timeout,
// whose errors name the peer that is at fault.
func (s *Simulation) Patience() time.Duration { return s.Options.Timeout * 3 / 2 }

// Work runs long work under a progress bar, and ends it if it stands still.
func (s *Simulation) Work(ctx context.Context, label string, work func(ctx context.Context, progress func(done, total int)) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(s.Patience(), func() {
		cancel(fmt.Errorf("%s made no progress for %s; see %s, which --out writes, or raise --timeout", label, s.Patience(), logFile))
	})
	defer watchdog.Stop()
	bar := terminal.NewBar(s.Options.Stderr, label)
	defer bar.Close()
	if err := work(ctx, func(done, total int) {
		watchdog.Reset(s.Patience())
		bar.Set(int64(done), int64(total))
	}); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

// Pace makes the pause before a step.
func (s *Simulation) Pace(ctx context.Context) error {
	flow.Sleep(ctx, s.Options.Pace)
	return ctx.Err()
}

// FetchKeys returns once an institution's keys are current and in its folder.
func (s *Simulation) FetchKeys(ctx context.Context, institution string) error {
	return s.Work(ctx, "fetching the keys of "+institution, func(ctx context.Context, _ func(done, total int)) error {
		return s.Network.UpdateKeys(ctx, institution)
	})
}

// Reencrypted returns once no batch is behind a version.
func (s *Simulation) Reencrypted(ctx context.Context, version uint64) error {
	var failing string
	err := s.Work(ctx, "re-encryption", func(ctx context.Context, progress func(done, total int)) error {
		return s.Network.Operator.WaitReencrypted(ctx, version, func(event schema.Event) {
			switch event := event.(type) {
			case schema.ReencryptionProgress:
				progress(event.Done, event.Total)
			case schema.ReencryptionFailing:
				failing = fmt.Sprintf(" (batch %d keeps failing: %s)", event.Batch, event.Problem)
			}
		})
	})
	if err != nil {
		return fmt.Errorf("%w%s", err, failing)
	}
	return nil
}

// Storage opens the cloud's storage for reading. Close it afterwards.
func (s *Simulation) Storage(ctx context.Context) (*keptkey.Storage, error) {
	return keptkey.OpenStorage(ctx, s.Network.Direct(localnet.Cloud))
}

// CheckStorage looks behind the cloud's word that re-encryption to a version is complete.
func (s *Simulation) CheckStorage(ctx context.Context, version uint64) error {
	storage, err := s.Storage(ctx)
	if err != nil {
		return err
	}
	defer storage.Close()
	batches, err := storage.States(ctx)
	if err != nil {
		return err
	}
	var stored, behind, kept int
	for _, batch := range batches {
		if batch.Left == 0 {
			continue
		}
		stored++
		at, err := storage.Store.Locate(ctx, batch.Number, batch.Origin)
		if err != nil {
			return err
		}
		if at.Version < version {
			behind++
		}
	}
	for old := uint64(1); old < version; old++ {
		if _, err := storage.Store.Bucket(ctx, old); err == nil {
			kept++
		} else if !errors.Is(err, streams.ErrMissing) {
			return err
		}
	}
	s.Verdict("re-encryption is complete", behind+kept == 0, fmt.Sprintf("%d of %s at version %d; %d of %s deleted",
		stored-behind, words.Count(stored, "batch"), version, int(version)-1-kept, words.Count(version-1, "older version")))
	return nil
}
