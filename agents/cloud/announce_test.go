package cloud

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
)

func TestTheCloudsNoteShowsALostBatchOrErasure(t *testing.T) {
	r := newRig(t)
	empty := r.log.Known()
	r.upload(false, "ann", "bob")
	uploaded := r.log.Known()
	_, err := r.erase("ann")
	require.NoError(t, err)
	erased := r.log.Known()

	require.NoError(t, noteOf(erased, 2).check(erased, "cloud"))
	require.NoError(t, noteOf(empty, 0).check(erased, "cloud"))
	require.ErrorContains(t, noteOf(uploaded, 1).check(empty, "cloud"), "lacks batch 1")
	require.ErrorContains(t, noteOf(erased, 2).check(uploaded, "cloud"), "lacks revision 1")

	onlyACount := note{Notices: 1}
	require.NoError(t, onlyACount.check(uploaded, "cloud"))
	require.ErrorIs(t, onlyACount.check(empty, "cloud"), party.ErrDamaged)
}
