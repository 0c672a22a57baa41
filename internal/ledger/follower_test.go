package ledger_test

import (
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// eventStream is a deployment's stream on an embedded server of its own.
type eventStream struct {
	t      *testing.T
	js     jetstream.JetStream
	config jetstream.StreamConfig
	reader streams.Reader
}

func newEventStream(t *testing.T, ns schema.Namespace) *eventStream {
	s, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, StoreDir: t.TempDir()})
	require.NoError(t, err)
	s.Start()
	t.Cleanup(s.WaitForShutdown)
	t.Cleanup(s.Shutdown)
	require.True(t, s.ReadyForConnections(time.Minute))
	nc, err := nats.Connect("", nats.InProcessServer(s), nats.Timeout(time.Minute))
	require.NoError(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc, jetstream.WithDefaultTimeout(time.Minute))
	require.NoError(t, err)
	config := jetstream.StreamConfig{Name: ns.EventStream(), Subjects: []string{ns.Subject("events", ">")}, AllowDirect: true}
	_, err = js.CreateStream(t.Context(), config)
	require.NoError(t, err)
	return &eventStream{t: t, js: js, config: config, reader: streams.Reader{Conn: nc, Stream: config.Name, Timeout: time.Minute}}
}

func (e *eventStream) publish(messages ...ledgertest.Message) {
	for _, msg := range messages {
		_, err := e.js.Publish(e.t.Context(), msg.Subject, msg.Data)
		require.NoError(e.t, err)
	}
}

// restore replaces the stream with one that has only these messages.
func (e *eventStream) restore(messages ...ledgertest.Message) {
	require.NoError(e.t, e.js.DeleteStream(e.t.Context(), e.config.Name))
	_, err := e.js.CreateStream(e.t.Context(), e.config)
	require.NoError(e.t, err)
	e.publish(messages...)
}

func TestSyncSeesEveryAcknowledgedEntryAndReportsTheRest(t *testing.T) {
	w := history(t)
	stream := newEventStream(t, w.Deployment.Namespace())
	var rejected []uint64
	follower := ledger.NewFollower(w.Deployment, stream.reader, func(e schema.EventRejected) { rejected = append(rejected, e.Position) })
	stream.publish(ledgertest.Message{Subject: w.Messages[0].Subject, Data: []byte("not signed")})
	for i, msg := range w.Messages {
		stream.publish(msg)
		view, err := follower.Sync(t.Context())
		require.NoError(t, err)
		require.Equal(t, w.View().At(uint64(i+1)).Head, view.Head)
		require.Equal(t, view.Head, follower.Known().Head)
	}
	require.Equal(t, []uint64{1}, rejected)

	stream.reader.Conn.Close()
	_, err := follower.Sync(t.Context())
	require.ErrorIs(t, err, nats.ErrConnectionClosed, "what was read before does not pass for current")
}

func TestALedgerThatHasLostAnEntryIsRefusedUntilItIsBack(t *testing.T) {
	w := history(t)
	stream := newEventStream(t, w.Deployment.Namespace())
	follower := ledger.NewFollower(w.Deployment, stream.reader, func(schema.EventRejected) {})
	stream.publish(w.Messages...)
	_, err := follower.Sync(t.Context())
	require.NoError(t, err)

	// The second loss must not make the follower forget the first.
	for _, kept := range []int{4, 3} {
		stream.restore(w.Messages[:kept]...)
		_, err = follower.Sync(t.Context())
		require.ErrorIs(t, err, ledger.ErrBroken)
	}
	stream.publish(w.Messages[3:5]...)
	_, err = follower.Sync(t.Context())
	require.ErrorIs(t, err, ledger.ErrBroken)

	stream.publish(w.Messages[5:]...)
	view, err := follower.Sync(t.Context())
	require.NoError(t, err)
	require.Equal(t, w.View().Head, view.Head)
}

func TestNothingIsReadThatNoQuorumConfirms(t *testing.T) {
	w := history(t)
	stream := newEventStream(t, w.Deployment.Namespace())
	stream.publish(w.Messages...)
	follower := ledger.NewFollower(w.Deployment, stream.reader, func(schema.EventRejected) {})

	unreachable := newEventStream(t, w.Deployment.Namespace()).reader
	unreachable.Replicas = 3
	unreachable.Conn.Close()
	follower.Quorum = &streams.Quorum{Stream: unreachable}
	_, err := follower.Sync(t.Context())
	require.ErrorIs(t, err, nats.ErrConnectionClosed)
	require.Zero(t, follower.Known().Head)
}
