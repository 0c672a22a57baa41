package integration_test

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// table is a CSV in which each record's risk is 3 times the number after its identifier, as in "a=1 b=2".
func table(records string) string {
	text := "id," + strings.Join(columns, ",") + "\n"
	for record := range strings.FieldsSeq(records) {
		text += strings.Replace(record, "=", ",", 1) + ",0,0,0,0\n"
	}
	return text
}

// ward is a world that is driven through package client, whose lab holds risk.
type ward struct {
	*world
	c *client.Client
}

func openWard(t *testing.T, adjust ...func(*ehrtest.Config)) ward {
	w := start(t, adjust...)
	w.Enroll("clinic", schema.RoleHolder)
	w.Enroll("hospice", schema.RoleHolder)
	w.Grant("lab", "risk")
	w.Stop("lab")
	return ward{w, w.client()}
}

func (w ward) try(holder string, how schema.Edit, records string) (client.Upload, error) {
	return w.c.As(holder).Upload(w.t.Context(), client.Table{Reader: strings.NewReader(table(records)), Data: dataset.Options{ID: "id"}, How: how})
}

func (w ward) put(holder string, how schema.Edit, records string) client.Upload {
	w.t.Helper()
	upload, err := w.try(holder, how, records)
	require.NoError(w.t, err)
	return upload
}

func (w ward) erase(e client.Erasure) int64 {
	w.t.Helper()
	erased, err := w.c.Erase(w.t.Context(), e)
	require.NoError(w.t, err)
	return erased.Records
}

func (w ward) purge() {
	w.t.Helper()
	_, err := w.c.Rotate(w.t.Context(), "")
	require.NoError(w.t, err)
	w.WaitReencrypted()
}

// has demands these records, in the form that table takes, and no others.
func (w ward) has(records string) {
	w.t.Helper()
	results, err := w.c.As("lab").Compute(w.t.Context(), "risk")
	require.NoError(w.t, err)
	var got []string
	for _, r := range results {
		risk, err := strconv.Atoi(r.Value)
		require.NoError(w.t, err)
		got = append(got, fmt.Sprintf("%s=%v", r.ID, float64(risk)/3))
	}
	require.Equal(w.t, records, strings.Join(got, " "))
}

func TestUpdatesReplacementsAndErasuresTouchOnlyTheirHoldersRecords(t *testing.T) {
	t.Parallel()
	w := openWard(t)
	w.put("clinic", "", "a=1 b=2 b=3 c=4")
	w.put("hospice", "", "a=5")
	require.EqualValues(t, 3, w.put("clinic", schema.EditUpdate, "a=6 b=7 d=8").Replaced)
	w.has("c=4 a=5 a=6 b=7 d=8")
	require.EqualValues(t, 1, w.put("clinic", "", "c=9 e=9").Duplicates)
	require.EqualValues(t, 2, w.erase(client.Erasure{Holder: "clinic", IDs: []string{"c"}}))
	w.has("a=5 a=6 b=7 d=8 e=9")

	for _, records := range []string{"x=1 y=2", "z=3", "x=1 y=2"} {
		require.Zero(t, w.put("clinic", schema.EditReplace, records).Repeated, "going back is no repeat")
		w.has("a=5 " + records)
	}
	again := w.put("clinic", schema.EditReplace, "x=1 y=2")
	require.Equal(t, []int64{2, 0}, []int64{again.Repeated, again.Replaced}, "a record stored again would get new noise")

	_, err := w.c.As("hospice").Erase(t.Context(), client.Erasure{Holder: "clinic", All: true})
	require.ErrorIs(t, err, schema.ErrDenied)
	require.EqualValues(t, 2, w.erase(client.Erasure{Holder: "clinic", All: true}))
	w.purge()
	w.Stop("cloud")
	w.Start("cloud")
	w.has("a=5")
	w.put("clinic", "", "x=1 y=2")
	w.has("a=5 x=1 y=2")
	_, err = w.c.Verify(t.Context())
	require.NoError(t, err)
}

