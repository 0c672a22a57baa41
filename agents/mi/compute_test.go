package mi_test

import (
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	oneRecord  = "age,bmi,ldl\n60,25,3\n"
	twoRecords = "age,bmi,ldl\n41,31,4\n52,28,2\n"
)

func compute(t *testing.T, in *mi.Institution, q mi.Query) *mi.Computation {
	c, err := in.ComputeSome(t.Context(), "risk", q)
	require.NoError(t, err)
	return c
}

func batches(t *testing.T, c *mi.Computation) (all []mi.Batch, err error) {
	for b, err := range c.Batches(t.Context()) {
		if err != nil {
			return all, err
		}
		all = append(all, b)
	}
	return all, nil
}

func TestACursorGivesWhatHasChangedAndAChangeEndsAComputation(t *testing.T) {
	d, cfg := start(t)
	in := run(t, cfg)
	d.Upload("clinic", oneRecord)
	first := compute(t, in, mi.Query{Since: "0"})
	d.Upload("hospital", twoRecords)
	require.EqualValues(t, 2, compute(t, in, mi.Query{Holder: "hospital"}).Records)

	_, err := d.TryErase("clinic", schema.EraseRequest{All: true})
	require.NoError(t, err)
	_, err = batches(t, first)
	require.ErrorIs(t, err, schema.ErrStale)

	changed, err := batches(t, compute(t, in, mi.Query{Since: first.Cursor}))
	require.NoError(t, err)
	require.Len(t, changed, 2)
	require.Equal(t, mi.Batch{Number: 1, Holder: "clinic", Upload: 1, Slots: []int{0}}, changed[0])
	require.Len(t, changed[1].Results, 2)

	all, err := batches(t, compute(t, in, mi.Query{}))
	require.NoError(t, err)
	require.Equal(t, changed[1:], all)
}

// overshooting is a suite that decrypts to more than any function gives.
type overshooting struct{ scheme.Scheme }

func (overshooting) Dec(scheme.Ciphertext, scheme.UserKey, scheme.FunctionKey) ([]*big.Int, error) {
	return []*big.Int{new(big.Int).Lsh(big.NewInt(1), 200)}, nil
}

func TestAResultThatTheFunctionCannotGiveIsWithheld(t *testing.T) {
	d, cfg := start(t)
	d.Upload("clinic", oneRecord)
	cfg.WrapScheme = func(suite scheme.Scheme) scheme.Scheme { return overshooting{suite} }
	given, err := batches(t, compute(t, run(t, cfg), mi.Query{}))
	require.Empty(t, given)
	require.Equal(t, &mi.DamagedBatch{Batch: 1, Records: 1, Holder: "clinic", Upload: 1}, err)
}

// Once records can be erased, the batches that count are no longer those from 1 to their number.
func TestAPlainListIsNotUsedIfReadsHaveClosedSinceTheLedgerWasRead(t *testing.T) {
	d, cfg := start(t)
	n, err := party.Open(t.Context(), cfg)
	require.NoError(t, err)
	defer n.Close()
	_, usable, err := mi.ListBatches(t.Context(), n, "risk", mi.Query{})
	require.NoError(t, err)
	require.True(t, usable)

	d.EnableStrict()
	_, usable, err = mi.ListBatches(t.Context(), n, "risk", mi.Query{})
	require.NoError(t, err)
	require.False(t, usable)
}
