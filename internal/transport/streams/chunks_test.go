package streams

import (
	"context"
	"crypto/rand"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ehrshare/ehrshare/schema"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestGatherTakesOnlyTheObjectThatIsNamed(t *testing.T) {
	data := make([]byte, 5*schema.MinChunk+17)
	_, _ = rand.Read(data)
	blob := schema.NewBlob(data, schema.MinChunk)
	gather := func(pick func(int) int) ([]byte, error) {
		return Gather(t.Context(), blob, func(_ context.Context, i int) ([]byte, error) {
			from, to := blob.Span(pick(i))
			return data[from:to], nil
		})
	}
	got, err := gather(func(i int) int { return i })
	require.NoError(t, err)
	require.Equal(t, data, got)
	_, err = gather(func(i int) int { return []int{1, 0, 2, 3, 4, 5}[i] })
	require.ErrorIs(t, err, ErrCorrupt)
	_, err = gather(func(int) int { return 0 })
	require.ErrorIs(t, err, ErrCorrupt)
	blob.Size = 1 << 50
	_, err = gather(nil)
	require.ErrorIs(t, err, schema.ErrInvalid)
}
