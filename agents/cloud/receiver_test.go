package cloud

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

func TestADraftGoesOnlyWhereItsSenderMayWrite(t *testing.T) {
	attempt := strings.Repeat("a", 32)
	limits := scheme.Limits{BatchSize: 1, CiphertextBytes: 10, UpdateKeyBytes: 99}
	place := func(role schema.Role, version uint64, attempt string) (destination, error) {
		return destinationOf(schema.Party{Name: string(role), Role: role}, schema.Draft{Version: version, Attempt: attempt}, 3, limits)
	}
	batch, err := place(schema.RoleHolder, 3, attempt)
	require.NoError(t, err)
	require.Equal(t, catalog.Object{Version: 3, Name: "holder." + attempt}, batch.Object)
	key, err := place(schema.RoleCA, 3, attempt)
	require.NoError(t, err)
	require.Equal(t, destination{catalog.Object{Version: 2, Name: "ca." + attempt}, 99}, key)

	_, err = place(schema.RoleHolder, 2, attempt)
	require.ErrorIs(t, err, schema.ErrStale)
	_, err = place(schema.RoleHolder, 3, attempt+".0")
	require.ErrorIs(t, err, schema.ErrInvalid)
	for _, version := range []uint64{1, 4} {
		_, err = place(schema.RoleCA, version, attempt)
		require.ErrorIs(t, err, schema.ErrInvalid)
	}
}

func TestADraftDoesNotGrowPastItsLimit(t *testing.T) {
	d := &draft{sizes: map[int]int64{}}
	for _, wantFresh := range []bool{true, false} {
		fresh, err := d.add(0, 6, 10)
		require.NoError(t, err)
		require.Equal(t, wantFresh, fresh)
	}
	_, err := d.add(0, 1, 10) // the stored chunk does not shrink
	require.NoError(t, err)
	_, err = d.add(1, 5, 10)
	require.ErrorIs(t, err, schema.ErrInvalid)
}

func TestOnlyABatchThatIsAsItsCommitSaysIsTakenIn(t *testing.T) {
	e := encrypt(t, "", "bob")
	viewWith := func(epoch scheme.Epoch) ledger.View {
		w := ledgertest.New(t, "age")
		first := w.Sign(ledger.Link{}, schema.DeploymentCreated{Deployment: *w.Deployment, Group: fmt.Sprintf("%x", epoch.Group)})
		chain := ledger.NewChain(w.Deployment)
		require.NoError(t, chain.Add(1, first.Subject, first.Data))
		view, err := chain.View()
		require.NoError(t, err)
		return view
	}
	view := viewWith(e.epoch)
	commit := func(blank, rounded []byte) schema.CommitPartRequest {
		req := schema.CommitPartRequest{Blank: blank, Rounded: rounded}
		req.Version = 1
		return req
	}
	refusal := func(view ledger.View, req schema.CommitPartRequest, data []byte) error {
		_, _, err := checkBatch(e.suite, view, req, data)
		return err
	}
	require.NoError(t, refusal(view, commit([]byte{0b01}, []byte{1}), e.data))
	require.ErrorContains(t, refusal(viewWith(scheme.Epoch{}), commit(nil, nil), e.data), "not made for the group key")
	require.ErrorContains(t, refusal(view, commit([]byte{0b10}, nil), e.data), "slot 1 is said to be blank")
	require.ErrorContains(t, refusal(view, commit([]byte{0b100}, nil), e.data), "slot 2 is said to be blank")
	require.ErrorContains(t, refusal(view, commit(nil, []byte{0, 1}), e.data), "rounded columns")
	require.ErrorContains(t, refusal(view, commit(nil, nil), e.data[:len(e.data)-1]), "unusable")

	projected, err := projectBatch(e.suite, e.data, scheme.ProjectOptions{Weights: e.weights}, nil)
	require.NoError(t, err)
	require.ErrorContains(t, refusal(view, commit(nil, nil), projected), "holds a projection")

	batch, err := schema.ParseBatch(e.data)
	require.NoError(t, err)
	batch.IDs = []string{"ann"}
	short, err := batch.MarshalBinary()
	require.NoError(t, err)
	require.ErrorContains(t, refusal(view, commit(nil, nil), short), "1 identifiers for 2 records")
}
