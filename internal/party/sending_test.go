package party

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func TestEachFailedCommitMakesTheNextSendingMoreThorough(t *testing.T) {
	blob := schema.Blob{SHA256: "a", Size: 30, Chunk: 10}
	note := draftNote{}.resume(2, blob)
	draft := note.Draft
	note.Chunks, note.Finished = 3, 1
	require.Equal(t, note, note.resume(2, blob), "only the commit is tried again")
	require.NotEqual(t, draft.Attempt, note.resume(3, blob).Draft.Attempt)
	require.NotEqual(t, draft, note.resume(2, schema.Blob{SHA256: "b", Size: 30, Chunk: 10}).Draft)

	note.Finished = 2
	require.Equal(t, draftNote{draft, blob, 0, 2}, note.resume(2, blob), "every chunk is sent again")
	note.Finished = 3
	require.NotEqual(t, draft, note.resume(2, blob).Draft)
}

func TestADraftsNoteCountsOnlyChunksWithNoGapBeforeThem(t *testing.T) {
	s := &draftSender{outOfTurn: map[int]bool{}}
	s.acknowledged(0)
	s.acknowledged(2)
	require.Equal(t, 1, s.note.Chunks)
	s.acknowledged(1)
	require.Equal(t, 3, s.note.Chunks)
}
