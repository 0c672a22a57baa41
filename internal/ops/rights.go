package ops

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Grant gives a right, and returns its ledger entry, or nil if the right was already held.
func (a Actor) Grant(ctx context.Context, right schema.Right, force bool) (*schema.Granted, error) {
	req := schema.GrantRequest{Change: party.NewChange(), Right: right, Force: force}
	entry, err := entryOf(call(ctx, a, schema.OpGrant, req))
	if err != nil || entry == 0 {
		return nil, err
	}
	granted, err := readBack[schema.Granted](ctx, a, entry)
	if err != nil {
		return nil, err
	}
	return &granted, nil
}

// StandingGrant returns the ledger entry by which a right is held. If it is not held, only the Right is set.
func (a Actor) StandingGrant(ctx context.Context, right schema.Right) (schema.Granted, error) {
	view, err := a.Node.Sync(ctx)
	if err != nil {
		return schema.Granted{}, err
	}
	granted := schema.Granted{Right: right}
	if tenure, err := view.Authorize(right); err == nil {
		granted, _ = view.Entry(tenure.Granted).Event.(schema.Granted)
	}
	return granted, nil
}

// EnableStrict makes every finding of the guard refuse a grant. changed is false if that was so already.
func (a Actor) EnableStrict(ctx context.Context) (changed bool, err error) {
	return madeEntry(call(ctx, a, schema.OpStrict, party.NewChange()))
}

// Revoke takes rights away for the cost of one version. When it returns they are
// gone; re-encryption goes on in the background. It fills in the request's Change.
func (a Actor) Revoke(ctx context.Context, req schema.RevokeRequest) (schema.VersionBumped, error) {
	req.Change = party.NewChange()
	entry, err := entryOf(call(ctx, a, schema.OpRevoke, req))
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return readBack[schema.VersionBumped](ctx, a, entry)
}

// Rotate starts a version that revokes nothing.
func (a Actor) Rotate(ctx context.Context, reason string) (schema.VersionBumped, error) {
	req := schema.RotateRequest{Change: party.NewChange(), Reason: reason}
	entry, err := entryOf(call(ctx, a, schema.OpRotate, req))
	if err != nil {
		return schema.VersionBumped{}, err
	}
	return readBack[schema.VersionBumped](ctx, a, entry)
}