func TestARefusedErasureChangesNothingAndPublishesNoIdentifier(t *testing.T) {
	t.Parallel()
	w := openWard(t)
	w.put("clinic", "", "patient-one=1")
	for _, e := range []client.Erasure{{Holder: "clinic", IDs: []string{"patient-one", "patient-two"}}, {Holder: "patient-one", All: true}, {Holder: "clinic", Upload: 2}} {
		_, err := w.c.Erase(t.Context(), e)
		require.ErrorIs(t, err, schema.ErrNotFound)
	}
	for _, e := range []client.Erasure{{Holder: "clinic"}, {Holder: "clinic", Upload: 1, All: true}, {Holder: "clinic", IDs: []string{"patient-one"}, All: true}} {
		_, err := w.c.Erase(t.Context(), e)
		require.ErrorIs(t, err, schema.ErrInvalid)
	}
	w.has("patient-one=1")
	require.Empty(t, w.Events(schema.KindReadsClosed))

	w.erase(client.Erasure{Holder: "clinic", IDs: []string{"patient-one"}})
	for _, msg := range slices.Concat(w.stored("events", streams.Everything), w.stored("catalog", streams.Everything)) {
		require.NotContains(t, string(msg.Data), "patient-")
	}
}

func TestAWithdrawalOutlastsTheNextExport(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.put("clinic", "", "withdrawn-patient=1 b=2")
	w.erase(client.Erasure{Holder: "clinic", IDs: []string{"withdrawn-patient"}})
	w.purge()
	w.Stop("cloud")
	w.Start("cloud")

	for i, how := range []schema.Edit{"", schema.EditUpdate, schema.EditReplace} {
		upload := w.put("clinic", how, fmt.Sprintf("withdrawn-patient=1 c=%d", i))
		require.Equal(t, []int64{1, 1}, []int64{upload.Records, upload.Withdrawn})
	}
	w.has("c=2")
	require.Empty(t, search(t, filepath.Join(w.Dir(), "broker"), map[string][]byte{"it": []byte("withdrawn-patient")}), "the row never reaches the disk")
	w.purge()

	// A holder of release 1 screens nothing, so the cloud does.
	clinic := w.as("clinic", schema.RoleHolder)
	view, err := clinic.Sync(ctx)
	require.NoError(t, err)
	mpk, gpk, err := clinic.Keys(ctx, view, view.Version)
	require.NoError(t, err)
	ct, err := clinic.Suite.Enc(mpk, gpk, [][]int64{{1, 0, 0, 0, 0}, {4, 0, 0, 0, 0}})
	require.NoError(t, err)
	batch := schema.Batch{IDs: []string{"withdrawn-patient", "d"}}
	batch.Ciphertext, err = ct.MarshalBinary()
	require.NoError(t, err)
	data, err := batch.MarshalBinary()
	require.NoError(t, err)
	commit := schema.CommitBatchRequest{Part: schema.Part{Upload: "old"}}
	commit.Draft, commit.Blob, err = clinic.SendDraft(ctx, view.Version, data)
	require.NoError(t, err)
	_, err = rpc.Call(ctx, clinic.RPC, schema.OpCommitPart, schema.CommitPartRequest{CommitBatchRequest: commit, Blank: []byte{1}})
	require.ErrorIs(t, err, schema.ErrInvalid, "a row that is said to be blank would never be purged")
	_, err = rpc.Call(ctx, clinic.RPC, schema.OpCommitBatch, commit)
	require.NoError(t, err)
	w.has("c=2 d=4")
	require.EqualValues(t, 1, w.Status().Unpurged)

	w.put("hospice", "", "withdrawn-patient=5")
	_, err = w.c.As("clinic").Upload(ctx, client.Table{Reader: strings.NewReader(table("withdrawn-patient=1 c=2")), Data: dataset.Options{ID: "id"}, How: schema.EditReplace, AllowErased: true})
	require.NoError(t, err)
	w.has("withdrawn-patient=5 withdrawn-patient=1 c=2")
}

// duringProject calls a hook while the cloud works on a read.
type duringProject struct {
	party.Projector
	hook func()
}

func (s duringProject) Project(ct scheme.Ciphertext, p scheme.ProjectOptions) (scheme.Projection, error) {
	defer s.hook()
	return s.Projector.Project(ct, p)
}

// hooked returns a ward in which the next projection waits for what is sent on the channel.
func hooked(t *testing.T) (ward, chan<- func()) {
	hooks := make(chan func(), 1)
	return openWard(t, wrapping("cloud", func(s scheme.Scheme) scheme.Scheme {
		return duringProject{s.(party.Projector), func() {
			select {
			case hook := <-hooks:
				hook()
			default:
			}
		}}
	})), hooks
}

