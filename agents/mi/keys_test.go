package mi_test

import (
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// start returns a deployment, and the settings of an institution that holds "risk" and is not running.
func start(t *testing.T) (*ehrtest.Deployment, agents.Config) {
	t.Parallel()
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "1", "bmi": "2", "ldl": "3"}}})
	cfg := d.Enroll("lab", schema.RoleInstitution)
	grant(t, d)
	return d, cfg
}

func grant(t *testing.T, d *ehrtest.Deployment) {
	require.NoError(t, d.TryGrant(schema.GrantRequest{Right: schema.Right{Institution: "lab", Function: "risk"}}))
}

func run(t *testing.T, cfg agents.Config) *mi.Institution {
	in, err := mi.Start(t.Context(), cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, in.Close()) })
	return in
}

func keyFiles(t *testing.T, cfg agents.Config) (names []string) {
	entries, err := os.ReadDir(filepath.Join(cfg.Dir, "state"))
	require.NoError(t, err)
	for _, entry := range entries {
		if strings.Contains(entry.Name(), "key") {
			names = append(names, entry.Name())
		}
	}
	return names
}

func TestARevokedKeyIsDeletedFromTheFolder(t *testing.T) {
	d, cfg := start(t)
	in := run(t, cfg)
	require.NoError(t, in.UpdateKeys(t.Context()))
	require.Equal(t, []string{"function-key-risk", "user-key"}, keyFiles(t, cfg))
	d.Revoke("lab")
	require.NoError(t, in.UpdateKeys(t.Context()))
	require.Equal(t, []string{"user-key"}, keyFiles(t, cfg))
}

// distrustful is a suite to which every key is wrong.
type distrustful struct{ scheme.Scheme }

func (distrustful) VerifyKey(scheme.MasterPublicKey, scheme.GroupPublicKey, scheme.UserKey, scheme.FunctionKey) error {
	return scheme.ErrWrongKey
}

func TestAKeyThatFailsItsCheckIsNotKept(t *testing.T) {
	_, cfg := start(t)
	cfg.WrapScheme = func(suite scheme.Scheme) scheme.Scheme { return distrustful{suite} }
	require.ErrorIs(t, run(t, cfg).UpdateKeys(t.Context()), scheme.ErrWrongKey)
	require.Equal(t, []string{"user-key"}, keyFiles(t, cfg))
}

// describedKey is as much of a function key as the ledger can check.
type describedKey struct {
	scheme.FunctionKey
	epoch   scheme.Epoch
	weights scheme.Weights
}

func (k describedKey) Epoch() scheme.Epoch     { return k.epoch }
func (k describedKey) Weights() scheme.Weights { return k.weights }

func TestAKeyIsHeldOnlyIfAllOfItMatchesAGrantThatLasts(t *testing.T) {
	d, cfg := start(t)
	d.Revoke("lab")
	grant(t, d)
	in := run(t, cfg)
	require.NoError(t, in.UpdateKeys(t.Context()))
	require.NoError(t, in.Close())
	n, err := party.Open(t.Context(), cfg)
	require.NoError(t, err)
	defer n.Close()
	view, err := n.Sync(t.Context())
	require.NoError(t, err)
	keys, err := party.Keyring{Folder: n.Folder, Suite: n.Suite}.Keys()
	require.NoError(t, err)
	stored := keys["risk"]
	require.Equal(t, view.Head.Hash, stored.GrantHash)

	held := func(change func(*party.FunctionKey, *describedKey)) bool {
		key := stored
		described := describedKey{epoch: key.Key.Epoch(), weights: key.Key.Weights()}
		change(&key, &described)
		key.Key = described
		return mi.IsHeld(view, "lab", key)
	}
	assert.True(t, held(func(*party.FunctionKey, *describedKey) {}))
	assert.True(t, held(func(k *party.FunctionKey, _ *describedKey) { k.GrantHash = "" }), "stored with no hash")
	for name, change := range map[string]func(*party.FunctionKey, *describedKey){
		"another entry":                  func(k *party.FunctionKey, _ *describedKey) { k.Granted-- },
		"another entry with that number": func(k *party.FunctionKey, _ *describedKey) { k.GrantHash = "other" },
		"a version before the grant":     func(_ *party.FunctionKey, k *describedKey) { k.epoch = party.Epoch(view.VersionInfo(1)) },
		"a version yet to come":          func(_ *party.FunctionKey, k *describedKey) { k.epoch.Version++ },
		"another group key":              func(_ *party.FunctionKey, k *describedKey) { k.epoch.Group[0]++ },
		"other weights": func(_ *party.FunctionKey, k *describedKey) {
			k.weights = append(scheme.Weights{big.NewInt(99)}, k.weights[1:]...)
		},
	} {
		assert.False(t, held(change), name)
	}
	assert.False(t, mi.IsHeld(view, "another institution", stored))
}
