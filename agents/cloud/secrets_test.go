package cloud

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/precision"
	"github.com/ehrshare/ehrshare/schema"
)

func newSecrets(t *testing.T) secrets {
	identity, err := party.NewIdentity("cloud", schema.RoleCloud)
	require.NoError(t, err)
	return secrets{identity}
}

// releasedHash spells out the keyed hash that stored withdrawals and noise were made with. It must never change.
func releasedHash(s secrets, label string) hash.Hash {
	key := hmac.New(sha256.New, s.identity.Signer().Seed())
	key.Write([]byte("ehrshare/1 keyed hash: " + label))
	return hmac.New(sha256.New, key.Sum(nil))
}

func TestAWithdrawalIsHashedAsTheStoredOnesWere(t *testing.T) {
	s := newSecrets(t)
	ids := []string{"synthetic-1", "synthetic-2"}
	for i, got := range s.withdrawals("clinic", ids) {
		want := releasedHash(s, "withdrawal from clinic")
		want.Write([]byte(ids[i]))
		require.Equal(t, want.Sum(nil)[:16], got[:])
	}
}

func TestNoiseFollowsFromTheCloudsSecretTheWeightsAndTheUploadedBatch(t *testing.T) {
	s := newSecrets(t)
	f := schema.Function{Name: "risk", Weights: []string{"3", "-2"}, Decimals: 6, Precision: "0.1"}
	batch := catalog.Batch{Records: 20, Origin: catalog.Location{Version: 1, Blob: schema.Blob{SHA256: "ab"}}}
	options, err := s.projectOptions(f, batch)
	require.NoError(t, err)
	const width = 18_500 // 0.185 of the precision, in the result's unit
	require.Equal(t, precision.Noise(releasedHash(s, "noise"), options.Weights, width, "ab", 20), options.Noise)

	other, err := newSecrets(t).projectOptions(f, batch)
	require.NoError(t, err)
	require.NotEqual(t, options.Noise, other.Noise, "an institution could work the noise out, and take it off")

	f.Precision = ""
	exact, err := s.projectOptions(f, batch)
	require.NoError(t, err)
	require.Nil(t, exact.Noise)
}
