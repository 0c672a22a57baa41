package integration_test

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/schema"
)

// keyEventLoser is a connection on which update-key-issued events go astray.
type keyEventLoser struct {
	net.Conn
	losing *atomic.Bool
}

func (c keyEventLoser) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return keyEventLoser{conn, c.losing}, err
}

func (c keyEventLoser) Write(data []byte) (int, error) {
	if c.losing.Load() {
		data = bytes.ReplaceAll(data, []byte(".events.ca.update-key-issued.all "), []byte(".astray.ca.update-key-issued.all "))
	}
	return c.Conn.Write(data)
}

func TestReencryptionDoesNotWaitForEverForTheKeysEvent(t *testing.T) {
	t.Parallel()
	var losing atomic.Bool
	losing.Store(true)
	w := start(t, func(c *ehrtest.Config) {
		c.Configure = func(party string, cfg *agents.Config) {
			if party == "ca" {
				cfg.NATSOptions = []nats.Option{nats.SetCustomDialer(keyEventLoser{losing: &losing})}
			}
		}
	})
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	before := time.Now()
	w.Revoke("lab")
	ehrtest.WaitFor[schema.ReencryptionProgress](w.Deployment, nil)
	// A slow machine can only lengthen this.
	require.Greater(t, time.Since(before), 4*time.Second, "an event that is merely late still comes before any progress")
	w.WaitReencrypted()
	require.Empty(t, w.Events(schema.KindUpdateKeyIssued))
	w.Stop("ca")
	losing.Store(false)
	w.Start("ca")
	require.Positive(t, ehrtest.WaitFor[schema.UpdateKeyIssued](w.Deployment, nil).Bytes)
}

// heldRevocation returns in the middle of a re-encryption, with no batch moved.
func heldRevocation(t *testing.T) (*world, *ehrtest.Hold, *keptkey.Storage, jetstream.JetStream) {
	t.Helper()
	w := start(t, func(c *ehrtest.Config) { c.Workers = 1 })
	w.upload("clinic", 2, 2, 2)
	w.Grant("lab", "risk", "load")
	hold := w.HoldWorkers(0)
	w.Revoke("lab", "risk")
	hold.Wait()
	storage := w.storage()
	js, err := jetstream.New(storage.Node.Conn)
	require.NoError(t, err)
	return w, hold, storage, js
}

// cutCatalog leaves the catalog as it would be after the loss of its last records.
func cutCatalog(t *testing.T, js jetstream.JetStream, name string, lost uint64) {
	t.Helper()
	stream, err := js.Stream(t.Context(), name)
	require.NoError(t, err)
	var kept []*jetstream.RawStreamMsg
	for position := range stream.CachedInfo().State.LastSeq - lost {
		msg, err := stream.GetMsg(t.Context(), position+1)
		require.NoError(t, err)
		kept = append(kept, msg)
	}
	require.NoError(t, js.DeleteStream(t.Context(), name))
	_, err = js.CreateStream(t.Context(), stream.CachedInfo().Config)
	require.NoError(t, err)
	for _, msg := range kept {
		_, err := js.Publish(t.Context(), msg.Subject, msg.Data)
		require.NoError(t, err)
	}
}

func TestTheCASendsAgainAKeyWhoseRecordIsLost(t *testing.T) {
	t.Parallel()
	w, hold, storage, js := heldRevocation(t)
	catalog := storage.Node.Namespace.Resource("catalog")
	w.Stop("cloud")
	cutCatalog(t, js, catalog, 1)
	hold.Release()
	w.Start("cloud")
	w.WaitReencrypted()
	w.exact("lab", "load")
	require.Len(t, w.Events(schema.KindUpdateKeyIssued), 1)

	// The same once the old bucket is deleted, and the events say that all is done.
	w.Stop("cloud", "ca")
	cutCatalog(t, js, catalog, 2)
	require.NoError(t, os.RemoveAll(filepath.Join(storage.Node.Folder.Dir, "state", "announced")))
	w.Start("cloud", "ca")
	w.exact("lab", "load")
}

func TestADamagedUpdateKeyIsReplaced(t *testing.T) {
	t.Parallel()
	for name, foundByARead := range map[string]bool{"a chunk is lost": false, "a chunk is changed": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, hold, storage, _ := heldRevocation(t)
			w.Stop("cloud") // which has the key in memory
			key, _ := latest(t, storage.Catalog).Key(2)
			bucket, err := storage.Store.Bucket(t.Context(), 1)
			require.NoError(t, err)
			if foundByARead {
				_, err = bucket.KV.Put(t.Context(), key.Name+".0", make([]byte, key.Blob.Chunk))
				require.NoError(t, err)
				w.Start("cloud")
				w.exact("lab", "load")
				hold.Release()
			} else {
				require.NoError(t, bucket.KV.Delete(t.Context(), key.Name+".0"))
				hold.Release()
				w.Start("cloud")
			}
			w.WaitReencrypted()
			w.exact("lab", "load")
		})
	}
}

func TestALostQueueIsMadeAgain(t *testing.T) {
	t.Parallel()
	const workers = "workers"
	for name, lose := range map[string]func(*testing.T, jetstream.JetStream, string) error{
		"consumer": func(t *testing.T, js jetstream.JetStream, jobs string) error {
			return js.DeleteConsumer(t.Context(), jobs, workers)
		},
		"a consumer that passes over the jobs": func(t *testing.T, js jetstream.JetStream, jobs string) error {
			consumer, err := js.Consumer(t.Context(), jobs, workers)
			require.NoError(t, err)
			cfg := consumer.CachedInfo().Config
			cfg.FilterSubject = "nothing"
			_, err = js.UpdateConsumer(t.Context(), jobs, cfg)
			return err
		},
		"stream": func(t *testing.T, js jetstream.JetStream, jobs string) error {
			return js.DeleteStream(t.Context(), jobs)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, hold, storage, js := heldRevocation(t)
			require.NoError(t, lose(t, js, storage.Node.Namespace.Resource("jobs")))
			hold.Release()
			w.WaitReencrypted()
		})
	}
}
