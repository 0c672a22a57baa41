package integration_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// streamDir is a stream's folder in a broker's store.
func (w *world) streamDir(broker, stream string) string {
	found, err := filepath.Glob(filepath.Join(w.Dir(), broker, "jetstream", "*", "streams", "*ehrshare_test_"+stream))
	require.NoError(w.t, err)
	require.Len(w.t, found, 1)
	return found[0]
}

// keep copies a folder while the broker is stopped. restore puts the copy back in the same way.
func (w *world) keep(dirs ...string) (restore func()) {
	backup := w.t.TempDir()
	w.Stop("broker")
	for i, dir := range dirs {
		require.NoError(w.t, os.CopyFS(filepath.Join(backup, fmt.Sprint(i)), os.DirFS(dir)))
	}
	w.Start("broker")
	return func() {
		w.Stop("broker")
		for i, dir := range dirs {
			require.NoError(w.t, os.RemoveAll(dir))
			require.NoError(w.t, os.CopyFS(dir, os.DirFS(filepath.Join(backup, fmt.Sprint(i)))))
		}
		w.Start("broker")
	}
}

// flip alters one bit of a message in a broker's files. One that runs may still have it in memory.
func (w *world) flip(broker, stream string, msg streams.Stored) {
	w.t.Helper()
	blocks, err := filepath.Glob(filepath.Join(w.streamDir(broker, stream), "msgs", "*.blk"))
	require.NoError(w.t, err)
	for _, block := range blocks {
		data, err := os.ReadFile(block)
		require.NoError(w.t, err)
		if at := bytes.Index(data, msg.Data); at >= 0 {
			// In place, or a broker that runs could find the whole file empty.
			at += len(msg.Data) / 2
			file, err := os.OpenFile(block, os.O_WRONLY, 0)
			require.NoError(w.t, err)
			_, err = file.WriteAt([]byte{data[at] ^ 1}, int64(at))
			require.NoError(w.t, errors.Join(err, file.Close()))
			return
		}
	}
	w.t.Fatalf("%s has no message %d of %s", broker, msg.Position, stream)
}

// stored lists the messages of "events", "catalog" or a bucket such as "v1".
func (w *world) stored(stream, filter string) (messages []streams.Stored) {
	n := w.as("cloud", schema.RoleCloud)
	defer n.Close()
	reader := n.Events
	if stream != "events" {
		reader.API, reader.Stream = "", n.Namespace.Resource(stream)
	}
	if stream == "public" {
		gm := w.as("gm", schema.RoleGM)
		defer gm.Close()
		reader.Conn = gm.Conn
	}
	if stream[0] == 'v' || stream == "public" {
		reader.Stream = "KV_" + reader.Stream
	}
	for msg, err := range reader.After(w.t.Context(), &streams.Cursor{}, filter) {
		require.NoError(w.t, err)
		messages = append(messages, msg)
	}
	return messages
}

// watched runs a service that may stop by itself. ended waits for that, and returns why.
func (w *world) watched(role schema.Role) (ended func() error) {
	w.Stop(string(role))
	ctx, cancel := context.WithTimeout(w.t.Context(), time.Minute)
	cfg := cloud.Config{Config: w.Enroll(string(role), role)}
	ready, done := make(chan struct{}), make(chan struct{})
	var err error
	go func() {
		defer close(done)
		err = deploy.RunAgent(ctx, role, cfg, func(deploy.Agent) { close(ready) })
	}()
	w.t.Cleanup(func() {
		cancel()
		<-done
	})
	select {
	case <-ready:
	case <-done:
	}
	return func() error {
		<-done
		return err
	}
}

func (w *world) client() *client.Client {
	c := client.New(client.Config{Dir: w.Dir()})
	w.t.Cleanup(func() { c.Close() })
	return c
}

// pad stores events that nobody acts on.
func (w *world) pad(label string, count int) {
	gm := w.as("gm", schema.RoleGM)
	defer gm.Close()
	for i := range count {
		require.NoError(w.t, gm.Publish(w.t.Context(), schema.RequestDenied{Party: label, Suppressed: i}, ""))
	}
}

