package gm

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// newServer lists the operations that the GM answers.
func (m *manager) newServer() *rpc.Server {
	server := m.node.NewServer()

	// These change the ledger, and so go through submit.
	rpc.Handle(server, schema.OpEnroll, m.enroll)
	rpc.Handle(server, schema.OpDefine, m.define)
	rpc.Handle(server, schema.OpDefineWithPrecision, m.define)
	rpc.Handle(server, schema.OpStrict, m.strict)
	rpc.Handle(server, schema.OpGrant, m.grant)
	rpc.Handle(server, schema.OpRevoke, m.revoke)
	rpc.Handle(server, schema.OpRotate, m.rotate)
	rpc.Handle(server, schema.OpRemove, m.remove)
	rpc.Handle(server, schema.OpRekey, m.rekey)
	rpc.Handle(server, schema.OpRetire, m.retire)
	rpc.Handle(server, schema.OpCloseReads, m.closeReads)

	rpc.Handle(server, schema.OpUserKey, m.userKey)
	rpc.Handle(server, schema.OpConsumer, m.consumer)
	return server
}

func (m *manager) enroll(ctx context.Context, caller schema.Party, req schema.EnrollRequest) (schema.ChangeReply, error) {
	r := newRequest(caller, req.Change, decideEnroll, req.Party)
	// This runs for a party that is already enrolled too, so enrolling it again mends a lost consumer.
	r.prepare = func(ctx context.Context) error { return m.makeFirstConsumer(ctx, req.Party) }
	return m.submit(ctx, r)
}

func (m *manager) remove(ctx context.Context, caller schema.Party, req schema.NameRequest) (schema.ChangeReply, error) {
	reply, err := m.submit(ctx, newRequest(caller, req.Change, decideRemove, req.Name))
	if err == nil {
		m.dropConsumers(ctx, req.Name)
	}
	return reply, err
}

func (m *manager) rekey(ctx context.Context, caller schema.Party, req schema.EnrollRequest) (schema.ChangeReply, error) {
	return m.submit(ctx, newRequest(caller, req.Change, decideRekey, req.Party))
}

func (m *manager) define(ctx context.Context, caller schema.Party, req schema.DefineRequest) (schema.ChangeReply, error) {
	return m.submit(ctx, newRequest(caller, req.Change, decideDefine, req.Function))
}

func (m *manager) retire(ctx context.Context, caller schema.Party, req schema.NameRequest) (schema.ChangeReply, error) {
	return m.submit(ctx, newRequest(caller, req.Change, decideRetire, req.Name))
}

func (m *manager) grant(ctx context.Context, caller schema.Party, req schema.GrantRequest) (schema.ChangeReply, error) {
	return m.submit(ctx, newRequest(caller, req.Change, decideGrant, req))
}

// revoke returns once the bump is in the event stream. The cloud reads the
// ledger before each answer, so from then on it serves no older version.
func (m *manager) revoke(ctx context.Context, caller schema.Party, req schema.RevokeRequest) (schema.ChangeReply, error) {
	return m.submit(ctx, newRequest(caller, req.Change, decideRevoke, req))
}

func (m *manager) rotate(ctx context.Context, caller schema.Party, req schema.RotateRequest) (schema.ChangeReply, error) {
	return m.submit(ctx, newRequest(caller, req.Change, decideRotate, req))
}

func (m *manager) strict(ctx context.Context, caller schema.Party, req schema.Change) (schema.ChangeReply, error) {
	return m.submit(ctx, request{caller: caller, operation: req.Operation, decide: decideStrict})
}

// closeReads answers the cloud, which asks before the first erasure.
func (m *manager) closeReads(ctx context.Context, caller schema.Party, req schema.Change) (schema.ChangeReply, error) {
	return m.submit(ctx, request{caller: caller, operation: req.Operation, decide: decideCloseReads})
}
