// Package checks tries a deployment in ways that its honest parties never would: with a key
// or a folder that was kept, by asking the cloud directly, and by searching its storage.
// Scenarios and random histories share these checks, and decide only when to make them.
package checks

import (
	"context"
	"errors"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Target is what a direct read asks for. To show that a right is enforced, it must be
// what the cloud would serve if the right were held: a batch that counts, at the current revision.
type Target struct{ Batch, Revision int }

// FindTarget takes the first batch that counts from the catalog, or batch 1 if none does.
func FindTarget(ctx context.Context, storage *keptkey.Storage) (Target, error) {
	_, revision, err := storage.Counts(ctx)
	if err != nil {
		return Target{}, err
	}
	batches, err := storage.States(ctx)
	for _, batch := range batches {
		if batch.Served() {
			return Target{Batch: batch.Number, Revision: revision}, nil
		}
	}
	return Target{Batch: 1, Revision: revision}, err
}

// Projected asks for the target's projection.
func (t Target) Projected(function string, version uint64) schema.ReadRequest {
	return schema.ReadRequest{Function: function, Version: version, Batch: t.Batch, Revision: t.Revision, Project: true}
}

// BothWays asks for the target whole, and projected.
func (t Target) BothWays(function string, version uint64) []schema.ReadRequest {
	whole := t.Projected(function, version)
	whole.Project = false
	return []schema.ReadRequest{whole, t.Projected(function, version)}
}

// Answer is what the cloud made of a direct request. The zero Answer is a refusal for
// the version, the revision or the batch, which shows nothing about the caller's rights.
type Answer struct {
	Version uint64 // of what was served or accepted
	Denied  bool   // the caller is not allowed
}

// Refused reports whether the cloud has said no. A batch may be erased or pending, or absent in an edited plan.
func Refused(err error) bool {
	return errors.Is(err, schema.ErrDenied) || errors.Is(err, schema.ErrStale) || errors.Is(err, schema.ErrOvertaken) || errors.Is(err, schema.ErrNotFound)
}

// AnswerTo sorts the outcome of a request for a version. A refusal is an Answer, and any other error is not.
func AnswerTo(version uint64, err error) (Answer, error) {
	switch {
	case err == nil:
		return Answer{Version: version}, nil
	case Refused(err):
		return Answer{Denied: errors.Is(err, schema.ErrDenied)}, nil
	}
	return Answer{}, fmt.Errorf("a request straight to the cloud was neither served nor refused: %w", err)
}

// Read asks the cloud for a batch, past the checks that an institution makes for itself.
// Once any of it has come, it has been served.
func Read(ctx context.Context, n *party.Node, req schema.ReadRequest) (Answer, error) {
	batch, begun, err := Fetch(ctx, n, req)
	if begun && Refused(err) {
		return Answer{Version: req.Version}, nil
	}
	if err != nil {
		return AnswerTo(req.Version, err)
	}
	header, _, err := frame.Open(batch.Ciphertext)
	return AnswerTo(header.Epoch.Version, err)
}

// Fetch is Read for the batch itself. begun says that some of it came.
func Fetch(ctx context.Context, n *party.Node, req schema.ReadRequest) (batch schema.Batch, begun bool, err error) {
	first, err := rpc.Call(ctx, n.RPC, schema.OpRead, req)
	if err != nil {
		return batch, false, err
	}
	data, err := streams.Gather(ctx, first.Blob, func(ctx context.Context, index int) ([]byte, error) {
		if index == 0 {
			return first.Data, nil
		}
		chunk := req
		chunk.Index = index
		reply, err := rpc.Call(ctx, n.RPC, schema.OpRead, chunk)
		return reply.Data, err
	})
	if err == nil {
		batch, err = schema.ParseBatch(data)
	}
	return batch, true, err
}
