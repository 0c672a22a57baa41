package integration_test

import (
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// request sends one signed request as it is, and returns the service's challenge, and its refusal if any.
func request(t *testing.T, via *party.Node, subject string, data []byte) (challenge string, refusal error) {
	t.Helper()
	msg, err := via.Conn.Request(subject, data, time.Minute)
	require.NoError(t, err)
	env, err := schema.Open(msg.Data)
	require.NoError(t, err)
	if env.Header.Kind == schema.KindError {
		e, err := schema.Unmarshal[schema.Error](env.Payload)
		require.NoError(t, err)
		refusal = &e
	}
	return env.Header.Challenge, refusal
}

func signed[T any](t *testing.T, by *party.Node, sender, subject, challenge string, payload T) []byte {
	t.Helper()
	header := by.Header(subject, schema.KindRequest)
	header.Sender, header.ID, header.Challenge = sender, rand.Text(), challenge
	data, err := schema.Sign(by.Identity.Signer(), header, payload)
	require.NoError(t, err)
	return data
}

func TestOutsidersCannotGrantRevokeOrActUnderAnotherName(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	t.Parallel()
	guarded(t, func(t *testing.T, w *world) {
		operator := w.as("operator", schema.RoleOperator)
		ns := operator.Namespace
		revoke := schema.RevokeRequest{Change: schema.Change{Operation: "x"}, Institutions: []string{"university"}}
		asOperator := ns.Request(schema.OpRevoke.Operation, "operator")
		challenge, _ := request(t, operator, asOperator, nil)
		for name, role := range outsiders {
			r := w.rogue(name, role)
			for _, op := range schema.Operations() {
				allowed := slices.Contains(op.Callers, role)
				require.Equal(t, allowed, r.send(ns.Request(op, name), "", nil), "%s sending %s", name, op.Name)
				for _, other := range []string{"operator", "university", "hospice", "ca"} {
					require.False(t, r.send(ns.Request(op, other), "", nil), "%s sending %s as %s", name, op.Name, other)
				}
			}
			// Even on a subject that the broker lets through, the GM goes by the signature.
			for _, sender := range []string{name, "operator"} {
				_, refusal := request(t, operator, asOperator, signed(t, r.Node, sender, asOperator, challenge, revoke))
				require.ErrorIs(t, refusal, schema.ErrUnauthenticated, "%s signing as %s", name, sender)
			}
		}
		lab := w.as("lab", schema.RoleInstitution)
		own := ns.Request(schema.OpFunctionKey.Operation, "lab")
		_, refusal := request(t, lab, own, signed(t, lab, "university", own, "", schema.FunctionRequest{Function: "risk"}))
		require.ErrorIs(t, refusal, schema.ErrUnauthenticated)
		require.Empty(t, w.Events(schema.KindVersionBumped))
	})
}

func TestARequestCannotBeReplayed(t *testing.T) {
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk")
	replay := func(name string, role schema.Role, op schema.Operation, sign func(by *party.Node, subject, challenge string) []byte) {
		n := w.as(name, role)
		subject := n.Namespace.Request(op, name)
		challenge, refusal := request(t, n, subject, sign(n, subject, ""))
		require.ErrorIs(t, refusal, schema.ErrChallenge)
		data := sign(n, subject, challenge)
		_, refusal = request(t, n, subject, data)
		require.NoError(t, refusal)
		_, refusal = request(t, n, subject, data)
		require.ErrorIs(t, refusal, schema.ErrReplayed, name)
		w.Stop(string(op.Service))
		w.Start(string(op.Service))
		_, refusal = request(t, n, subject, data)
		require.ErrorIs(t, refusal, schema.ErrChallenge, "%s, after a restart", name)
	}
	replay("lab", schema.RoleInstitution, schema.OpFunctionKey.Operation, func(by *party.Node, subject, challenge string) []byte {
		return signed(t, by, "lab", subject, challenge, schema.FunctionRequest{Function: "risk"})
	})
	replay("clinic", schema.RoleHolder, schema.OpFindPart.Operation, func(by *party.Node, subject, challenge string) []byte {
		return signed(t, by, "clinic", subject, challenge, schema.Part{Upload: "u"})
	})
	replay("auditor", schema.RoleObserver, schema.OpConsumer.Operation, func(by *party.Node, subject, challenge string) []byte {
		return signed(t, by, "auditor", subject, challenge, schema.ConsumerRequest{Name: "alerts"})
	})
}
