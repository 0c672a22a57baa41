package localnet

import (
	"context"
	"iter"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/schema"
)

// This file takes work to a running holder or institution, in this process or in another.

// agent is what a holder or an institution can be asked to do. It is a local or a remote.
type agent interface {
	upload(ctx context.Context, name string, records iter.Seq2[schema.Record, error], o eh.Options) (eh.Outcome, error)
	compute(ctx context.Context, function string, q mi.Query, each func(mi.Batch) error) (cursor string, err error)
	updateKeys(ctx context.Context) error
}

// local is a holder or an institution in this process.
type local deploy.Agent

func (l local) upload(ctx context.Context, name string, records iter.Seq2[schema.Record, error], o eh.Options) (eh.Outcome, error) {
	return l.Holder.UploadWith(ctx, name, records, o)
}

func (l local) compute(ctx context.Context, function string, q mi.Query, each func(mi.Batch) error) (string, error) {
	return ops.Compute(ctx, l.Institution, function, q, each)
}

func (l local) updateKeys(ctx context.Context) error { return l.Institution.UpdateKeys(ctx) }

// ask has a running holder or institution do some work, which ends if the agent does.
func (s *Network) ask(ctx context.Context, name string, work func(context.Context, agent) error) error {
	m := s.members.Find(name)
	if m == nil {
		return errStopped
	}
	running, err := m.Await(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	unwatch := context.AfterFunc(m.Life, cancel)
	defer unwatch()
	err = work(ctx, running.agent)
	if err != nil && m.Life.Err() != nil {
		return context.Cause(m.Life)
	}
	return err
}

// UploadWith has a holder encrypt and store records, as eh.Holder.UploadWith does.
func (s *Network) UploadWith(ctx context.Context, holder, name string, records iter.Seq2[schema.Record, error], o eh.Options) (outcome eh.Outcome, err error) {
	err = s.ask(ctx, holder, func(ctx context.Context, a agent) (err error) {
		outcome, err = a.upload(ctx, name, records, o)
		return err
	})
	return outcome, err
}

// ComputeSome has an institution compute a function, as ops.Compute does.
func (s *Network) ComputeSome(ctx context.Context, right schema.Right, q mi.Query, each func(mi.Batch) error) (cursor string, err error) {
	err = s.ask(ctx, right.Institution, func(ctx context.Context, a agent) (err error) {
		cursor, err = a.compute(ctx, right.Function, q, each)
		return err
	})
	return cursor, err
}

// UpdateKeys returns once an institution's keys are current and in its folder.
func (s *Network) UpdateKeys(ctx context.Context, institution string) error {
	return s.ask(ctx, institution, func(ctx context.Context, a agent) error { return a.updateKeys(ctx) })
}

// Holder returns a holder of the network, for ops.Upload.
func (s *Network) Holder(name string) ops.Holder {
	return func(ctx context.Context, upload string, records iter.Seq2[schema.Record, error], o eh.Options) (eh.Outcome, error) {
		return s.UploadWith(ctx, name, upload, records, o)
	}
}
