package localnet

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// This file erases records and ends parties' keys, which takes more than one request.

// Erase has a holder or an operator erase records, and counts them. Like the command, it needs no running agent.
func (s *Network) Erase(ctx context.Context, by string, req schema.EraseRequest) (int64, error) {
	if by == deploy.Operator {
		return s.Operator.Node.Erase(ctx, req)
	}
	if s.Role(by) == "" {
		return 0, schema.ErrNotFound.Withf("no party named %q is enrolled; erase as the operator, and name the holder", by)
	}
	n, err := party.OpenShared(ctx, s.Settings(by))
	if err != nil {
		return 0, err
	}
	defer n.Close()
	return n.Erase(ctx, req)
}

// Uploads says what has become of each of a holder's uploads.
func (s *Network) Uploads(ctx context.Context, holder string) (all []schema.UploadState, err error) {
	for {
		page, err := party.CallNewer(ctx, s.Operator.Node, schema.OpUploads, schema.UploadsRequest{Holder: holder, After: len(all)})
		if len(page.Uploads) == 0 {
			return all, err
		}
		all = append(all, page.Uploads...)
	}
}

// pause stops a party's agent, which the end of its keys would crash. resume starts it again, if it was running.
func (s *Network) pause(name string) (resume func(context.Context) error) {
	_, service := s.Operator.Node.Deployment.Service(s.Role(name))
	if service || s.Role(name) == "" || !s.Running(name) {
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
	keys, err := deploy.NewKeys(fresh, new(s.Operator.Node.Folder.Manifest()), role, name)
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
	s.Operator.Node.Close()
	s.Operator.Node, err = party.OpenShared(ctx, s.Settings(name))
	return old, err
}
