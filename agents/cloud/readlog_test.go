package cloud

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestAnEventCoversOnlyReadsOfWhatItNames(t *testing.T) {
	read := func(minute int64, version uint64, revision int) loggedRead {
		return loggedRead{schema.CiphertextsServed{Version: version, Revision: revision, Batches: 2}, minute}
	}
	logged := read(1, 1, 1)
	require.True(t, logged.covers(read(1, 1, 1), 2))
	require.False(t, logged.covers(read(1, 1, 1), 3), "a newer batch")
	require.False(t, logged.covers(read(2, 1, 1), 2), "the next minute")
	require.False(t, logged.covers(read(1, 2, 1), 2), "the next version")
	require.False(t, logged.covers(read(1, 1, 2), 2), "the next revision")
}