const (
	batchEvents  = "ehrshare.test.events.cloud.batch-stored.*"
	ledgerEvents = "ehrshare.test.events.ledger.>"
)

func TestServicesThatSawEntriesWhichARestoreTookStopAndStayStopped(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	w.exact("lab", "risk")
	restore := w.keep(filepath.Join(w.Dir(), "broker"), filepath.Join(w.Dir(), "gm", "state"))
	caEnded, cloudEnded := w.watched(schema.RoleCA), w.watched(schema.RoleCloud)
	w.Grant("lab", "load", "frailty")
	w.exact("lab", "frailty")
	w.Stop("gm", "lab", "clinic")
	restore()
	w.Start("gm")
	_, err := ops.Actor{Node: w.as("operator", schema.RoleOperator)}.Revoke(t.Context(), schema.RevokeRequest{Institutions: []string{"lab"}})
	require.NoError(t, err)

	for role, ended := range map[schema.Role]func() error{schema.RoleCA: caEnded, schema.RoleCloud: cloudEnded} {
		require.ErrorIs(t, ended(), ledger.ErrBroken, role)
		require.ErrorContains(t, ended(), "from one backup", role)
		require.ErrorIs(t, w.watched(role)(), ledger.ErrBroken, "the %s, started again", role)
	}
}

func TestALostLedgerEntryEndsEveryReader(t *testing.T) {
	t.Parallel()
	for name, rewritten := range map[string]bool{"with nothing in its place": false, "with other events in its place": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, ctx := start(t), t.Context()
			w.Stop("ca", "cloud")
			restore := w.keep(w.streamDir("broker", "events"))
			w.Enroll("lab", schema.RoleInstitution)
			w.Stop("gm")
			reader := w.as("operator", schema.RoleOperator)
			_, err := reader.Sync(ctx)
			require.NoError(t, err)
			cursor, err := reader.Events.Tail(ctx)
			require.NoError(t, err)
			restore()
			if rewritten {
				w.pad("later", 2)
			}
			for _, err = range reader.ReplayFrom(ctx, &cursor, reader.AllEvents()) {
			}
			require.ErrorIs(t, err, ledger.ErrBroken)
			_, err = reader.Sync(ctx)
			require.ErrorIs(t, err, ledger.ErrBroken, "and the next time too")
			_, known := reader.KnownLedger().Party("lab")
			require.False(t, known, "the broker's gate admits by this")
		})
	}
}

func TestReadersCarryOnWhenOnlyOtherEventsAreLost(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	t.Run("plain", func(t *testing.T) { carryOn(t, "") })
	t.Run("durable", func(t *testing.T) { carryOn(t, "feed") })
}

func carryOn(t *testing.T, durable string) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk", "load")
	w.exact("lab", "risk", "load")
	w.pad("earlier", 1)
	cfg := w.Observer("auditor")
	cfg.FromNow, cfg.Kinds = true, []schema.Kind{schema.KindRequestDenied, schema.KindVersionBumped}
	cfg.Durable = durable
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	sub, err := events.Subscribe(ctx, cfg)
	require.NoError(t, err)
	defer sub.Close()
	restore := w.keep(filepath.Join(w.streamDir("broker", "events"), "msgs"))
	pull, leave := iter.Pull2(sub.All(ctx))
	defer leave()
	next := func() schema.Event {
		event, err, ok := pull()
		require.NoError(t, err)
		require.True(t, ok, "no event came")
		return event.Payload
	}

	w.upload("clinic", 3)
	w.pad("lost", 20)
	for range 20 {
		next()
	}
	restore()
	w.Revoke("lab", "risk")
	require.IsType(t, schema.VersionBumped{}, next(), "nothing is skipped, and nothing comes again")
	w.denied("lab", "risk")
	w.exact("lab", "load")
	ehrtest.WaitFor(w.Deployment, func(e schema.BatchStored) bool { return e.Batch == 2 })
}

