package integration_test

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

func TestOneRightIsRevokedAndNobodyElseNotices(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 40, 3)
	w.Grant("lab", "risk", "load")
	w.Grant("university", "risk")
	w.exact("lab", "risk", "load")
	w.exact("university", "risk")
	kept := w.KeepKey("lab", "risk")
	require.Equal(t, 43, w.correct("risk", kept.Compute()), "the kept key works until it is revoked")

	bumped := w.Revoke("lab", "risk")
	w.denied("lab", "risk")
	w.upload("hospice", 5)
	w.exact("lab", "load")
	w.exact("university", "risk")
	w.dead(kept, "risk")

	require.Equal(t, uint64(2), bumped.Version)
	require.Equal(t, 1, w.keysIssued("university", "risk"), "a key is updated from the broadcast, not issued again")
	require.Equal(t, 1, w.keysIssued("lab", "load"))
	var kinds []schema.Kind
	holders := map[string][]string{}
	for _, e := range w.Events(schema.KindVersionBumped, schema.KindUPIBroadcast, schema.KindUpdateKeyIssued, schema.KindReencryptionCompleted) {
		if b, ok := e.Payload.(schema.UPIBroadcast); ok {
			holders[b.Function] = b.Holders
		} else {
			kinds = append(kinds, e.Kind)
		}
	}
	require.Equal(t, []schema.Kind{schema.KindVersionBumped, schema.KindUpdateKeyIssued, schema.KindReencryptionCompleted}, kinds)
	require.Equal(t, map[string][]string{"risk": {"university"}, "load": {"lab"}}, holders)

	results, err := w.Compute("lab", "load")
	require.NoError(t, err)
	for i, r := range results {
		require.Equal(t, strconv.Itoa(i+1), r.ID, "results come in upload order")
	}
}

func TestRecordsUploadedBeforeDuringAndAfterReencryption(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t, func(c *ehrtest.Config) { c.Workers = 1 })
	w.upload("clinic", 4, 4, 4, 4)
	w.Grant("lab", "risk", "load")
	kept := w.KeepKey("lab", "risk")

	hold := w.HoldWorkers(2)
	w.Revoke("lab", "risk")
	hold.Wait()
	ehrtest.WaitFor(w.Deployment, func(e schema.ReencryptionProgress) bool { return e.Done == 2 })
	require.Equal(t, 2, w.Status().Behind)
	require.Equal(t, 8, w.correct("risk", kept.Compute()), "two batches still exist under the old key")
	require.Empty(t, w.Events(schema.KindReencryptionCompleted))

	w.denied("lab", "risk")
	w.upload("clinic", 4)
	w.exact("lab", "load") // with the worker still held, so reading does the re-encryption
	hold.Release()
	w.WaitReencrypted()
	w.upload("clinic", 4)
	w.exact("lab", "load")
	w.dead(kept, "risk")
	require.Zero(t, w.Status().Behind)
}

func TestThreeRevocationsBackToBack(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 6, 6, 6)
	kept := map[string]*ehrtest.KeptKey{}
	for _, name := range []string{"a", "b", "c", "d"} {
		w.Grant(name, "risk")
		kept[name] = w.KeepKey(name, "risk")
	}
	hold := w.HoldWorkers(1)
	for _, name := range []string{"a", "b", "c"} {
		kept[name] = w.KeepKey(name, "risk")
		w.Revoke(name, "risk")
		w.upload("clinic", 2)
	}
	w.exact("d", "risk")
	hold.Release()
	for _, name := range []string{"a", "b", "c"} {
		w.denied(name, "risk")
		w.dead(kept[name], "risk")
	}
	w.exact("d", "risk")
	require.Equal(t, schema.CloudStatus{Holdings: schema.Holdings{Batches: 6, Records: 24}, Version: 4, Completed: 4}, w.Status())
}

func TestAnInstitutionOfflineForSeveralVersionsCatchesUpFromTheBroadcasts(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 10)
	w.Grant("lab", "risk", "load", "frailty")
	w.exact("lab", "risk", "load", "frailty")
	w.Stop("lab")
	w.Revoke("lab", "frailty")
	for range 4 {
		w.Grant("passer-by", "risk")
		w.Revoke("passer-by")
	}
	w.WaitReencrypted()

	w.Stop("ca", "gm") // so that neither can be asked
	w.Start("lab")
	w.exact("lab", "risk", "load")
	w.denied("lab", "frailty")
}

