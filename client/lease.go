package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// lease is a running holder or institution. The calls of one client share it, and
// the last of them frees its folder for other processes.
type lease struct {
	supervisor deploy.Supervisor[deploy.Agent]
	member     *deploy.Member[deploy.Agent]
	users      int // guarded by connections.mu
}

func (l *lease) stop() { l.supervisor.StopAll(errClosed) }

// borrow returns the running agent of a holder's or an institution's folder.
func (c *Client) borrow(ctx context.Context, f *party.Folder, role schema.Role) (agent deploy.Agent, release func(), err error) {
	if err := f.Need(role); err != nil {
		return agent, nil, err
	}
	o, cfg := c.open, cloud.Config{Config: c.settings(f)}
	o.mu.Lock()
	if o.closed {
		o.mu.Unlock()
		return agent, nil, errClosed
	}
	l := o.leases[f.Dir]
	if l == nil {
		l = &lease{}
		l.member = l.supervisor.Start(f.Dir, func(life context.Context, ready func(deploy.Agent)) error {
			return c.inTurn(life, f, cfg, ready)
		})
		o.leases[f.Dir] = l
	}
	l.users++
	o.mu.Unlock()

	release = sync.OnceFunc(func() {
		o.mu.Lock()
		l.users--
		last := l.users == 0
		if last {
			delete(o.leases, f.Dir)
		}
		o.mu.Unlock()
		if last {
			l.stop()
		}
	})
	if agent, err = l.member.Await(ctx); err != nil {
		release()
	}
	return agent, release, err
}

// inTurn runs an agent, and first waits if another process has its folder.
func (c *Client) inTurn(ctx context.Context, f *party.Folder, cfg cloud.Config, ready func(deploy.Agent)) error {
	var pause flow.Backoff
	request := deploy.FolderRequest{Dir: f.Dir}
	defer request.Withdraw()
	for deadline, told := time.Now().Add(cfg.Timeout), false; ; told = true {
		err := deploy.RunAgent(ctx, f.Identity.Role, cfg, ready)
		if !errors.Is(err, party.ErrLocked) || time.Now().After(deadline) {
			return err
		}
		request.Make()
		if !told {
			c.notice("Waiting for another process to finish with %s.", f.Dir)
		}
		if !pause.Wait(ctx) {
			return nil
		}
	}
}
