package reencrypt

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/schema"
)

func TestARoundsKeysFitTheCache(t *testing.T) {
	require.Equal(t, maxRoundKeys, roundKeys(1<<20))
	require.Equal(t, 3, roundKeys(keyBudget/4), "with room for a read's key")
	require.Equal(t, 1, roundKeys(3*keyBudget))
}

func TestOnlyMovementEndsIdleness(t *testing.T) {
	var p progress
	stalled := func() bool {
		var status schema.CloudStatus
		p.describe(&status)
		return status.IdleMillis >= time.Hour.Milliseconds()
	}
	for name, step := range map[string]struct {
		do    func()
		moves bool
	}{
		"another revocation":       {func() { p.owe(true) }, false},
		"a new round":              {func() { p.beginRound(3, 1) }, false},
		"a batch that is behind":   {func() { p.arrived(1, 1) }, false},
		"a batch that has moved":   {func() { p.arrived(1, 2) }, true},
		"a key's chunk":            {p.noteMovement, true},
		"a time with nothing owed": {func() { p.owe(false); p.owe(true) }, true},
	} {
		p.beginRound(2, 1)
		p.moved = time.Now().Add(-time.Hour)
		step.do()
		require.Equal(t, !step.moves, stalled(), name)
	}
}

func TestKeysBeyondTheirRoomComeInOnlyForAReaderThatHasWaited(t *testing.T) {
	cat := catalog.New()
	cat.Apply(catalog.Entry{Open: 1})
	cat.Apply(catalog.Entry{Batch: &catalog.Batch{Records: 1, Origin: catalog.Location{Version: 1, Blob: schema.Blob{Size: 6 * minKeyRoom}}}})
	in := intake{patience: 2 * readerGone}
	for from := uint64(1); from <= 3; from++ {
		cat.Apply(catalog.Entry{Open: from + 1})
		require.True(t, in.admits(cat, from+1))
		cat.Apply(catalog.Entry{Key: &catalog.Location{Version: from, Blob: schema.Blob{Size: minKeyRoom}}})
	}
	require.False(t, in.admits(cat, 5), "three keys are half the data")

	now := time.Now()
	in.readWaits(5, now.Add(-time.Hour))
	in.readWaits(5, now)
	in.readWaits(5, now.Add(readerGone))
	require.False(t, in.admits(cat, 5), "the reader of an hour ago has gone")
	in.readWaits(5, now.Add(2*readerGone))
	require.True(t, in.admits(cat, 5))
	require.False(t, in.admits(cat, 6))
	cat.Apply(catalog.Entry{Completed: 2})
	require.True(t, in.admits(cat, 6))
}

func TestAStoredKeyWaitsForItsEventButNotForEver(t *testing.T) {
	var w keyWait
	now := time.Now()
	require.EqualValues(t, 2, w.usable(2, 3, now))
	require.EqualValues(t, 2, w.usable(2, 4, now.Add(eventWait-1)))
	require.EqualValues(t, 3, w.usable(2, 4, now.Add(eventWait)), "the later key has not waited yet")
	require.EqualValues(t, 4, w.usable(2, 4, now.Add(2*eventWait)))
	require.EqualValues(t, 5, w.usable(6, 5, now.Add(2*eventWait)), "an event does not stand for a key")
}

func TestProgressIsReportedAtItsEndsAndOtherwiseSparingly(t *testing.T) {
	done := func(batches int) schema.ReencryptionProgress {
		return schema.ReencryptionProgress{Version: 2, Done: batches, Total: 100}
	}
	require.True(t, worthReporting(done(0), schema.ReencryptionProgress{}, 0), "the start")
	require.True(t, worthReporting(done(100), done(99), 0), "the end")
	require.False(t, worthReporting(done(5), done(5), time.Hour))
	require.False(t, worthReporting(done(10), done(9), reportGap-1))
	require.True(t, worthReporting(done(10), done(9), reportGap))
	require.False(t, worthReporting(done(9), done(1), reportEvery-1))
	require.True(t, worthReporting(done(9), done(1), reportEvery))
}
