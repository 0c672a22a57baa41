package party

import (
	"context"
	"errors"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// Operator makes an operator's requests. An observer's node serves for those that change nothing.
type Operator struct{ Node *Node }

func change[Request any](ctx context.Context, o Operator, op schema.Op[Request, schema.ChangeReply], req Request) (entry uint64, err error) {
	reply, err := rpc.Call(ctx, o.Node.RPC, op, req)
	return outcome(reply, err)
}

func outcome(reply schema.ChangeReply, err error) (uint64, error) {
	if errors.Is(err, schema.ErrUnavailable) {
		err = fmt.Errorf("%w; the change may yet take effect, which `ehrshare status` will show", err)
	}
	return reply.Entry, err
}

// recorded reads back the entry that a change made.
func recorded[Event schema.Event](ctx context.Context, o Operator, entry uint64) (event Event, err error) {
	view, err := o.Node.Sync(ctx)
	if err != nil {
		return event, fmt.Errorf("the change is made, as ledger entry %d, but cannot be read back: %w", entry, err)
	}
	ok := entry >= 1 && entry <= view.Head.Number
	if ok {
		event, ok = view.Entry(entry).Event.(Event)
	}
	if !ok {
		return event, schema.ErrFailed.Withf("the gm named ledger entry %d, which is not %s entry", entry, words.A(event.Kind()))
	}
	return event, nil
}

// Enroll admits a party. added is false if it was already enrolled with the same keys.
func (o Operator) Enroll(ctx context.Context, p schema.Party) (added bool, err error) {
	entry, err := change(ctx, o, schema.OpEnroll, schema.EnrollRequest{Change: NewChange(), Party: p})
	return entry != 0, err
}

// Define adds a function. added is false if the same one was already there.
func (o Operator) Define(ctx context.Context, f schema.Function) (added bool, err error) {
	req := schema.DefineRequest{Change: NewChange(), Function: f}
	var entry uint64
	if f.Precision == "" && f.Link == "" { // a GM of release 1 would drop either
		entry, err = change(ctx, o, schema.OpDefine, req)
	} else {
		entry, err = outcome(CallNewer(ctx, o.Node, schema.OpDefineWithPrecision, req))
	}
	return entry != 0, err
}

// EnableStrict makes every finding of the guard refuse a grant. changed is false if that was so already.
func (o Operator) EnableStrict(ctx context.Context) (changed bool, err error) {
	entry, err := outcome(CallNewer(ctx, o.Node, schema.OpStrict, NewChange()))
	return entry != 0, err
}

// Grant gives a right, and returns its ledger entry, or nil if the right was already held.
func (o Operator) Grant(ctx context.Context, right schema.Right, force bool) (*schema.Granted, error) {
	entry, err := change(ctx, o, schema.OpGrant, schema.GrantRequest{Change: NewChange(), Right: right, Force: force})
	if err != nil || entry == 0 {
		return nil, err
	}
	granted, err := recorded[schema.Granted](ctx, o, entry)
	if err != nil {
		return nil, err
	}
	return &granted, nil
}

// Revoke takes rights away for the cost of one version. When it returns they are
// gone; re-encryption goes on in the background. It fills in the request's Change.
func (o Operator) Revoke(ctx context.Context, req schema.RevokeRequest) (schema.VersionBumped, error) {
	req.Change = NewChange()
	entry, err := change(ctx, o, schema.OpRevoke, req)
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return recorded[schema.VersionBumped](ctx, o, entry)
}

// Rotate starts a version that revokes nothing.
func (o Operator) Rotate(ctx context.Context, reason string) (schema.VersionBumped, error) {
	entry, err := outcome(CallNewer(ctx, o.Node, schema.OpRotate, schema.RotateRequest{Change: NewChange(), Reason: reason}))
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return recorded[schema.VersionBumped](ctx, o, entry)
}

// Remove shuts a party out, and returns the ledger entry, or 0 if that was done already.
func (o Operator) Remove(ctx context.Context, name string) (entry uint64, err error) {
	return outcome(CallNewer(ctx, o.Node, schema.OpRemove, schema.NameRequest{Change: NewChange(), Name: name}))
}

// Rekey gives a party new keys, and returns the ledger entry, or 0 if it has these already.
func (o Operator) Rekey(ctx context.Context, p schema.Party) (entry uint64, err error) {
	return outcome(CallNewer(ctx, o.Node, schema.OpRekey, schema.EnrollRequest{Change: NewChange(), Party: p}))
}

// Retire ends new grants of a function. changed is false if that was done already.
func (o Operator) Retire(ctx context.Context, function string) (changed bool, err error) {
	entry, err := outcome(CallNewer(ctx, o.Node, schema.OpRetire, schema.NameRequest{Change: NewChange(), Name: function}))
	return entry != 0, err
}

// Status asks the cloud how far it has come.
func (o Operator) Status(ctx context.Context) (schema.CloudStatus, error) {
	return rpc.Call(ctx, o.Node.RPC, schema.OpStatus, schema.Empty{})
}

// WaitReencrypted returns once no batch is behind a version. Only ctx bounds the
// wait. watch, if not nil, hears of progress and of failing batches on the way.
func (o Operator) WaitReencrypted(ctx context.Context, version uint64, watch func(schema.Event)) error {
	view, err := o.Node.Sync(ctx)
	if err != nil || version < 2 {
		return err
	}
	if version > view.Version {
		return schema.ErrNotFound.Withf("there is no version %d yet", version)
	}
	bumped := view.Entry(view.VersionInfo(version).Entry).Position
	for r, err := range o.Node.Follow(ctx, bumped, o.Node.Namespace.Events(string(schema.RoleCloud), "*", "all")) {
		if err != nil {
			return err
		}
		switch event := r.Event.(type) {
		case schema.ReencryptionCompleted:
			if event.Version >= version {
				return nil
			}
		case schema.ReencryptionProgress, schema.ReencryptionFailing:
			if watch != nil {
				watch(event)
			}
		}
	}
	return ctx.Err()
}