func TestALargeLastMessageIsNotFetchedOnEveryRead(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	const size = 100 << 10
	gm, filter := w.as("gm", schema.RoleGM), "ehrshare.test.events.gm.large.all"
	restore := w.keep(w.streamDir("broker", "events"))
	require.NoError(t, gm.Send(ctx, party.Signed{Subject: filter, Data: make([]byte, size)}))
	w.pad("after", 1)
	var cursor streams.Cursor
	read := func() (err error) {
		for _, err = range gm.Events.After(ctx, &cursor, filter) {
		}
		return err
	}
	require.NoError(t, read())
	require.NoError(t, read())
	before := gm.Conn.Stats().InBytes
	require.NoError(t, read())
	require.Less(t, gm.Conn.Stats().InBytes-before, uint64(size))
	restore()
	require.ErrorIs(t, read(), streams.ErrRewound)
}

func TestACatalogThatLostABatchIsNotServed(t *testing.T) {
	t.Parallel()
	flipLast := func(w *world) {
		records := w.stored("catalog", streams.Everything)
		w.Stop("broker")
		w.flip("broker", "catalog", records[len(records)-1])
		w.Start("broker")
	}
	const lost = `lacks batch 2, with 3 records of the holder "clinic"`

	t.Run("by the events", func(t *testing.T) {
		t.Parallel()
		w := start(t)
		w.upload("clinic", 2, 3)
		w.Stop("cloud")
		require.NoError(t, os.RemoveAll(filepath.Join(w.Dir(), "cloud", "state", "announced")))
		flipLast(w)
		require.ErrorContains(t, w.watched(schema.RoleCloud)(), lost)
	})
	t.Run("by the cloud's folder", func(t *testing.T) {
		t.Parallel()
		w := start(t)
		w.upload("clinic", 2)
		restore := w.keep(filepath.Join(w.Dir(), "broker"))
		w.upload("clinic", 3)
		note := filepath.Join(w.Dir(), "cloud")
		require.Eventually(t, func() bool {
			noted, _, _ := party.LoadState[struct {
				Notices int `json:"notices"`
			}](&party.Folder{Dir: note}, "announced")
			return noted.Notices == 2
		}, time.Minute, 10*time.Millisecond)
		w.Stop("cloud")
		restore()
		require.ErrorContains(t, w.watched(schema.RoleCloud)(), lost)
	})
	t.Run("by a reader that had seen it", func(t *testing.T) {
		t.Parallel()
		w := start(t)
		w.upload("clinic", 2, 3)
		w.Stop("cloud")
		log := w.catalog()
		flipLast(w)
		for range 2 {
			require.ErrorContains(t, readError(t, log), lost)
		}
	})
	t.Run("by the record after it", func(t *testing.T) {
		t.Parallel()
		w := start(t)
		w.upload("clinic", 2, 2)
		w.Stop("cloud")
		records := w.stored("catalog", streams.Everything)
		w.Stop("broker")
		w.flip("broker", "catalog", records[1])
		w.Start("broker")
		store, err := cloudstore.Open(t.Context(), w.as("cloud", schema.RoleCloud))
		require.NoError(t, err)
		require.ErrorIs(t, readError(t, store.NewCatalogLog()), party.ErrDamaged)
	})
}

// catalog returns a reader that has read it all.
func (w *world) catalog() *cloudstore.CatalogLog {
	store, err := cloudstore.Open(w.t.Context(), w.as("cloud", schema.RoleCloud))
	require.NoError(w.t, err)
	log := store.NewCatalogLog()
	latest(w.t, log)
	return log
}

func TestACatalogThatLostNoBatchIsRepaired(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk", "load")
	w.Revoke("lab", "risk")
	w.WaitReencrypted()
	records := w.stored("catalog", streams.Everything)
	require.Len(t, records, 5, "version 1, a batch, version 2, its key, and its completion")
	completed := func() bool { return w.Status().Completed == 2 }

	w.Stop("broker")
	w.flip("broker", "catalog", records[4])
	w.Start("broker")
	require.Eventually(t, completed, time.Minute, 10*time.Millisecond)
	w.upload("clinic", 2)

	w.Stop("cloud", "broker")
	w.flip("broker", "catalog", records[0])
	w.flip("broker", "catalog", records[2])
	w.flip("broker", "catalog", records[3])
	w.Start("broker", "cloud")
	w.upload("clinic", 2)
	require.True(t, completed())
	w.exact("lab", "load")
}

