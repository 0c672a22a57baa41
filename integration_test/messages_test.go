package integration_test

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"

	"github.com/nats-io/nats.go/micro"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

var malformed = map[string][]byte{
	"empty":            nil,
	"not msgpack":      {0xc1},
	"a claim of 4 GiB": {0xc6, 0xff, 0xff, 0xff, 0xff},
	"a huge array":     {0xdd, 0xff, 0xff, 0xff, 0xff},
	"deep nesting":     bytes.Repeat([]byte{0x91}, 400<<10),
}

func TestMalformedRequestsAreRefusedAndCannotFloodTheStream(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk")
	lab := w.as("lab", schema.RoleInstitution)
	begun, sent := time.Now(), 0
	for range 10 {
		for name, data := range malformed {
			_, refusal := request(t, lab, lab.Namespace.Request(schema.OpRead.Operation, "lab"), data)
			require.ErrorIs(t, refusal, schema.ErrInvalid, name)
			sent++
		}
	}
	denials := w.Events(schema.KindRequestDenied)
	require.NotEmpty(t, denials)
	require.LessOrEqual(t, len(denials), 5+int(time.Since(begun)/(10*time.Second)), "of %d refusals", sent)

	w.denied("lab", "load")
	ehrtest.WaitFor(w.Deployment, func(e schema.RequestDenied) bool { return e.Verified && e.Code == schema.ErrDenied.Code })
	w.exact("lab", "risk")
}

func TestMalformedEventsAndJobsStallNoConsumer(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.upload("clinic", 2)
	w.Grant("lab", "risk", "load")
	kept := w.KeepKey("lab", "risk")
	gm, ca, store := w.as("gm", schema.RoleGM), w.as("ca", schema.RoleCA), w.as("cloud", schema.RoleCloud)
	ns := gm.Namespace
	for _, data := range malformed {
		require.NoError(t, gm.Send(t.Context(), party.Signed{Subject: ns.Events("ledger", schema.KindGranted, "lab"), Data: data}))
		require.NoError(t, gm.Send(t.Context(), party.Signed{Subject: ns.Events("gm", schema.KindUPIBroadcast, "load"), Data: data}))
		require.NoError(t, ca.Send(t.Context(), party.Signed{Subject: ns.Events("ca", schema.KindUpdateKeyIssued, "all"), Data: data}))
		_, err := store.Conn.Request(ns.Subject("cloud", "job"), data, time.Minute)
		require.NoError(t, err)
	}
	w.Revoke("lab", "risk")
	w.dead(kept, "risk")

	// Only its consumer can tell the institution of this grant.
	w.Grant("lab", "frailty")
	ehrtest.WaitFor(w.Deployment, func(e schema.KeyIssued) bool { return e.Function == "frailty" })
	w.exact("lab", "load", "frailty")
}

// nextEntry signs a grant as the ledger entry after a link.
func nextEntry(t *testing.T, by *party.Node, after ledger.Link, function string) (party.Signed, ledger.Link) {
	t.Helper()
	event := schema.Granted{Right: right("lab", function), Version: 1}
	header := by.Header(by.Namespace.EventSubject(schema.RoleGM, event), event.Kind())
	header.Sender, header.Entry, header.Previous = "gm", after.Number+1, after.Hash
	data, err := schema.Sign(by.Identity.Signer(), header, event)
	require.NoError(t, err)
	env, err := schema.Open(data)
	require.NoError(t, err)
	return party.Signed{Subject: header.Subject, Data: data}, ledger.Link{Number: header.Entry, Hash: env.Hash()}
}

