package integration_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/ehrshare/ehrshare/client"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
	"github.com/stretchr/testify/require"
)

// recordBytes returns what a stored batch has of one record: its identifier, and each of its
// coefficients that is not zero. A coefficient is too short to search for, so it comes with the bytes around it.
func recordBytes(t *testing.T, suite party.Projector, batch schema.Batch, slot int) map[string][]byte {
	ct, err := scheme.Parse[scheme.Ciphertext](suite, batch.Ciphertext)
	require.NoError(t, err)
	erased, err := suite.Erase(ct, []int{slot})
	require.NoError(t, err)
	without, err := erased.MarshalBinary()
	require.NoError(t, err)
	needles := map[string][]byte{"identifier": []byte(batch.IDs[slot])}
	const around, checksum = 8, 4
	for at := 0; at < len(without)-around-checksum; at++ {
		if without[at] != batch.Ciphertext[at] {
			needles[fmt.Sprint("coefficient at ", at)] = batch.Ciphertext[at-around : at+around]
			at += 2 * around
		}
	}
	return needles
}

func TestAPurgeLeavesNothingOfAnErasedRecordOnAnyBroker(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	for name, brokers := range map[string][]string{"single": {"broker"}, "cluster": {"broker-1", "broker-2", "broker-3"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := openWard(t, func(c *ehrtest.Config) { c.Cluster = len(brokers) > 1 })
			w.put("clinic", schema.EditReplace, "n1=1 n2=2 n3=3 n4=4 withdrawn-patient=5 n6=6 n7=7 n8=8 n9=9")
			w.put("hospice", "", "discharged-patient=1")
			w.WaitReencrypted()
			storage := w.storage()
			stored := func() (all []keptkey.Stored) {
				for batch, err := range storage.Batches(t.Context()) {
					require.NoError(t, err)
					all = append(all, batch)
				}
				return all
			}
			before := stored()
			needles := recordBytes(t, storage.Node.Projector, before[0].Batch, 4)
			require.Greater(t, len(needles), len(columns))
			needles["other identifier"], needles["other ciphertext"] = []byte("discharged-patient"), needle(before[1].Ciphertext)

			w.erase(client.Erasure{Holder: "clinic", IDs: []string{"withdrawn-patient"}})
			w.erase(client.Erasure{Holder: "hospice", Upload: 1})
			w.awaitFiles(brokers, needles, len(needles))
			require.EqualValues(t, 2, w.Status().Unpurged)
			w.purge()
			require.Equal(t, schema.RecordsPurged{Version: 3, Records: 2}, w.Events(schema.KindRecordsPurged)[0].Payload)
			require.Zero(t, w.Status().Unpurged)
			w.awaitFiles(brokers, needles, 0)
			require.Empty(t, search(t, w.Dir(), needles), "nor is any of it in an agent's folder")

			// Re-encryption alone would change those bytes too, so the slot itself must be empty, also after another version.
			for range 2 {
				after := stored()
				require.Len(t, after, 1)
				require.Len(t, recordBytes(t, storage.Node.Projector, after[0].Batch, 4), 1)
				results, err := w.copyKey("lab", "risk").Decrypt(after[0].Batch)
				require.NoError(t, err)
				for i, r := range results {
					require.Equal(t, i != 4, r.Sum.String() == strconv.Itoa(3*(i+1)), "record %d, by a valid key straight from storage", i+1)
				}
				w.purge()
			}
		})
	}
}

func TestTheCloudAsksForAPurgeOnceAnErasureHasWaited(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := openWard(t)
	w.put("clinic", "", "a=1 b=2")
	w.erase(client.Erasure{Holder: "clinic", IDs: []string{"a"}})
	w.WaitReencrypted()
	w.Stop("cloud")
	require.Len(t, w.Events(schema.KindVersionBumped), 1, "the one that closed reads")

	server, err := w.c.Serve(t.Context(), client.ServeOptions{Roles: []schema.Role{schema.RoleCloud}, PurgeWithin: time.Millisecond})
	require.NoError(t, err)
	require.Equal(t, schema.RecordsPurged{Version: 3, Records: 1}, ehrtest.WaitFor[schema.RecordsPurged](w.Deployment, nil))
	w.has("b=2")
	require.NoError(t, server.Close())

	reply, err := rpc.Call(t.Context(), w.as("cloud", schema.RoleCloud).RPC, schema.OpRotate, schema.RotateRequest{Change: party.NewChange(), From: 2})
	require.NoError(t, err)
	require.Zero(t, reply.Entry, "a late copy of the request")
	require.Len(t, w.Events(schema.KindVersionBumped), 2)
}
