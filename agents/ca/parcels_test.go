package ca

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// twoChunks is a parcel whose second chunk is text.
func twoChunks(text string, now time.Time) *parcel {
	data := append(make([]byte, schema.MinChunk), text...)
	return &parcel{tenure: &ledger.Tenure{}, blob: schema.NewBlob(data, schema.MinChunk), data: data, lastUsed: now}
}

func secondChunk(p *parcel) schema.ParcelRequest {
	return schema.ParcelRequest{SHA256: p.blob.SHA256, Index: 1}
}

func TestAPartyGetsOnlyTheChunksOfItsOwnLatestParcels(t *testing.T) {
	var ps parcels
	now := time.Now()
	var added []*parcel
	for i := range parcelsPerParty + 1 {
		added = append(added, twoChunks(strconv.Itoa(i), now))
		require.Len(t, ps.add("lab", added[i]).First, schema.MinChunk)
	}
	small := []byte("fits in the reply, and so takes no place")
	require.Equal(t, small, ps.add("lab", &parcel{blob: schema.NewBlob(small, schema.MinChunk), data: small}).First)

	for i := 1; i < len(added); i++ {
		data, _, err := ps.chunk("lab", secondChunk(added[i]), now)
		require.NoError(t, err)
		require.Equal(t, strconv.Itoa(i), string(data))
	}
	kept := added[1].blob.SHA256
	for _, req := range []schema.ParcelRequest{secondChunk(added[0]), {SHA256: kept, Index: -1}, {SHA256: kept, Index: 2}} {
		_, _, err := ps.chunk("lab", req, now)
		require.ErrorIs(t, err, schema.ErrStale)
	}
	_, _, err := ps.chunk("university", secondChunk(added[1]), now)
	require.ErrorIs(t, err, schema.ErrStale)
}

func TestAParcelLastsWhileItIsNeeded(t *testing.T) {
	var ps parcels
	begun := time.Now()
	key := twoChunks("a function key", begun)
	master := twoChunks("the master public key", begun)
	master.tenure = nil
	ps.add("lab", key)
	ps.add("gm", master)

	later := begun.Add(parcelLife)
	ps.expire(later, false)
	require.Len(t, ps.byParty, 2)
	_, _, err := ps.chunk("lab", secondChunk(key), later)
	require.NoError(t, err)
	ps.expire(later, true)
	require.NotContains(t, ps.byParty, "gm")
	ps.expire(later.Add(parcelLife), true)
	require.Contains(t, ps.byParty, "lab", "it was used since")
	ps.expire(later.Add(parcelLife+time.Second), true)
	require.Empty(t, ps.byParty)
}
