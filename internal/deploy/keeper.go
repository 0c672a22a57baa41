package deploy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// KeepRunning is RunAgent for `serve`. It keeps trying while the broker is not up yet,
// and an institution leaves its folder free between updates. cfg needs a Logger.
func KeepRunning(ctx context.Context, p schema.Party, cfg cloud.Config, ready func(Agent)) error {
	var pause flow.Backoff
	for {
		var err error
		if p.Role == schema.RoleInstitution {
			cfg.Ready = func() { ready(Agent{}) }
			err = keepKeys(ctx, cfg.Config)
		} else {
			err = RunAgent(ctx, p.Role, cfg, ready)
		}
		if err == nil {
			cfg.Logger.Debug("drained", "party", p.Name)
			return nil
		}
		if !errors.Is(err, schema.ErrUnavailable) || party.Fatal(err) {
			return fmt.Errorf("the %s stopped: %w", p.Role, err)
		}
		cfg.Logger.Warn("cannot start yet; still trying", "party", p.Name, "error", err)
		if !pause.Wait(ctx) {
			return nil
		}
	}
}

// keepKeys keeps an institution's keys current until ctx ends. It claims the
// folder only while it updates them, and gives way to a `compute` that asks for it.
func keepKeys(ctx context.Context, cfg agents.Config) error {
	claim := filepath.Join(cfg.Dir, serveDir)
	if err := os.MkdirAll(claim, 0o700); err != nil {
		return err
	}
	unlock, err := party.LockFolder(claim)
	if err != nil {
		return err
	}
	defer unlock()
	n, err := party.OpenShared(ctx, cfg, schema.RoleInstitution)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer n.Close()

	// The keys need an update only if the version or the institution's grants have changed.
	type state struct {
		version uint64
		grants  int
	}
	var reached state
	changes := []string{n.LedgerEvents()}
	return party.Stopped(ctx, n.Reconcile(ctx, "update the keys", flow.NewSignal(), changes, func(ctx context.Context) error {
		view, err := n.Sync(ctx)
		if err != nil {
			return err
		}
		now := state{view.Version, len(view.TenuresOf(n.Identity.Name))}
		if now == reached {
			return nil
		}
		done, err := updateKeys(ctx, cfg)
		if !done {
			return err
		}
		n.Log.Info("keys are current", "version", now.version)
		if reached == (state{}) {
			n.Ready()
		}
		reached = now
		return nil
	}))
}

// updateKeys locks the folder until the keys are current, or another process asks for it.
func updateKeys(ctx context.Context, cfg agents.Config) (done bool, err error) {
	if requested(cfg.Dir) {
		return false, nil
	}
	turn, giveWay := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer giveWay()
	watching.Go(func() {
		defer giveWay()
		for flow.Sleep(turn, requestPoll) {
			if requested(cfg.Dir) {
				return
			}
		}
	})
	institution, err := mi.Start(turn, agents.Config{Dir: cfg.Dir, URL: cfg.URL, Timeout: cfg.Timeout, NATSOptions: cfg.NATSOptions})
	if err == nil {
		defer institution.Close()
		err = institution.UpdateKeys(turn)
	}
	return err == nil, party.Stopped(turn, err)
}
