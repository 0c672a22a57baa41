package integration_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// bulkyKeys makes function keys of several chunks, and calls during while it does.
type bulkyKeys struct {
	scheme.Scheme
	during func()
}

type bulkyKey struct{ scheme.FunctionKey }

func (bulkyKey) MarshalBinary() ([]byte, error) { return make([]byte, schema.MaxMessage), nil }

func (s bulkyKeys) FKeyGen(msk scheme.MasterSecretKey, mpk scheme.MasterPublicKey, gpk scheme.GroupPublicKey, x scheme.Weights, id string) (scheme.FunctionKey, error) {
	s.during()
	key, err := s.Scheme.FKeyGen(msk, mpk, gpk, x, id)
	return bulkyKey{key}, err
}

// labByHand returns an institution that holds "risk" and has asked for nothing.
func labByHand(t *testing.T, during func()) (*world, *party.Node) {
	t.Helper()
	w := start(t, func(c *ehrtest.Config) {
		c.Configure = func(name string, cfg *agents.Config) {
			if name == "ca" {
				cfg.WrapScheme = func(s scheme.Scheme) scheme.Scheme { return bulkyKeys{s, during} }
			}
		}
	})
	lab := w.as("lab", schema.RoleInstitution)
	w.Grant("lab", "risk")
	return w, lab
}

func TestTheCAWithholdsAKeyWhoseRightIsRevokedWhileItIsMade(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	making, revoked := make(chan struct{}), make(chan struct{})
	w, lab := labByHand(t, sync.OnceFunc(func() {
		close(making)
		select {
		case <-revoked:
		case <-t.Context().Done():
		}
	}))
	answer := make(chan error, 1)
	go func() {
		_, err := rpc.Call(t.Context(), lab.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: "risk"})
		answer <- err
	}()
	<-making
	w.Revoke("lab")
	close(revoked)
	require.ErrorIs(t, <-answer, schema.ErrDenied)
	require.Zero(t, w.keysIssued("lab", "risk"))
}

func TestTheCAWithholdsTheRestOfAKeyAfterItsRevocation(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w, lab := labByHand(t, func() {})
	parcel, err := rpc.Call(t.Context(), lab.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: "risk"})
	require.NoError(t, err)
	rest := func() error {
		_, err := rpc.Call(t.Context(), lab.RPC, schema.OpParcel, schema.ParcelRequest{SHA256: parcel.Blob.SHA256, Index: 1})
		return err
	}
	require.NoError(t, rest())
	w.Revoke("lab")
	require.ErrorIs(t, rest(), schema.ErrDenied)
	w.Grant("lab", "risk")
	require.ErrorIs(t, rest(), schema.ErrStale, "a new grant does not revive the old key")
}
