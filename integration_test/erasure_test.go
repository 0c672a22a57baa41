package integration_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/schema"
)

// search names the needles that are in some file below dir.
func search(t require.TestingT, dir string, needles map[string][]byte) (found []string) {
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && !entry.IsDir() {
			data, err = os.ReadFile(path)
		}
		for name, needle := range needles {
			if !slices.Contains(found, name) && bytes.Contains(data, needle) {
				found = append(found, name)
			}
		}
		if errors.Is(err, fs.ErrNotExist) { // the broker is running
			return nil
		}
		return err
	}))
	return found
}

// awaitFiles waits until each broker's files have so many of the needles. A server unlinks a deleted bucket's
// files just after it has answered, and a replica writes and deletes just after its leader. No event tells of either.
func (w *world) awaitFiles(brokers []string, needles map[string][]byte, want int) {
	w.t.Helper()
	require.EventuallyWithT(w.t, func(c *assert.CollectT) {
		for _, broker := range brokers {
			assert.Len(c, search(c, filepath.Join(w.Dir(), broker), needles), want, broker)
		}
	}, time.Minute, 10*time.Millisecond)
}

// needle takes bytes from inside an object's first chunk.
func needle(object []byte) []byte { return object[1000:1048] }

func (w *world) storage() *keptkey.Storage {
	w.t.Helper()
	storage, err := keptkey.OpenStorage(w.t.Context(), w.Enroll("cloud", schema.RoleCloud))
	require.NoError(w.t, err)
	w.t.Cleanup(storage.Close)
	return storage
}

// secrets returns bytes of each stored ciphertext, and of the update key that leads to a version.
func (w *world) secrets(version uint64) map[string][]byte {
	w.t.Helper()
	ctx, storage, needles := w.t.Context(), w.storage(), map[string][]byte{}
	for stored, err := range storage.Batches(ctx) {
		require.NoError(w.t, err)
		needles["batch of record "+stored.IDs[0]] = needle(stored.Ciphertext)
	}
	keys := latest(w.t, storage.Catalog).Keys(version)
	require.Len(w.t, keys, 1)
	key, err := storage.Store.Get(ctx, keys[0])
	require.NoError(w.t, err)
	needles["update key"] = needle(key)
	return needles
}

func TestOldCiphertextIsGoneFromTheBrokersFiles(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	for name, brokers := range map[string][]string{"single": {"broker"}, "cluster": {"broker-1", "broker-2", "broker-3"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := start(t, func(c *ehrtest.Config) { c.Cluster = len(brokers) > 1 })
			w.upload("clinic", 20, 20)
			w.Grant("lab", "risk", "load")
			abandoned := bytes.Repeat([]byte(rand.Text()), 100)
			_, _, err := w.as("clinic", schema.RoleHolder).SendDraft(t.Context(), 1, abandoned)
			require.NoError(t, err)

			hold := w.HoldWorkers(0)
			w.Revoke("lab", "risk")
			hold.Wait()
			needles := w.secrets(2)
			needles["abandoned upload"] = needle(abandoned)
			require.Len(t, needles, 4)

			w.awaitFiles(brokers, needles, len(needles))
			hold.Release()
			w.WaitReencrypted()
			w.awaitFiles(brokers, needles, 0)
			require.Empty(t, search(t, w.Dir(), needles), "nor is any of it in an agent's folder")
			w.exact("lab", "load")
		})
	}
}
