package party_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// stuckSuite reads every group key as the same one.
type stuckSuite struct {
	scheme.Scheme
	group scheme.GroupPublicKey
}

func (s stuckSuite) Unmarshal(data []byte) (scheme.Object, error) {
	object, err := s.Scheme.Unmarshal(data)
	if _, isGroupKey := object.(scheme.GroupPublicKey); isGroupKey {
		return s.group, nil
	}
	return object, err
}

func TestAGroupKeyIsThatOfTheVersionAskedFor(t *testing.T) {
	d := start(t)
	d.Rotate()
	n := connect(t, d.Enroll("clinic", schema.RoleHolder))
	view, err := n.Sync(t.Context())
	require.NoError(t, err)
	var group scheme.GroupPublicKey
	for _, version := range []uint64{2, 1} {
		_, group, err = n.Keys(t.Context(), view, version)
		require.NoError(t, err)
		require.Equal(t, party.Epoch(view.VersionInfo(version)), group.Epoch())
	}

	n.Suite = stuckSuite{Scheme: n.Suite, group: group}
	_, _, err = n.Keys(t.Context(), view, 2)
	require.ErrorContains(t, err, "not the key that the ledger names")
}
