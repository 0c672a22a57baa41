package integration_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// runCloud runs a cloud with settings of its own, in the place of the world's, until stop is called or the test ends.
func (w *world) runCloud(cfg cloud.Config) (stop func()) {
	w.t.Helper()
	w.Stop("cloud")
	cfg.Config = w.Enroll("cloud", schema.RoleCloud)
	ctx, cancel := context.WithCancel(w.t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := cloud.Run(ctx, cfg); err != nil {
			w.t.Errorf("the cloud: %v", err)
		}
	}()
	stop = func() {
		cancel()
		<-done
	}
	w.t.Cleanup(stop)
	return stop
}

func (w *world) room() *schema.Room {
	w.t.Helper()
	operator := w.as("operator", schema.RoleOperator)
	status, err := rpc.Call(w.t.Context(), operator.RPC, schema.OpStatus, schema.Empty{})
	require.NoError(w.t, err)
	return status.Room
}

// limitLeaving returns a limit under which about so many more bytes can be uploaded.
func (w *world) limitLeaving(bytes int64) int64 {
	const ample = 1 << 30
	stop := w.runCloud(cloud.Config{MaxStore: ample})
	room := w.room()
	stop()
	w.Start("cloud")
	needed := room.Limit - room.Limit/32 - 2*room.Left
	return (needed + 2*bytes) * 32 / 31
}

func (w *world) batchBytes() int64 {
	return w.Events(schema.KindBatchStored)[0].Payload.(schema.BatchStored).Bytes
}

// limitAccount gives one account of an external server a max_file.
func (e *external) limitAccount(account string, maxFile int64) {
	t := e.w.t
	limit, err := broker.ParseLimit(fmt.Sprintf("%s.max_file=%d", account, maxFile))
	require.NoError(t, err)
	operator := e.w.as("operator", schema.RoleOperator)
	view, err := operator.Sync(t.Context())
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(e.accounts, []byte(broker.Config(operator.Namespace, view.Parties(), limit)), 0o600))
	require.NoError(t, e.Reload())
}

func (w *world) accountUses(role schema.Role) int64 {
	js, err := jetstream.New(w.as(string(role), role).Conn)
	require.NoError(w.t, err)
	info, err := js.AccountInfo(w.t.Context())
	require.NoError(w.t, err)
	return int64(info.Store)
}

func TestTheCloudKnowsTheEmbeddedBrokersLimit(t *testing.T) {
	t.Parallel()
	room := start(t).room()
	require.Equal(t, schema.LimitedByBroker, room.LimitedBy)
	require.Positive(t, room.Left)
	require.Less(t, room.Left, room.Limit/2)
}

func TestUploadsAtOnceLeaveRoomToRevokeEraseAndCompute(t *testing.T) {
	testrun.Unraced(t, testrun.ReloadsServer)
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk", "load")
	holders := []string{"clinic", "north", "south"}
	for _, holder := range holders {
		w.upload(holder, 5)
	}
	limit := w.limitLeaving(4 * w.batchBytes())
	w.moveToExternal("").limitAccount("cloud", limit)
	require.Eventually(t, func() bool { return w.room().Limit == limit }, time.Minute, 50*time.Millisecond)

	var uploads []func() error
	for _, holder := range holders {
		uploads = append(uploads, func() error {
			for range 100 {
				err := w.tryUpload(holder, 5)
				if errors.Is(err, schema.ErrLimit) && strings.Contains(err.Error(), "to re-encrypt") {
					return nil
				}
				if err != nil {
					return err
				}
			}
			return errors.New("no upload was refused")
		})
	}
	require.NoError(t, together(uploads...))
	require.Zero(t, w.room().Short)
	require.Greater(t, w.Status().Batches, len(holders))

	w.Revoke("lab", "load")
	w.Erase("clinic", "1")
	delete(w.records, "1")
	w.Rotate()
	w.exact("lab", "risk")
	w.WaitReencrypted()
}

func TestAnUploadThatIsTooLargeStoresNothing(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.runCloud(cloud.Config{MaxStore: w.limitLeaving(3 * w.batchBytes())})
	rows := 10 * w.as("clinic", schema.RoleHolder).Suite.Limits().BatchSize
	err := w.tryUpload("clinic", rows)
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "--max-store")
	require.Equal(t, 1, w.Status().Batches)

	// A holder that does not say how much is coming is stopped at its chunks.
	_, _, err = w.as("clinic", schema.RoleHolder).SendDraft(t.Context(), 1, noise(int(4*w.batchBytes())))
	require.ErrorIs(t, err, schema.ErrLimit)
}

