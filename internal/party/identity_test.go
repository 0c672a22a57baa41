package party

import (
	"crypto/hpke"
	"encoding/hex"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/schema"
)

func identity(t *testing.T, role schema.Role) *Identity {
	id, err := NewIdentity("lab", role)
	require.NoError(t, err)
	return id
}

func keyedHash(id *Identity, purpose string) string {
	hash := id.KeyedHash(purpose)
	hash.Write([]byte("message"))
	return hex.EncodeToString(hash.Sum(nil))
}

// Withdrawals, the names of uploads and the noise all rest on this hash, so it may never change.
func TestTheKeyedHashIsPinnedAndDependsOnTheSecretAndThePurpose(t *testing.T) {
	file := identity(t, schema.RoleCloud).secrets().file
	for i := range file.SigningSeed {
		file.SigningSeed[i] = byte(i)
	}
	id, err := file.derive()
	require.NoError(t, err)
	// HMAC-SHA-256 of "message", under the HMAC of "ehrshare/1 keyed hash: noise" under the seed.
	const want = "aa55fc9da8df319ba4ae19f7551ce9af5f883ca66bdc4886c48e6f620630f0bd"
	assert.Equal(t, want, keyedHash(id, "noise"))
	assert.NotEqual(t, want, keyedHash(id, "upload name"))
	assert.NotEqual(t, want, keyedHash(identity(t, schema.RoleCloud), "noise"))
}

func TestEachSeedOfANewIdentityIsFresh(t *testing.T) {
	one := identity(t, schema.RoleInstitution).secrets().file
	other := identity(t, schema.RoleInstitution).secrets().file
	assert.NotEqual(t, one.SigningSeed, other.SigningSeed)
	assert.NotEqual(t, one.SealingSeed, other.SealingSeed)
	assert.NotEqual(t, one.SigningSeed, one.SealingSeed)
}

func TestTheLabelOfASealedKeyIsPinned(t *testing.T) {
	id := identity(t, schema.RoleInstitution)
	sealed, err := Seal("study", id.Party, schema.OpFunctionKey.Operation, []byte("secret"))
	require.NoError(t, err)
	label := []byte("ehrshare/1 ehrshare.study.request.ca.function-key.lab")
	opened, err := hpke.Open(id.secrets().sealing, hpke.HKDFSHA256(), hpke.AES256GCM(), label, sealed)
	require.NoError(t, err)
	assert.Equal(t, "secret", string(opened))
}

func TestAnIdentityFileThatDisagreesWithItselfIsDamaged(t *testing.T) {
	other := identity(t, schema.RoleHolder)
	for name, spoil := range map[string]func(*identityFile){
		"another's public key": func(f *identityFile) { f.Party.SigningKey = other.SigningKey },
		"a short seed":         func(f *identityFile) { f.SigningSeed = f.SigningSeed[1:] },
	} {
		file := identity(t, schema.RoleHolder).secrets().file
		spoil(&file)
		path := filepath.Join(t.TempDir(), IdentityFile)
		require.NoError(t, writeJSON(path, file))
		_, err := readIdentity(path)
		assert.ErrorIs(t, err, ErrDamaged, name)
	}
}

func TestPublicKeysOfTheWrongFormAreRefused(t *testing.T) {
	sound := identity(t, schema.RoleInstitution).Party
	require.NoError(t, CheckKeys(sound))
	for name, spoil := range map[string]func(*schema.Party){
		"no NATS user":           func(p *schema.Party) { p.NKey = p.NKey[1:] },
		"a short signing key":    func(p *schema.Party) { p.SigningKey = p.SigningKey[1:] },
		"a short sealing key":    func(p *schema.Party) { p.SealingKey = p.SealingKey[1:] },
		"a holder's sealing key": func(p *schema.Party) { p.Role = schema.RoleHolder },
	} {
		p := sound
		spoil(&p)
		assert.ErrorIs(t, CheckKeys(p), schema.ErrInvalid, name)
	}
}

func TestAStoredMessageCountsUnderAnyKeysThatItsSenderHasHad(t *testing.T) {
	before := identity(t, schema.RoleWorker)
	after := identity(t, schema.RoleWorker)
	data, err := schema.Sign(before.Signer(), schema.Header{Subject: "outcome", Sender: before.Name}, schema.Empty{})
	require.NoError(t, err)
	env, err := schema.Open(data)
	require.NoError(t, err)

	role, err := verifyWithAny([]schema.Party{before.Party, after.Party}, env, "outcome")
	require.NoError(t, err)
	assert.Equal(t, schema.RoleWorker, role)
	for _, history := range [][]schema.Party{nil, {after.Party}} {
		_, err = verifyWithAny(history, env, "outcome")
		assert.ErrorIs(t, err, schema.ErrUnauthenticated)
	}
}