func TestOnceAnErasureHasReturnedTheCloudNeverServesTheRecord(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w, hooks := hooked(t)
	ctx := t.Context()
	w.put("clinic", schema.EditReplace, "gone-patient=1 b=2 c=3")
	w.put("hospice", "", "d=4")
	eraseLater := func(id string) {
		hooks <- func() {
			_, err := w.c.Erase(ctx, client.Erasure{Holder: "clinic", IDs: []string{id}})
			assert.NoError(t, err)
		}
	}
	lab := w.as("lab", schema.RoleInstitution)
	read := func(revision, batch int) (schema.ReadReply, error) {
		return rpc.Call(ctx, lab.RPC, schema.OpRead, schema.ReadRequest{Function: "risk", Version: 2, Batch: batch, Project: true, Revision: revision})
	}
	eraseLater("gone-patient")
	for _, revision := range []int{1, 1, 0, 3} {
		_, err := read(revision, 1)
		require.ErrorIs(t, err, schema.ErrOvertaken, "the first was under way, with the record in its hands")
	}
	reply, err := read(2, 1)
	require.NoError(t, err)
	batch, err := schema.ParseBatch(reply.Data)
	require.NoError(t, err)
	require.Equal(t, []string{"", "b", "c"}, batch.IDs)
	sums, err := w.copyKey("lab", "risk").Decrypt(batch)
	require.NoError(t, err)
	require.NotEqual(t, "3", sums[0].Sum.String())
	require.Equal(t, "6", sums[1].Sum.String())
	_, err = rpc.Call(ctx, lab.RPC, schema.OpRead, schema.ReadRequest{Function: "risk", Version: 2, Batch: 1, Revision: 2})
	require.ErrorIs(t, err, schema.ErrDenied, "a whole batch would have it")

	w.erase(client.Erasure{Holder: "hospice", Upload: 1})
	_, err = read(3, 2)
	require.ErrorIs(t, err, schema.ErrNotFound)

	eraseLater("b")
	computation, err := w.c.As("lab").OpenComputation(ctx, "risk", client.ComputeOptions{})
	require.NoError(t, err)
	require.ErrorIs(t, computation.WriteCSV(ctx, io.Discard, nil), schema.ErrStale)
	computation.Close()
	w.put("hospice", "", "e=5")
	eraseLater("c")
	w.has("e=5") // Compute starts again
}

// copyKey returns an institution's current key.
func (w ward) copyKey(institution, function string) *keptkey.Key {
	w.t.Helper()
	_, err := w.c.As(institution).Compute(w.t.Context(), function)
	require.NoError(w.t, err)
	key, err := keptkey.CopyKey(deploy.Layout(w.Dir()).Party(institution), function)
	require.NoError(w.t, err)
	return key
}

func TestAPendingUpdateCountsForNothingAndIsReencryptedLikeAnyOther(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.put("clinic", "", "a=1")
	holder, err := eh.Start(ctx, w.Enroll("clinic", schema.RoleHolder))
	require.NoError(t, err)
	defer holder.Close()
	size := w.as("clinic", schema.RoleHolder).Suite.Limits().BatchSize
	update := func(interrupted bool) (eh.Outcome, error) {
		return holder.UploadWith(ctx, "february", func(yield func(schema.Record, error) bool) {
			for i := 0; i <= size && yield(schema.Record{ID: cmp.Or(strings.Repeat("b", min(i, 2)), "a"), Values: []int64{2, 0, 0, 0, 0}}, nil); i++ {
			}
			if interrupted {
				yield(schema.Record{}, errInterrupted)
			}
		}, eh.Options{How: schema.EditUpdate})
	}
	_, err = update(true)
	require.ErrorIs(t, err, errInterrupted)
	w.has("a=1")
	uploads, err := w.c.Uploads(ctx, "clinic")
	require.NoError(t, err)
	require.Equal(t, []bool{false, true}, []bool{uploads[0].Pending, uploads[1].Pending})
	require.Equal(t, []int{1, 0}, []int{len(uploads[0].ReadBy), len(uploads[1].ReadBy)})
	_, err = rpc.Call(ctx, w.as("lab", schema.RoleInstitution).RPC, schema.OpRead, schema.ReadRequest{Function: "risk", Version: 2, Batch: 2, Project: true})
	require.ErrorIs(t, err, schema.ErrNotFound)
	_, err = rpc.Call(ctx, w.as("clinic", schema.RoleHolder).RPC, schema.OpFinish, schema.FinishRequest{Change: party.NewChange(), Upload: 2, Parts: 2, How: schema.EditUpdate})
	require.ErrorIs(t, err, schema.ErrConflict, "a part is missing")

	// A withdrawal reaches into it too.
	require.EqualValues(t, size-2, w.erase(client.Erasure{Holder: "clinic", IDs: []string{"bb"}}))
	w.purge()
	outcome, err := update(false)
	require.NoError(t, err)
	require.EqualValues(t, size, outcome.Repeated)
	w.has("a=2 b=2")
}