func TestAnInstitutionFarBehindSkipsAheadOnlyWithRightsThatItHolds(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 10)
	w.Grant("lab", "risk", "load")
	w.Grant("registry", "risk")
	w.exact("lab", "risk", "load")
	w.exact("registry", "risk")
	w.Stop("lab")
	w.Revoke("lab", "load")
	w.exact("registry", "risk")
	w.Stop("registry")
	w.Rotate()
	w.Rotate()
	w.Start("registry")
	w.exact("registry", "risk")
	w.Rotate()

	w.Start("lab")
	w.exact("lab", "risk")
	w.denied("lab", "load")
	require.Equal(t, []int{2, 1, 1}, []int{w.keysIssued("lab", "risk"), w.keysIssued("lab", "load"), w.keysIssued("registry", "risk")})
}

func TestTheCloudTakesOnlyAnUpdateKeyThatItCanUse(t *testing.T) {
	t.Parallel()
	for _, workers := range []int{1, cloud.NoWorkers} { // with none, it never holds the key
		w, ctx := start(t, func(c *ehrtest.Config) { c.Workers = workers }), t.Context()
		w.Stop("ca")
		w.Grant("lab", "risk")
		w.Revoke("lab")
		ca := w.as("ca", schema.RoleCA)
		msk, mpk, err := ca.Suite.SystemSetup()
		require.NoError(t, err)
		gsk, gpk, err := ca.Suite.GroupSetup(mpk)
		require.NoError(t, err)
		_, next, err := ca.Suite.GroupUpdate(mpk, gsk, gpk)
		require.NoError(t, err)
		var foreign bytes.Buffer
		require.NoError(t, suites.WriteUpdateKey(ca.Suite, &foreign, msk, mpk, gpk, next))

		for want, data := range map[string][]byte{"not made for the group key": foreign.Bytes(), "unusable": noise(500_000), "SHA-256": noise(400_000)} {
			draft, blob, err := ca.SendDraft(ctx, 2, data)
			require.NoError(t, err)
			if want == "SHA-256" {
				blob.SHA256 = strings.Repeat("0", 64)
			}
			_, err = rpc.Call(ctx, ca.RPC, schema.OpCommitKey, schema.CommitKeyRequest{Draft: draft, Blob: blob})
			require.ErrorIs(t, err, schema.ErrInvalid)
			require.ErrorContains(t, err, want)
		}
		w.Start("ca")
		w.WaitReencrypted()
	}
}

func TestARevokedInstitutionAsksAgain(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.Grant("lab", "risk", "load")
	w.exact("lab", "risk", "load")
	lab, ctx := w.as("lab", schema.RoleInstitution), t.Context()
	_, err := rpc.Call(ctx, lab.RPC, schema.OpRead, schema.ReadRequest{Function: "load", Version: 1, Batch: 1})
	require.NoError(t, err)

	w.HoldWorkers(0)
	w.Revoke("lab", "risk")
	_, err = rpc.Call(ctx, lab.RPC, schema.OpFunctionKey, schema.FunctionRequest{Function: "risk"})
	require.ErrorIs(t, err, schema.ErrDenied)
	require.ErrorContains(t, err, "revoked at version 2")
	_, err = rpc.Call(ctx, lab.RPC, schema.OpRead, schema.ReadRequest{Function: "load", Version: 1, Batch: 1})
	require.ErrorIs(t, err, schema.ErrStale, "the function that it keeps is no way to the old ciphertext")

	denial := ehrtest.WaitFor(w.Deployment, func(e schema.RequestDenied) bool { return e.Operation == schema.OpFunctionKey.Name })
	require.Equal(t, "lab", denial.Party)
	require.True(t, denial.Verified)
	require.Equal(t, 1, w.keysIssued("lab", "risk"))
}

func TestARevocationHoldsAtACloudThatWasDownForIt(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.Grant("lab", "risk", "load")
	kept := w.KeepKey("lab", "risk")
	lab, clinic := w.as("lab", schema.RoleInstitution), w.as("clinic", schema.RoleHolder)
	w.Stop("cloud", "ca")
	w.Revoke("lab", "risk")
	w.Start("cloud")

	_, err := rpc.Call(t.Context(), lab.RPC, schema.OpRead, schema.ReadRequest{Function: "load", Version: 1, Batch: 1})
	require.ErrorIs(t, err, schema.ErrStale)
	_, _, err = clinic.SendDraft(t.Context(), 1, []byte("for the old version"))
	require.ErrorIs(t, err, schema.ErrStale)
	w.denied("lab", "risk")
	w.Start("ca")
	w.dead(kept, "risk")
}