func TestVerifyAndComputeNameALostChunk(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	w.upload("clinic", 2)
	chunks := len(w.stored("v1", streams.Everything))
	w.upload("hospital", 3)
	w.upload("clinic", 4)
	w.Grant("lab", "risk")
	w.Observer("auditor")
	auditor := w.client().As("auditor")
	found, err := auditor.Verify(ctx)
	require.NoError(t, err)
	require.Equal(t, schema.Holdings{Batches: 3, Records: 9}, found.Holdings)
	_, err = auditor.As("lab").Verify(ctx)
	require.ErrorIs(t, err, schema.ErrDenied)

	chunk := w.stored("v1", streams.Everything)[chunks]
	w.Stop("lab", "broker")
	w.flip("broker", "v1", chunk)
	w.Start("broker")
	found, err = auditor.Verify(ctx)
	require.ErrorIs(t, err, client.ErrDamaged)
	require.Len(t, found.Damaged, 1)
	damage := found.Damaged[0]
	require.NotEmpty(t, damage.Upload)
	require.Equal(t, client.Damage{Batch: 2, Records: 3, Holder: "hospital", Upload: damage.Upload, Problem: damage.Problem}, damage)

	for _, skip := range []bool{false, true} {
		computation, err := auditor.As("lab").OpenComputation(ctx, "risk", client.ComputeOptions{SkipDamaged: skip})
		require.NoError(t, err)
		results := 0
		for _, err = range computation.Results(ctx) {
			results++
		}
		computation.Close()
		if skip {
			require.NoError(t, err)
			require.Equal(t, 6, results)
			require.Equal(t, 3, computation.Skipped[0].Records)
		} else {
			require.Equal(t, "damaged", client.Code(err))
			require.ErrorContains(t, err, "batch 2")
			require.ErrorContains(t, err, `"hospital"`)
		}
	}
}

func TestVerifyTakesNoBatchThatMovesForDamaged(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 1, 1, 1)
	w.Grant("lab", "risk")
	hold := w.HoldWorkers(1)
	w.Revoke("lab", "risk")
	hold.Wait()
	for _, step := range []func(){func() {}, hold.Release, w.WaitReencrypted} {
		step()
		_, err := w.client().Verify(t.Context())
		require.NoError(t, err)
		_, err = w.client().Status(t.Context())
		require.NoError(t, err)
	}
}

func TestAuditNamesALostEvent(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	w.Stop("ca", "gm", "cloud")
	w.pad("auditor", 4)
	all := w.stored("events", streams.Everything)
	middle, last := all[len(all)-3], all[len(all)-1]
	w.Stop("broker")
	w.flip("broker", "events", middle)
	w.Start("broker")
	// The broker still counts a record that goes bad while it runs.
	w.flip("broker", "events", last)

	audit, err := w.client().Audit(ctx, client.AuditQuery{})
	require.ErrorIs(t, err, client.ErrDamaged)
	require.Equal(t, []client.Gap{{First: middle.Position, Last: middle.Position}, {First: last.Position, Last: last.Position}}, audit.Lost)
}

func TestVerifyNamesALostBroadcast(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk")
	w.Revoke("lab", "risk")
	w.WaitReencrypted()
	bumped := ehrtest.WaitFor[schema.VersionBumped](w.Deployment, nil)
	chunk := w.stored("public", "$KV.*."+bumped.Broadcasts[0].Update.SHA256+".0")[0]
	w.Stop("broker")
	w.flip("broker", "public", chunk)
	w.Start("broker")

	_, err := w.client().Verify(t.Context())
	require.ErrorIs(t, err, client.ErrDamaged)
	require.ErrorContains(t, err, `the broadcast for "risk" at version 2`)
}

// latest reads the catalog to its end.
func latest(t testing.TB, log *cloudstore.CatalogLog) *catalog.Catalog {
	t.Helper()
	cat, err := log.Latest(t.Context())
	require.NoError(t, err)
	return cat
}

// readError is how a read of the catalog to its end fails, or nil.
func readError(t testing.TB, log *cloudstore.CatalogLog) error {
	_, err := log.Latest(t.Context())
	return err
}
