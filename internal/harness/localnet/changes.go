package localnet

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the operations that concern the network's own members and folders.
// For every other, use Network.Operator or Network.As.

// As lets a party carry out operations. Like the command, it needs no running agent.
func (s *Network) As(ctx context.Context, name string, do func(ops.Actor) error) error {
	if name == deploy.Operator {
		return do(s.Operator)
	}
	actor, err := ops.Connect(ctx, s.Settings(name))
	if err != nil {
		return err
	}
	defer actor.Close()
	return do(actor)
}

// Erase has a holder or an operator erase records, and counts them.
func (s *Network) Erase(ctx context.Context, by string, req schema.EraseRequest) (erased int64, err error) {
	if by != deploy.Operator && s.Role(by) == "" {
		return 0, schema.ErrNotFound.Withf("no party named %q is enrolled; erase as the operator, and name the holder", by)
	}
	err = s.As(ctx, by, func(actor ops.Actor) (err error) {
		reply, err := actor.Erase(ctx, req)
		erased = reply.Erased
		return err
	})
	return erased, err
}

// pause stops a party's agent, which the end of its keys would crash. resume starts it again, if it was running.
func (s *Network) pause(name string) (resume func(context.Context) error) {
	role := s.Role(name)
	_, service := s.Operator.Node.Deployment.Service(role)
	if service || role == "" || !s.Running(name) {
		return func(context.Context) error { return nil }
	}
	s.Stop(name)
	return func(ctx context.Context) error { return s.Start(ctx, name) }
}

// Remove stops a party and shuts it out. Its folder stays where it is.
func (s *Network) Remove(ctx context.Context, name string) error {
	resume := s.pause(name)
	if _, err := s.Operator.Remove(ctx, name); err != nil {
		return errors.Join(err, resume(ctx))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removed[name] = s.roles[name]
	delete(s.roles, name)
	return nil
}

// Rekey puts a folder with new keys in the place of a party's, and returns the settings
// of the old one, which it moves aside. The first operator's rekey must overlap no other call.
func (s *Network) Rekey(ctx context.Context, name string) (old agents.Config, err error) {
	role := s.Role(name)
	if role == "" {
		return old, schema.ErrNotFound.Withf("no party named %q is enrolled; enrol it first", name)
	}
	aside, err := os.MkdirTemp(string(s.Layout), "rekey-")
	if err != nil {
		return old, err
	}
	fresh := filepath.Join(aside, "new")
	manifest := s.Operator.Node.Folder.Manifest()
	keys, err := deploy.NewKeys(fresh, &manifest, role, name)
	if err != nil {
		return old, err
	}
	resume := s.pause(name)
	if _, err := s.Operator.Rekey(ctx, keys); err != nil {
		return old, errors.Join(err, resume(ctx))
	}
	old = s.Settings(name)
	old.Dir = filepath.Join(aside, "old")
	if err := errors.Join(os.Rename(s.Layout.Party(name), old.Dir), os.Rename(fresh, s.Layout.Party(name))); err != nil {
		return old, err
	}
	if name != deploy.Operator {
		return old, resume(ctx)
	}
	s.Operator.Close()
	s.Operator, err = ops.Connect(ctx, s.Settings(name))
	return old, err
}