func TestAForgedAlteredOrReorderedLedgerEventIsRejectedAndReported(t *testing.T) {
	t.Parallel()
	w, ctx := start(t), t.Context()
	w.upload("clinic", 2)
	w.Grant("lab", "load")
	w.exact("lab", "load")
	// The GM's connection stands in for a broker that has been tampered with.
	wire := w.as("gm", schema.RoleGM)
	view, err := wire.Sync(ctx)
	require.NoError(t, err)
	inject := func(msg party.Signed) uint64 {
		ack, err := wire.Public.Publish(ctx, msg.Subject, msg.Data)
		require.NoError(t, err)
		return ack.Sequence
	}
	reported := func(position uint64) string {
		return ehrtest.WaitFor(w.Deployment, func(e schema.EventRejected) bool { return e.Position == position }).Problem
	}

	forged, _ := nextEntry(t, w.as("lab", schema.RoleInstitution), view.Head, "risk")
	require.Contains(t, reported(inject(forged)), "not signed")
	altered, _ := nextEntry(t, wire, view.Head, "load")
	altered.Data = bytes.Replace(altered.Data, []byte("\xa4load"), []byte("\xa4risk"), 1)
	require.Contains(t, reported(inject(altered)), "not signed")
	w.denied("lab", "risk")

	w.Stop("gm", "ca", "cloud", "lab")
	_, skipped := nextEntry(t, wire, view.Head, "frailty")
	early, _ := nextEntry(t, wire, skipped, "risk")
	position := inject(early)
	// The missing entry could be a revocation, so the cloud serves nothing.
	err = cloud.Run(ctx, cloud.Config{Config: w.Enroll("cloud", schema.RoleCloud)})
	require.ErrorIs(t, err, ledger.ErrBroken)
	operator := w.as("operator", schema.RoleOperator)
	for r, err := range operator.Replay(ctx, position, operator.Namespace.Events("cloud", schema.KindEventRejected, "*")) {
		require.NoError(t, err)
		if rejected := r.Event.(schema.EventRejected); rejected.Position == position {
			require.Contains(t, rejected.Problem, "came before")
			return
		}
	}
	t.Error("the cloud did not report the reordered entry")
}

func TestALateCopyOfAGrantDoesNotUndoARevocation(t *testing.T) {
	t.Parallel()
	w := start(t)
	operator := w.as("operator", schema.RoleOperator)
	w.Enroll("lab", schema.RoleInstitution)
	// The first makes a ledger entry. The second finds the right held, and makes none.
	send := func() {
		for _, operation := range []string{"first", "second"} {
			_, err := rpc.Call(t.Context(), operator.RPC, schema.OpGrant, schema.GrantRequest{Change: schema.Change{Operation: operation}, Right: right("lab", "risk")})
			require.NoError(t, err)
		}
	}
	send()
	revoke := schema.RevokeRequest{Change: schema.Change{Operation: "third"}, Institutions: []string{"lab"}}
	first, err := rpc.Call(t.Context(), operator.RPC, schema.OpRevoke, revoke)
	require.NoError(t, err)
	send()
	require.Len(t, w.Events(schema.KindGranted), 1)

	w.Stop("gm")
	w.Start("gm")
	again, err := rpc.Call(t.Context(), operator.RPC, schema.OpRevoke, revoke)
	require.NoError(t, err, "a retry gets the first answer, also after a restart")
	require.Equal(t, first, again)
}

func TestEveryServiceAnswersMicro(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk")
	w.Enroll("extra", schema.RoleWorker)
	w.Start("extra")
	auditor := w.as("auditor", schema.RoleObserver)
	for _, verb := range []micro.Verb{micro.PingVerb, micro.InfoVerb, micro.StatsVerb} {
		subject, err := micro.ControlSubject(verb, "", "")
		require.NoError(t, err)
		sub, err := auditor.Conn.SubscribeSync(auditor.Conn.NewInbox())
		require.NoError(t, err)
		require.NoError(t, auditor.Conn.PublishRequest(subject, sub.Subject, nil))
		var names []string
		for range 4 {
			msg, err := sub.NextMsg(time.Minute)
			require.NoError(t, err)
			var service micro.ServiceIdentity
			require.NoError(t, json.Unmarshal(msg.Data, &service))
			names = append(names, service.Name)
		}
		require.ElementsMatch(t, []string{"ehrshare-ca", "ehrshare-gm", "ehrshare-cloud", "ehrshare-worker"}, names, verb)
	}
}

func TestABacklogIsReadWholeInOrderAndInFewRequests(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	w := start(t)
	ca, reader := w.as("ca", schema.RoleCA), w.as("auditor", schema.RoleObserver)
	const count = 600
	for i := range count {
		require.NoError(t, ca.Publish(t.Context(), schema.KeyIssued{Right: right("lab", "risk"), Version: uint64(i)}, ""))
	}
	sent, next := reader.Conn.Stats().OutMsgs, uint64(0)
	for r, err := range reader.Replay(t.Context(), 0, reader.Namespace.Events("ca", "*", "*")) {
		require.NoError(t, err)
		require.Equal(t, next, r.Event.(schema.KeyIssued).Version)
		next++
	}
	require.Equal(t, uint64(count), next)
	require.Less(t, reader.Conn.Stats().OutMsgs-sent, uint64(count/4))
}
