package party

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/system/atomicfile"
	"github.com/ehrshare/ehrshare/schema"
)

func folder(t testing.TB) *Folder {
	id, err := NewIdentity("lab", schema.RoleInstitution)
	require.NoError(t, err)
	dir := filepath.Join(t.TempDir(), "lab")
	require.NoError(t, CreateFolder(dir, &Manifest{}, id))
	require.ErrorIs(t, CreateFolder(dir, &Manifest{}, id), fs.ErrExist)
	h, err := OpenFolder(dir)
	require.NoError(t, err)
	require.Equal(t, id.Party, h.Identity.Party)
	return h
}

func TestEveryCutAndEveryFlippedByteOfAStateFileIsAnError(t *testing.T) {
	h := folder(t)
	require.NoError(t, StoreState(h, "note", "kept"))
	value, found, err := LoadState[string](h, "note")
	require.NoError(t, err)
	require.True(t, found)
	require.Equal(t, "kept", value)

	whole, err := os.ReadFile(h.statePath("note"))
	require.NoError(t, err)
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 0x10
		for _, data := range [][]byte{whole[:i], flipped} {
			require.NoError(t, os.WriteFile(h.statePath("note"), data, 0o600))
			_, _, err := LoadState[string](h, "note")
			require.ErrorContains(t, err, h.statePath("note"), "byte %d", i)
		}
	}
}

func TestASealedKeyOpensOnlyForItsRecipientAndPurpose(t *testing.T) {
	lab, namesake := folder(t).Identity, folder(t).Identity
	op := schema.OpFunctionKey.Operation
	sealed, err := Seal("study", lab.Party, op, []byte("secret"))
	require.NoError(t, err)
	opened, err := lab.Unseal("study", op, sealed)
	require.NoError(t, err)
	require.Equal(t, "secret", string(opened))

	_, err = namesake.Unseal("study", op, sealed)
	require.Error(t, err)
	_, err = lab.Unseal("another study", op, sealed)
	require.Error(t, err)
	_, err = lab.Unseal("study", schema.OpUserKey.Operation, sealed)
	require.Error(t, err)
}

func TestAnIdentityDoesNotPrintItsSecrets(t *testing.T) {
	h := folder(t)
	file := h.Identity.secrets().file
	encoded, err := json.Marshal(h)
	require.NoError(t, err)
	public, err := os.ReadFile(filepath.Join(h.Dir, PublicKeysFile))
	require.NoError(t, err)
	shown := fmt.Sprintf("%v %+v %#v %s %s", *h.Identity, *h.Identity, *h.Identity, encoded, public)
	require.Contains(t, shown, h.Identity.NKey)
	for _, secret := range []string{file.NKeySeed, fmt.Sprintf("%d", file.SigningSeed), base64.StdEncoding.EncodeToString(file.SigningSeed), fmt.Sprintf("%d", file.SealingSeed)} {
		require.NotContains(t, shown, secret)
	}
}

func TestLockingClearsWhatACrashLeftHalfWritten(t *testing.T) {
	h := folder(t)
	leftover := h.statePath("master.123" + atomicfile.PartialSuffix)
	require.NoError(t, os.WriteFile(leftover, []byte("half a key"), 0o600))
	unlock, err := LockFolder(h.Dir)
	require.NoError(t, err)
	require.NoFileExists(t, leftover)
	_, err = LockFolder(h.Dir)
	require.ErrorIs(t, err, ErrLocked)
	unlock()
	unlock, err = LockFolder(h.Dir)
	require.NoError(t, err)
	unlock()
}

func FuzzFiles(f *testing.F) {
	h := folder(f)
	require.NoError(f, StoreState(h, "note", "kept"))
	for _, name := range []string{IdentityFile, PublicKeysFile, ManifestFile, "state/note"} {
		data, err := os.ReadFile(filepath.Join(h.Dir, name))
		require.NoError(f, err)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		path := h.statePath("fuzzed")
		require.NoError(t, os.WriteFile(path, data, 0o600))
		_, _ = ReadManifest(path)
		_, _ = ReadPublicKeys(path)
		if value, _, err := LoadState[string](h, "fuzzed"); err == nil {
			require.Equal(t, "kept", value)
		}
		if id, err := readIdentity(path); err == nil {
			require.NoError(t, CheckKeys(schema.Party{NKey: id.NKey, SigningKey: id.SigningKey}))
			require.True(t, ed25519.Verify(id.SigningKey, data, ed25519.Sign(id.Signer(), data)))
		}
	})
}

func TestAFolderAndItsFilesArePrivate(t *testing.T) {
	h := folder(t)
	require.NoError(t, StoreState(h, "note", "kept"))
	require.NoError(t, filepath.Walk(h.Dir, func(path string, info fs.FileInfo, err error) error {
		require.NoError(t, err)
		require.Zero(t, info.Mode().Perm()&0o077, path)
		return nil
	}))
}

func TestAFolderServesOnlyItsOwnRole(t *testing.T) {
	h := folder(t)
	require.NoError(t, h.Need())
	require.NoError(t, h.Need(schema.RoleOperator, schema.RoleInstitution))
	require.ErrorIs(t, h.Need(schema.RoleOperator), schema.ErrDenied)
}

func TestAJSONFileOfAnotherFormatIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), ManifestFile)
	for content, advice := range map[string]string{`{"format": 2}`: "upgrade it", `{}`: "restore the file"} {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		_, err := ReadManifest(path)
		require.ErrorContains(t, err, advice)
	}
}
