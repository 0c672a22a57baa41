package atomicfile

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFailedWriteLeavesTheOldFileAndNothingElse(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "results.csv")
	fill := func(text string, outcome error) func(io.Writer) error {
		return func(w io.Writer) error {
			_, err := io.WriteString(w, text)
			require.NoError(t, err)
			return outcome
		}
	}
	require.NoError(t, Write(path, 0o600, fill("old", nil)))
	require.ErrorIs(t, Write(path, 0o600, fill("new", io.ErrUnexpectedEOF)), io.ErrUnexpectedEOF)
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, "old", string(data))
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 1)
}
