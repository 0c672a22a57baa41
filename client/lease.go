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
	users      int // guarded by shared.mu
}

func (l *lease) stop() { l.supervisor.StopAll(errClosed) }

// borrow returns the running agent of a holder's or an institution's folder. Call release when done with it.
func (c *Client) borrow(ctx context.Context, folder *party.Folder, role schema.Role) (agent deploy.Agent, release func(), err error) {
	if err := folder.Need(role); err != nil {
		return deploy.Agent{}, nil, err
	}
	cfg := cloud.Config{Config: c.settings(folder)}
	l, err := c.shared.takeLease(folder.Dir, func(life context.Context, ready func(deploy.Agent)) error {
		return c.runWhenFree(life, role, cfg, ready)
	})
	if err != nil {
		return deploy.Agent{}, nil, err
	}
	release = sync.OnceFunc(func() { c.shared.returnLease(folder.Dir, l) })
	agent, err = l.member.Await(ctx)
	if err != nil {
		release()
		return deploy.Agent{}, nil, err
	}
	return agent, release, nil
}

// takeLease adds a user to a folder's lease. For the first, it starts the agent with run.
func (s *shared) takeLease(dir string, run func(life context.Context, ready func(deploy.Agent)) error) (*lease, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errClosed
	}
	l := s.leases[dir]
	if l == nil {
		l = &lease{}
		l.member = l.supervisor.Start(dir, run)
		s.leases[dir] = l
	}
	l.users++
	return l, nil
}

// returnLease takes a user off a lease, and stops the agent after the last.
func (s *shared) returnLease(dir string, l *lease) {
	s.mu.Lock()
	l.users--
	last := l.users == 0
	if last {
		delete(s.leases, dir)
	}
	s.mu.Unlock()
	if last {
		l.stop()
	}
}

// runWhenFree runs an agent, and first waits if another process has its folder.
func (c *Client) runWhenFree(ctx context.Context, role schema.Role, cfg cloud.Config, ready func(deploy.Agent)) error {
	request := deploy.FolderRequest{Dir: cfg.Dir}
	defer request.Withdraw()
	announceWait := sync.OnceFunc(func() { c.notice("Waiting for another process to finish with %s.", cfg.Dir) })
	deadline := time.Now().Add(cfg.Timeout)
	var pause flow.Backoff
	for {
		err := deploy.RunAgent(ctx, role, cfg, ready)
		if !errors.Is(err, party.ErrLocked) || time.Now().After(deadline) {
			return err
		}
		request.Make()
		announceWait()
		if !pause.Wait(ctx) {
			return nil
		}
	}
}
