package ring

import (
	"bytes"
	"errors"
	"math/big"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/scheme"
)

type fullDisk struct{ writes int }

var errFull = errors.New("full")

func (d *fullDisk) Write(b []byte) (int, error) {
	if d.writes++; d.writes > 2 {
		return 0, errFull
	}
	return len(b), nil
}

func TestAnUpdateKeyInAStreamIsTheSameKeyAndGetsTheSameChecks(t *testing.T) {
	planned, err := New(scheme.Requirements{Deployment: "stream", Columns: columnsPerCore*runtime.GOMAXPROCS(0) + 3, MaxValue: 1, MaxWeight: big.NewInt(1)})
	require.NoError(t, err)
	s := planned.(*suite)
	msk, mpk, err := s.SystemSetup()
	require.NoError(t, err)
	gsk, gpk, err := s.GroupSetup(mpk)
	require.NoError(t, err)
	_, next, err := s.GroupUpdate(mpk, gsk, gpk)
	require.NoError(t, err)
	key, err := s.UptKeyGen(msk, mpk, gpk, next)
	require.NoError(t, err)
	whole, err := key.MarshalBinary()
	require.NoError(t, err)

	var streamed bytes.Buffer
	require.NoError(t, s.WriteUpdateKey(&streamed, msk, mpk, gpk, next))
	require.True(t, bytes.Equal(whole, streamed.Bytes()))
	assert.ErrorIs(t, s.WriteUpdateKey(&streamed, msk, mpk, next, gpk), scheme.ErrVersion)
	disk := new(fullDisk)
	assert.ErrorIs(t, s.WriteUpdateKey(disk, msk, mpk, gpk, next), errFull)
	assert.Equal(t, 3, disk.writes, "it stops at the first failure")

	epoch, err := s.CheckUpdateKey(bytes.NewReader(whole), int64(len(whole)))
	require.NoError(t, err)
	assert.Equal(t, key.Epoch(), epoch)

	h, body, err := frame.Open(whole)
	require.NoError(t, err)
	flipped, foreign, group := slices.Clone(whole), h, h
	flipped[frame.Overhead] ^= 1 // in a seed, which can be anything
	foreign.Parameters[0] ^= 1
	group.Kind = frame.GroupPublicKey
	for name, bad := range map[string][]byte{
		"a flipped bit":            flipped,
		"cut short":                whole[:len(whole)-1],
		"no header":                whole[:5],
		"a column short":           frame.Append(nil, h, body[:len(body)-s.blockBytes()]),
		"a column long":            frame.Append(nil, h, slices.Concat(body, make([]byte, s.blockBytes()))),
		"the last residue too big": frame.Append(nil, h, slices.Concat(body[:len(body)-8], bytes.Repeat([]byte{0xff}, 8))),
		"other parameters":         frame.Append(nil, foreign, body),
		"another kind":             frame.Append(nil, group, body),
	} {
		_, err := s.CheckUpdateKey(bytes.NewReader(bad), int64(len(bad)))
		assert.True(t, errors.Is(err, scheme.ErrMalformed) || errors.Is(err, scheme.ErrForeign), "%s: %v", name, err)
	}
}
