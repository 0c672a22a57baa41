package frame

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/scheme"
)

func sample() (Header, []byte) {
	h := Header{Suite: Ring, Kind: Ciphertext, Parameters: [16]byte{1}, Epoch: scheme.Epoch{Version: 7, Group: [32]byte{2}}}
	return h, Finish(append(Begin(h, 4), "body"...))
}

func TestRelabelChangesOnlyTheEpoch(t *testing.T) {
	want, data := sample()
	want.Epoch = scheme.Epoch{Version: 1}
	data, err := Relabel(data, want.Epoch)
	require.NoError(t, err)
	h, body, err := Open(data)
	require.NoError(t, err)
	require.Equal(t, want, h)
	require.Equal(t, "body", string(body))
}

func FuzzOpen(f *testing.F) {
	_, data := sample()
	f.Add(data)
	f.Add(data[:len(data)-1])
	f.Add(append(data[:len(data):len(data)], 0))
	f.Fuzz(func(t *testing.T, data []byte) {
		h, body, err := Open(data)
		if err != nil {
			require.ErrorIs(t, err, scheme.ErrMalformed)
			return
		}
		require.Equal(t, data, Finish(append(Begin(h, len(body)), body...)))
	})
}