func TestARevisionLargerThanAMessageTakesEffectWhole(t *testing.T) {
	t.Parallel()
	w := openWard(t)
	var records, ids []string
	for i := range 2000 {
		records, ids = append(records, fmt.Sprint(i, "=1")), append(ids, strconv.Itoa(i))
	}
	w.put("clinic", "", strings.Join(records, " ")+" last=2")
	w.Stop("gm", "ca", "cloud")
	w.moveToExternal("max_payload: 16KB")
	w.Start("gm", "ca", "cloud")
	w.c = w.client()
	require.EqualValues(t, 2000, w.erase(client.Erasure{Holder: "clinic", IDs: ids}))
	w.Stop("cloud")
	w.Start("cloud")
	require.EqualValues(t, 2000, w.put("clinic", schema.EditUpdate, strings.Join(records, " ")+" last=3").Withdrawn)
	w.has("last=3")
}

func TestALostBatchCanBeDroppedAndUploadedAgain(t *testing.T) {
	t.Parallel()
	w, ctx := openWard(t), t.Context()
	w.put("clinic", "", "a=1")
	chunks := len(w.stored("v1", streams.Everything))
	w.put("clinic", "", "b=2")
	chunk := w.stored("v1", streams.Everything)[chunks]
	w.Stop("cloud", "broker")
	w.flip("broker", "v1", chunk)
	w.Start("broker", "cloud")

	_, err := w.c.Rotate(ctx, "")
	require.NoError(t, err)
	ehrtest.WaitFor(w.Deployment, func(e schema.ReencryptionProgress) bool { return e.Done == 1 })
	_, err = w.c.Erase(ctx, client.Erasure{Holder: "clinic", IDs: []string{"a"}})
	require.ErrorIs(t, err, client.ErrDamaged, "the lost batch may have the identifier too")
	require.ErrorContains(t, err, "erase --upload 2")

	require.EqualValues(t, 1, w.erase(client.Erasure{Holder: "clinic", Upload: 2}))
	w.WaitReencrypted()
	require.Zero(t, w.put("clinic", "", "b=2").Repeated)
	w.has("a=1 b=2")
	_, err = w.c.Verify(ctx)
	require.NoError(t, err)
}

func TestACatalogThatLostAnErasureIsNotServed(t *testing.T) {
	t.Parallel()
	for name, back := range map[string]int{"as its last record": 0, "before another": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := openWard(t)
			w.put("clinic", schema.EditReplace, "a=1 b=2")
			w.WaitReencrypted()
			w.erase(client.Erasure{Holder: "clinic", IDs: []string{"a"}})
			for range back {
				w.put("hospice", "", "c=3")
			}
			w.Stop("cloud")
			require.NoError(t, os.RemoveAll(filepath.Join(w.Dir(), "cloud", "state", "announced")))
			records, log := w.stored("catalog", streams.Everything), w.catalog()
			w.Stop("broker")
			w.flip("broker", "catalog", records[len(records)-1-back])
			w.Start("broker")

			require.ErrorIs(t, w.watched(schema.RoleCloud)(), party.ErrDamaged)
			if back == 0 {
				require.ErrorContains(t, readError(t, log), "lacks revision 2")
			} else {
				require.ErrorContains(t, readError(t, w.storage().Catalog), "or an erasure")
			}
		})
	}
}
