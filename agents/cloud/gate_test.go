package cloud

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/schema"
)

func TestAReplyDoesNotLeaveIfItsGroundHasGoneDuringTheWork(t *testing.T) {
	revoke := func(rights ...schema.Right) func(*rig) {
		return func(r *rig) { r.ledger.Add(schema.VersionBumped{Version: 2, Revoked: rights}) }
	}
	for name, c := range map[string]struct {
		meanwhile func(*rig)
		want      error
	}{
		"nothing happens":          {func(*rig) {}, nil},
		"the right is revoked":     {revoke(schema.Right{Institution: "lab", Function: "risk"}), schema.ErrDenied},
		"another version begins":   {revoke(), schema.ErrStale},
		"the institution is gone":  {func(r *rig) { shutOuts["removed"](r, r.lab) }, schema.ErrUnauthenticated},
		"its keys are replaced":    {func(r *rig) { shutOuts["rekeyed"](r, r.lab) }, schema.ErrUnauthenticated},
		"whole batches are closed": {func(r *rig) { r.ledger.Add(schema.ReadsClosed{Version: 1}) }, schema.ErrDenied},
		"another copy of the cloud erases a record": {func(r *rig) {
			erasure := catalog.Revision{Request: "r", Holder: "clinic", Slots: []catalog.Slots{{Batch: 1, Set: []byte{1}}}}
			r.log.unread = []catalog.Entry{{Revision: &erasure}}
		}, schema.ErrOvertaken},
		"a record is erased": {func(r *rig) {
			_, err := r.erase("ann")
			require.NoError(r.t, err)
		}, schema.ErrOvertaken},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.upload(false, "ann", "bob")
			read := guarded(r.gate, catalog.MayRead, func(context.Context, allowed[schema.ReadRequest]) (string, error) {
				c.meanwhile(r)
				return "ciphertext", nil
			})
			reply, err := read(t.Context(), r.lab, schema.ReadRequest{Function: "risk", Version: 1, Batch: 1})
			require.ErrorIs(t, err, c.want)
			require.Equal(t, c.want == nil, reply != "")
		})
	}
}

func TestNoWorkIsDoneForARequestThatIsRefused(t *testing.T) {
	r := newRig(t)
	list := guarded(r.gate, catalog.MayList, func(context.Context, allowed[schema.FunctionRequest]) (int, error) {
		t.Error("the read would be logged")
		return 0, nil
	})
	_, err := list(t.Context(), r.lab, schema.FunctionRequest{Function: "other"})
	require.ErrorIs(t, err, schema.ErrDenied)
}

func TestEachVersionHasItsBucketBeforeItOpens(t *testing.T) {
	r := newRig(t)
	r.ledger.Add(schema.VersionBumped{Version: 2})
	r.ledger.Add(schema.VersionBumped{Version: 3})
	r.gate.createBucket = func(_ context.Context, version uint64) error {
		if version == 3 {
			return schema.ErrLimit
		}
		return nil
	}
	require.ErrorIs(t, r.gate.openLatestVersions(t.Context()), schema.ErrLimit)
	require.EqualValues(t, 2, r.log.Known().Version)
}
