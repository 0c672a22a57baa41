package rpc

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

func newIdentity(t *testing.T, role schema.Role) Identity {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	return Identity{Party: schema.Party{Name: string(role), Role: role, SigningKey: public}, Signer: func() ed25519.PrivateKey { return private }}
}

// callSlowService makes a call across two accounts, which the service works on for longer than the first gap between probes.
func callSlowService(t *testing.T, threshold string) error {
	opts := &server.Options{}
	require.NoError(t, opts.ProcessConfigString(fmt.Sprintf(`listen: "127.0.0.1:-1"
accounts {
  cloud { users: [{user: cloud, password: x}], exports: [{service: "ehrshare.>", response_threshold: %q}] }
  operator { users: [{user: operator, password: x}], imports: [{service: {account: cloud, subject: "ehrshare.>"}}] }
}`, threshold)))
	opts.NoSigs = true
	broker, err := server.NewServer(opts)
	require.NoError(t, err)
	broker.Start()
	defer broker.Shutdown()
	require.True(t, broker.ReadyForConnections(time.Minute))
	connect := func(id Identity) *nats.Conn {
		conn, err := nats.Connect(broker.ClientURL(), nats.UserInfo(id.Name, "x"))
		require.NoError(t, err)
		t.Cleanup(conn.Close)
		return conn
	}

	cloud := newIdentity(t, schema.RoleCloud)
	operator := newIdentity(t, schema.RoleOperator)
	d := &schema.Deployment{Name: "main", Cloud: cloud.Party}
	service := &Server{
		Conn: connect(cloud), Namespace: d.Namespace(), Self: cloud, Log: slog.New(slog.DiscardHandler), Timeout: time.Minute,
		Lookup: func(context.Context, string) (schema.Party, error) { return operator.Party, nil },
	}
	Handle(service, schema.OpVerify, func(ctx context.Context, _ schema.Party, _ schema.VerifyRequest) (schema.BatchReport, error) {
		flow.Progress(ctx)
		flow.Sleep(ctx, firstProbeGap+500*time.Millisecond)
		return schema.BatchReport{}, nil
	})
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	go func() { _ = service.Serve(ctx, func() {}) }()

	client, err := NewClient(connect(operator), d, operator, time.Minute)
	require.NoError(t, err)
	client.slowReply = time.Second
	_, err = Call(ctx, client, schema.OpVerify, schema.VerifyRequest{Batch: 1})
	return err
}

func TestASlowReplyArrivesWithinTheThreshold(t *testing.T) {
	t.Parallel()
	require.NoError(t, callSlowService(t, "1h"))
}

func TestACallEndsIfTheBrokerDropsItsSlowReplies(t *testing.T) {
	t.Parallel()
	err := callSlowService(t, "500ms")
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "response_threshold")
}

func TestRepliesThatAreLostEarlyDoNotEndACall(t *testing.T) {
	late := lateReplies{threshold: defaultReplyThreshold}
	now := time.Now()
	for range 2 * maxLateLosses {
		late.attemptSent(now)
		require.False(t, late.hear(atWork, now))
		require.False(t, late.hear(notAtWork, now.Add(time.Minute)))

		late.attemptSent(now)
		require.False(t, late.hear(notAtWork, now.Add(time.Hour)), "the request itself was lost, in an outage")
	}
}
