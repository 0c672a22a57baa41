package cloud

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

func (r *rig) erase(ids ...string) (schema.EraseReply, error) {
	return r.editor.erase(r.t.Context(), r.clinic, schema.EraseRequest{Change: party.NewChange(), IDs: ids})
}

func (r *rig) finish(upload int, how schema.Edit) (schema.FinishReply, error) {
	return r.editor.finish(r.t.Context(), r.clinic, schema.FinishRequest{Change: party.NewChange(), Upload: upload, Parts: 1, How: how})
}

func TestAnErasureTakesInABatchThatLandsDuringItsSearch(t *testing.T) {
	r := newRig(t)
	r.upload(false, "ann", "bob")
	// An erasure searches twice, to check its identifiers and before it commits. A batch lands during each.
	r.duringSearch = func() {
		r.upload(false, "ann", "cat")
		r.duringSearch = func() { r.upload(false, "dan", "ann") }
	}
	reply, err := r.erase("ann")
	require.NoError(t, err)
	require.EqualValues(t, 3, reply.Erased)
	require.Equal(t, []string{"bob", "cat", "dan"}, r.served())
}

func TestAnUpdateTakesInABatchThatLandsDuringItsSearch(t *testing.T) {
	r := newRig(t)
	r.upload(false, "ann", "bob")
	r.upload(true, "ann")
	r.duringSearch = func() { // first it reads its own identifiers
		r.duringSearch = func() { r.upload(false, "ann", "cat") }
	}
	reply, err := r.finish(2, schema.EditUpdate)
	require.NoError(t, err)
	require.Equal(t, schema.FinishReply{Added: 1, Replaced: 2}, reply)
	require.Equal(t, []string{"bob", "ann", "cat"}, r.served())
}

func TestAnEditUnderWayDoesNotLandOnceItsSenderIsShutOut(t *testing.T) {
	for how, shutOut := range shutOuts {
		for what, edit := range map[string]func(*rig) error{
			"an erasure": func(r *rig) error {
				_, err := r.erase("ann")
				return err
			},
			"an update": func(r *rig) error {
				_, err := r.finish(2, schema.EditUpdate)
				return err
			},
		} {
			t.Run(what+" by a holder that is "+how, func(t *testing.T) {
				r := newRig(t)
				r.upload(false, "ann", "bob")
				r.upload(true, "cat")
				r.duringSearch = func() { shutOut(r, r.clinic) }
				require.ErrorIs(t, edit(r), schema.ErrUnauthenticated)
				require.Equal(t, []string{"ann", "bob"}, r.served())
			})
		}
	}
}

func TestAnErasureWithAnUnknownIdentifierChangesNothing(t *testing.T) {
	r := newRig(t)
	r.upload(false, "ann", "bob")
	reply, err := r.erase("ann", "eve")
	require.NoError(t, err)
	require.Equal(t, schema.EraseReply{Unknown: []byte{0b10}}, reply)
	require.Equal(t, []string{"ann", "bob"}, r.served())
	require.False(t, r.readsClosed)
}

func TestAnErasureByNameWithdrawsAndCanBeRepeated(t *testing.T) {
	r := newRig(t)
	r.upload(false, "ann", "bob")
	r.upload(true, "ann")
	for _, erased := range []int64{2, 0} {
		reply, err := r.erase("ann")
		require.NoError(t, err)
		require.Equal(t, schema.EraseReply{Erased: erased}, reply)
	}
	require.True(t, r.readsClosed)

	rows := schema.ScreenRequest{IDs: []string{"bob", "ann"}}
	screened, err := r.editor.screen(t.Context(), r.clinic, rows)
	require.NoError(t, err)
	require.Equal(t, []byte{0b10}, screened.Withdrawn)
	screened, err = r.editor.screen(t.Context(), r.ledger.Enroll("hospice", schema.RoleHolder), rows)
	require.NoError(t, err)
	require.Empty(t, screened.Withdrawn, "another holder's ann is another patient")
}

func TestAPlainUploadIsToldOfItsDuplicates(t *testing.T) {
	r := newRig(t)
	r.upload(false, "ann", "bob")
	r.upload(true, "cat")
	r.upload(false, "bob", "cat", "dan")
	reply, err := r.finish(3, "")
	require.NoError(t, err)
	require.Equal(t, schema.FinishReply{Duplicates: 1}, reply, "a pending record is none")
}
