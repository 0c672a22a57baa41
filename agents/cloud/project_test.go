package cloud

import (
	"fmt"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/ehrshare/ehrshare/scheme/ring"
)

func TestAKeptProjectionServesOnlyTheSameFunctionCopyAndSlots(t *testing.T) {
	p := newProjections()
	defer p.forget()
	made := 0
	get := func(function string, at catalog.Location, erased bitset.Set) string {
		got, err := p.get(schema.Function{Name: function}, catalog.State{Erased: erased}, at, func() (projection, error) {
			made++
			return projection{schema.Blob{Size: 2, Chunk: 1}, fmt.Append(nil, made)}, nil
		})
		require.NoError(t, err)
		return string(got.data)
	}
	at := catalog.Location{Version: 1, Name: "a"}
	require.Equal(t, "1", get("risk", at, nil))
	require.Equal(t, "2", get("stay", at, nil), "another function")
	require.Equal(t, "3", get("risk", at, bitset.Set{0b01}), "after an erasure")
	require.Equal(t, "4", get("risk", at, bitset.Set{0b10}), "as many slots, but others")
	require.Equal(t, "5", get("risk", catalog.Location{Version: 2, Name: "a"}, nil), "after a revocation")
	require.Equal(t, "6", get("risk", catalog.Location{Version: 1, Name: "b"}, nil), "another batch")
	require.Equal(t, "1", get("risk", at, nil))

	for i := range keptProjections {
		get(fmt.Sprint(i), at, nil)
	}
	require.NotEqual(t, "1", get("risk", at, nil), "the oldest makes way")
}

// encrypted is a batch of two synthetic records, of the ages 61 and 25, with the keys to twice the age.
type encrypted struct {
	suite   party.Projector
	data    []byte
	epoch   scheme.Epoch
	weights scheme.Weights
	user    scheme.UserKey
	key     scheme.FunctionKey
}

func encrypt(t *testing.T, ids ...string) encrypted {
	suite, err := ring.New(scheme.Requirements{Deployment: "test", Columns: 1, MaxValue: 1000, MaxWeight: big.NewInt(10)})
	require.NoError(t, err)
	e := encrypted{weights: scheme.Weights{big.NewInt(2)}}
	e.suite, _ = suite.(party.Projector)
	msk, mpk, err := suite.SystemSetup()
	require.NoError(t, err)
	gsk, gpk, err := suite.GroupSetup(mpk)
	require.NoError(t, err)
	e.epoch = gpk.Epoch()
	e.user, err = suite.UKeyGen(gsk, "lab")
	require.NoError(t, err)
	e.key, err = suite.FKeyGen(msk, mpk, gpk, e.weights, "lab")
	require.NoError(t, err)
	ct, err := suite.Enc(mpk, gpk, [][]int64{{61}, {25}})
	require.NoError(t, err)
	encoded, err := ct.MarshalBinary()
	require.NoError(t, err)
	e.data, err = schema.Batch{IDs: ids, Ciphertext: encoded}.MarshalBinary()
	require.NoError(t, err)
	return e
}

func TestAProjectionHasItsNoiseAndNothingOfAnErasedSlot(t *testing.T) {
	e := encrypt(t, "ann", "bob")
	open := func(erased bitset.Set) (ids []string, results []*big.Int) {
		data, err := projectBatch(e.suite, e.data, scheme.ProjectOptions{Weights: e.weights, Noise: []int64{5, -3}}, erased)
		require.NoError(t, err)
		batch, err := schema.ParseBatch(data)
		require.NoError(t, err)
		ct, err := scheme.Parse[scheme.Ciphertext](e.suite, batch.Ciphertext)
		require.NoError(t, err)
		results, err = e.suite.Dec(ct, e.user, e.key)
		require.NoError(t, err)
		return batch.IDs, results
	}
	ids, results := open(nil)
	require.Equal(t, []string{"ann", "bob"}, ids)
	require.Equal(t, "[127 47]", fmt.Sprint(results))

	ids, results = open(bitset.Set{0b01})
	require.Equal(t, []string{"", "bob"}, ids)
	require.NotEqual(t, "127", fmt.Sprint(results[0]))
	require.Equal(t, "47", fmt.Sprint(results[1]))
}