func TestAGrantRacingABump(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	var names []string
	for round := range 5 {
		name := "lab-" + strconv.Itoa(round)
		names = append(names, name)
		w.Enroll(name, schema.RoleInstitution)
		w.Start(name)
		w.Grant("passer-by", "risk")
		steps := []func() error{
			func() error { return w.TryGrant(schema.GrantRequest{Right: right(name, "risk")}) },
			func() error {
				_, err := w.TryRevoke(schema.RevokeRequest{Institutions: []string{"passer-by"}})
				return err
			},
		}
		if round%2 == 1 {
			slices.Reverse(steps)
		}
		require.NoError(t, together(steps...))
		w.exact(name, "risk")
	}
	for _, name := range names {
		w.exact(name, "risk")
		require.Equal(t, 1, w.keysIssued(name, "risk"))
	}
	w.denied("passer-by", "risk")
}

func TestOneRevocationCostsOneVersionAndARefusedOneCostsNone(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.upload("clinic", 5)
	w.Grant("lab", "risk", "load", "frailty")
	w.Grant("university", "risk", "load")
	kept := w.KeepKey("lab", "risk")

	_, err := w.TryRevoke(schema.RevokeRequest{Rights: []schema.Right{right("lab", "risk"), right("university", "frailty")}})
	require.ErrorIs(t, err, schema.ErrNotHeld)
	require.ErrorContains(t, err, `"university" does not hold "frailty"`)
	w.exact("lab", "risk")

	bumped, err := w.TryRevoke(schema.RevokeRequest{Rights: []schema.Right{right("university", "load")}, Institutions: []string{"lab"}, Reason: "the study ended"})
	require.NoError(t, err)
	require.Equal(t, uint64(2), bumped.Version)
	require.Len(t, bumped.Revoked, 4)
	require.Equal(t, "operator", bumped.By)
	require.Equal(t, "the study ended", bumped.Reason)
	for _, r := range bumped.Revoked {
		w.denied(r.Institution, r.Function)
	}
	w.exact("university", "risk")

	w.Grant("lab", "risk")
	w.exact("lab", "risk")
	w.dead(kept, "risk")
}

func TestTheDisclosureGuardIsInTheLedger(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Define("risk plus age", ehrtest.Weights{"age": "4", "bmi": "-2", "ldl": "5", "sbp": "1", "crp": "7"})
	w.Define("twice risk", ehrtest.Weights{"age": "6", "bmi": "-4", "ldl": "10", "sbp": "2", "crp": "14"})
	w.Grant("lab", "risk", "twice risk")
	require.Equal(t, []schema.Ineffective{{Right: right("lab", "risk"), Through: []string{"twice risk"}}}, w.Revoke("lab", "risk").Ineffective)
	require.Empty(t, w.Revoke("lab").Ineffective)

	grant := schema.GrantRequest{Right: right("lab", "risk plus age")}
	err := w.TryGrant(grant)
	require.ErrorIs(t, err, schema.ErrDisclosure, "functions that were once held count")
	require.ErrorContains(t, err, `the column "age"`)
	grant.Force = true
	require.NoError(t, w.TryGrant(grant))
	forced := ehrtest.WaitFor(w.Deployment, func(e schema.Granted) bool { return e.Forced })
	require.Equal(t, []string{"age"}, forced.Exposes)
}

func TestTheLWESuiteRunsOnTheSameAgents(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyArithmetic)
	t.Parallel()
	d := ehrtest.Start(t, ehrtest.Config{Suite: "lwe", Insecure: true, Data: flags("a", "b", "c"), Functions: map[string]ehrtest.Weights{
		"index": {"a": "1", "b": "2", "c": "6"},
	}})
	d.Upload("clinic", "a,b,c\n1,0,1\n0,1,0\n")
	d.Grant("lab", "index")
	d.Grant("university", "index")
	d.KeepKey("university", "index") // so that it has a key to update
	d.Revoke("lab")
	results, err := d.Compute("university", "index")
	require.NoError(t, err)
	require.Equal(t, []string{"7", "2"}, results.Values())
	_, err = d.Compute("lab", "index")
	require.ErrorIs(t, err, schema.ErrDenied)
}