func TestTheDraftsOfARefusedHolderGiveTheirRoomBack(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.runCloud(cloud.Config{MaxStore: w.limitLeaving(3 * w.batchBytes())})
	clinic := w.as("clinic", schema.RoleHolder)
	size := int(2 * w.batchBytes())
	_, _, err := clinic.SendDraft(t.Context(), 1, noise(size))
	require.NoError(t, err)
	require.Less(t, w.room().Left, int64(size))

	require.ErrorIs(t, w.tryUpload("clinic", 10*clinic.Suite.Limits().BatchSize), schema.ErrLimit)
	// A draft that is only silent keeps its room for a minute.
	require.Eventually(t, func() bool { return w.room().Left > int64(size) }, 45*time.Second, 50*time.Millisecond)
}

func TestErasingIsTheWayOutOfAFullAccount(t *testing.T) {
	testrun.Unraced(t, testrun.ReloadsServer)
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk", "load")
	sizes := w.as("operator", schema.RoleOperator).Suite.Limits()
	// What stays is too much to be held twice, even when the rest is erased.
	w.upload("clinic", 8*sizes.BatchSize)
	kept := w.records
	w.records = map[string][]int64{}
	w.upload("north", int(sizes.UpdateKeyBytes/sizes.CiphertextBytes+4)*sizes.BatchSize)
	w.records = kept
	w.moveToExternal("").limitAccount("cloud", w.accountUses(schema.RoleCloud)+20_000)

	operator := w.client()
	require.Eventually(t, func() bool { return w.room().Short > 0 }, time.Minute, 50*time.Millisecond)
	_, err := operator.Status(t.Context())
	require.ErrorIs(t, err, schema.ErrFailed)
	require.ErrorContains(t, err, "erase --upload")
	require.ErrorIs(t, w.tryUpload("clinic", 1), schema.ErrLimit)

	w.Revoke("lab", "load")
	_, err = w.TryErase("north", schema.EraseRequest{Upload: 1})
	require.NoError(t, err)
	w.WaitReencrypted()
	w.exact("lab", "risk")
}

func TestAHolderAtItsQuotaCanStillUpdateAndReplace(t *testing.T) {
	t.Parallel()
	w := start(t)
	table := func(ids ...string) string {
		return "id," + strings.Join(columns, ",") + "\n" + strings.Join(ids, ",1,2,3,4,5\n") + ",1,2,3,4,5\n"
	}
	w.Upload("clinic", table("ann", "bob"))
	quota := w.batchBytes() * 3 / 2
	w.runCloud(cloud.Config{Quota: quota, Quotas: map[string]int64{"north": 0}})

	err := w.TryUpload("clinic", table("cyd"))
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "--quota")
	w.upload("north", 1, 1)
	require.Equal(t, []schema.Quota{{Holder: "clinic", Limit: quota, Used: w.batchBytes()}}, w.room().Quotas)

	_, err = w.UploadWith("clinic", table("cyd"), eh.Options{How: schema.EditUpdate})
	require.ErrorContains(t, err, "erase --upload 2", "an update is no way round the quota")
	_, err = w.TryErase("clinic", schema.EraseRequest{Upload: 2})
	require.NoError(t, err)

	_, err = w.UploadWith("clinic", table("ann"), eh.Options{How: schema.EditUpdate})
	require.NoError(t, err)
	_, err = w.UploadWith("clinic", table("ann", "bob", "cyd"), eh.Options{How: schema.EditReplace})
	require.NoError(t, err)
	require.EqualValues(t, 5, w.Status().Records)
}

func TestAStoredChangeIsNotRefusedForItsEvent(t *testing.T) {
	testrun.Unraced(t, testrun.ReloadsServer)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 3)
	w.Erase("clinic", "1") // the first erasure needs the GM
	w.WaitReencrypted()
	e := w.moveToExternal("")
	e.limitAccount("gm", 1)

	w.upload("clinic", 3)
	w.Erase("clinic", "2")
	require.EqualValues(t, 4, w.Status().Records)
	require.Len(t, w.Events(schema.KindBatchStored), 1)

	e.limitAccount("gm", 1<<30)
	require.Eventually(t, func() bool { return len(w.Events(schema.KindRecordsChanged)) == 2 }, time.Minute, 50*time.Millisecond)
	require.Len(t, w.Events(schema.KindBatchStored), 2)
}
