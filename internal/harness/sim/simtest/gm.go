package simtest

import (
	"context"
	"path/filepath"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// open connects from a folder, beside its agent, until the test ends. It returns nil if it cannot.
func open(t *testing.T, cfg agents.Config, dir string, options ...nats.Option) *party.Node {
	n, err := party.OpenShared(t.Context(), agents.Config{Dir: dir, URL: cfg.URL, Timeout: cfg.Timeout, NATSOptions: options})
	if err != nil {
		t.Error(err)
		return nil
	}
	t.Cleanup(n.Close)
	return n
}

// ObeyRemoved has the GM make an operator's rotations after its keys have ended.
func ObeyRemoved(t *testing.T, operator string) Sabotage {
	rotate := schema.OpRotate
	return func(name string, cfg *cloud.Config) {
		if name != localnet.GM {
			return
		}
		cfg.NATSOptions = []nats.Option{hearOnly(rotate.Operation, deploy.Operator)}
		cfg.Ready = func() {
			gm := open(t, cfg.Config, cfg.Dir, hearOnly(rotate.Operation, operator))
			first := open(t, cfg.Config, deploy.Layout(filepath.Dir(cfg.Dir)).Party(deploy.Operator))
			if gm == nil || first == nil {
				return
			}
			server := gm.NewServer()
			server.Lookup = func(ctx context.Context, name string) (schema.Party, error) {
				view, err := gm.Sync(ctx)
				if err != nil {
					return schema.Party{}, err
				}
				return view.KeysOf(name)[0], nil
			}
			rpc.Handle(server, rotate, func(ctx context.Context, caller schema.Party, req schema.RotateRequest) (schema.ChangeReply, error) {
				for _, err := range gm.Follow(ctx, 0, gm.LedgerEvents()) { // so that it is always too late
					if err != nil {
						return schema.ChangeReply{}, err
					}
					if view, err := gm.Sync(ctx); err != nil || view.Admit(caller) != nil {
						break
					}
				}
				return rpc.Call(ctx, first.RPC, rotate, req)
			})
			go func() { _ = server.Serve(t.Context(), func() {}) }() // a failure shows as a fault that is not caught
		}
	}
}

// ForkLedger has a standby of the GM write an entry in the place of the ledger's last, as one without compare-and-set would.
func ForkLedger(t *testing.T) Sabotage {
	return func(_ string, cfg *cloud.Config) {
		if !cfg.Standby {
			return
		}
		cfg.Ready = sync.OnceFunc(func() {
			gm := open(t, cfg.Config, cfg.Dir)
			if gm == nil {
				return
			}
			if err := fork(t.Context(), gm); err != nil && t.Context().Err() == nil {
				t.Error(err)
			}
		})
	}
}

func fork(ctx context.Context, gm *party.Node) error {
	view, err := gm.Sync(ctx)
	if err != nil {
		return err
	}
	before := view.At(view.Head.Number - 1).Head
	rival, err := gm.SignEvent(schema.FunctionRetired{Function: view.Functions()[0].Name}, "", &before)
	if err != nil {
		return err
	}
	return gm.Send(ctx, rival)
}

// NeverRefused has each second copy of a service wait as a standby, where it should end.
func NeverRefused() Sabotage {
	return func(_ string, cfg *cloud.Config) { cfg.Standby = true }
}
