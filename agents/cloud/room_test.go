package cloud

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const mb = 1 << 20

// roomOver returns a room whose broker reports a usage. An update key takes 4 MiB.
func roomOver(t *testing.T, maxStore int64, usage cloudstore.Usage) *room {
	rig := newRig(t)
	r := &room{
		maxStore: maxStore,
		quotaOf:  Config{}.quotaOf,
		sizes:    scheme.Limits{BatchSize: 1000, CiphertextBytes: mb, UpdateKeyBytes: 4 * mb},
		ledger:   rig.ledger,
		log:      rig.log,
		measure:  func(context.Context, *catalog.Catalog) (cloudstore.Usage, error) { return usage, nil },
		arriving: map[catalog.Object]*arrival{},
	}
	require.NoError(t, r.refresh(t.Context(), 0))
	return r
}

func TestTheLeastLimitCountsAndOnlyMaxStoreIsSharedWithTheGM(t *testing.T) {
	for _, c := range []struct {
		maxFile, maxStore, limit, used int64
		source                         schema.LimitSource
	}{
		{0, 0, 0, 11, ""},
		{100, 0, 100, 1, schema.LimitedByBroker},
		{0, 100, 100, 11, schema.LimitedByMaxStore},
		{100, 200, 100, 1, schema.LimitedByBroker},
		{100, 105, 105, 11, schema.LimitedByMaxStore},
	} {
		b := roomOver(t, c.maxStore, cloudstore.Usage{Index: 1, GM: 10, MaxFile: c.maxFile}).budget()
		require.Equal(t, c.limit, b.limit, c)
		require.Equal(t, c.source, b.source, c)
		require.Equal(t, c.used, b.used, c)
	}
}

func TestChunksAtOnceGetNoMoreThanTheRoomLeft(t *testing.T) {
	r := roomOver(t, 32*mb, cloudstore.Usage{})
	var admitted atomic.Int64
	var senders sync.WaitGroup
	for i := range 50 {
		senders.Go(func() {
			draft := catalog.Object{Version: 1, Name: strconv.Itoa(i)}
			reserve := func() error { return r.reserveChunk("clinic", draft, 0, mb) }
			if reserve() != nil {
				return
			}
			if repeated := reserve(); repeated == nil {
				admitted.Add(1)
			}
		})
	}
	senders.Wait()
	// Two keys and the margin leave 22.75 MiB, for both copies. A chunk that is repeated counts once.
	require.EqualValues(t, 11, admitted.Load())
	require.Zero(t, r.budget().short())

	unseen := catalog.Location{Version: 1, Name: "sent before a restart", Blob: schema.Blob{Size: mb}}
	require.ErrorIs(t, r.reserveBatch("clinic", unseen), schema.ErrLimit)
}

func TestWhatWaitsForAPurgeTakesRoomOnce(t *testing.T) {
	clean := roomOver(t, 32*mb, cloudstore.Usage{}).budget()
	wasteful := roomOver(t, 32*mb, cloudstore.Usage{Buckets: 6 * mb}).budget()
	require.EqualValues(t, 3*mb, clean.left()-wasteful.left())
}

func TestOnlyTheFirstUpdateKeyComesInWithNoRoom(t *testing.T) {
	r := roomOver(t, 16*mb, cloudstore.Usage{})
	require.True(t, r.admitKey(3))
	require.EqualValues(t, 12*mb, r.budget().keys)
	require.False(t, r.admitKey(4))

	r = roomOver(t, 6*mb, cloudstore.Usage{})
	require.True(t, r.admitKey(1))
	require.False(t, r.admitKey(2))
}

func TestAnyClaimOfRowsIsWeighed(t *testing.T) {
	r := roomOver(t, 32*mb, cloudstore.Usage{})
	require.NoError(t, r.admitRows("clinic", 11_000, false))
	require.ErrorIs(t, r.admitRows("clinic", 12_000, false), schema.ErrLimit)
	require.ErrorIs(t, r.admitRows("clinic", 1<<63-1, false), schema.ErrLimit)
}

func TestCorrectionsMayTakeTwiceTheQuotaAndAdditionsMayNot(t *testing.T) {
	require.NoError(t, admitUpdate(holding{counted: 100}, true, 2, 100))
	require.ErrorIs(t, admitUpdate(holding{counted: 101}, true, 2, 100), schema.ErrLimit)
	require.NoError(t, admitUpdate(holding{counted: 200}, false, 2, 100))
	require.ErrorIs(t, admitUpdate(holding{counted: 201}, false, 2, 100), schema.ErrLimit)
}
