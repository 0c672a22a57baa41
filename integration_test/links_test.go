package integration_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/harness/testrun"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

var slowLink = faultproxy.Speed{Up: 1_000_000, Down: 1_000_000, Delay: 200 * time.Millisecond}

func (w *world) proxy() *faultproxy.Proxy {
	w.t.Helper()
	p, err := faultproxy.Start([]string{strings.TrimPrefix(w.URL(), "nats://")})
	require.NoError(w.t, err)
	w.t.Cleanup(p.Close)
	return p
}

func (w *world) connect(cfg agents.Config) *party.Node {
	w.t.Helper()
	n, err := party.OpenShared(w.t.Context(), cfg)
	require.NoError(w.t, err)
	w.t.Cleanup(n.Close)
	return n
}

func (w *world) through(p *faultproxy.Proxy, name string, role schema.Role) *party.Node {
	w.t.Helper()
	cfg := w.Enroll(name, role)
	cfg.URL = p.URL()
	return w.connect(cfg)
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return data
}

func TestEachByteCrossesASlowLinkOnce(t *testing.T) {
	t.Parallel()
	w := start(t)
	p := w.proxy()
	clinic, gm := w.through(p, "clinic", schema.RoleHolder), w.through(p, "gm", schema.RoleGM)
	bucket, err := gm.Public.KeyValue(t.Context(), gm.Namespace.PublicBucket())
	require.NoError(t, err)
	store := streams.ChunkStore{KV: bucket, Timeout: gm.Timeout}
	data := noise(450_000)
	blob := schema.NewBlob(data, streams.ChunkSize(gm.Conn))
	require.NoError(t, store.Put(t.Context(), "down", blob, data))
	before := p.Traffic("gm")

	p.Slow("", slowLink)
	ctx, cancel := gm.WithTimeout(t.Context())
	defer cancel()
	require.NoError(t, together(func() error {
		_, _, err := clinic.SendDraft(t.Context(), 1, data)
		return err
	}, func() error {
		if err := store.Put(ctx, "up", blob, data); err != nil {
			return err
		}
		_, err := store.Get(ctx, "down", blob)
		return err
	}))
	// What was sent twice may still be queued.
	require.NoError(t, together(func() error { return clinic.Conn.FlushTimeout(time.Minute) }, func() error { return gm.Conn.FlushTimeout(time.Minute) }))
	for what, bytes := range map[string]int64{"draft": p.Traffic("clinic").Sent, "put": p.Traffic("gm").Sent - before.Sent, "get": p.Traffic("gm").Received - before.Received} {
		require.InEpsilon(t, len(data), bytes, 0.2, what)
	}
}

func TestABacklogCrossesASlowLinkOnce(t *testing.T) {
	testrun.Unraced(t, testrun.MostlyBroker)
	testrun.Long(t)
	t.Parallel()
	const events, size = 20, 45_000
	w := start(t)
	gm := w.as("gm", schema.RoleGM)
	for i := range events {
		require.NoError(t, gm.Publish(t.Context(), schema.RequestDenied{Party: "lab", Operation: "grant", Code: "denied", Message: strings.Repeat("x", size)}, strconv.Itoa(i)))
	}
	p := w.proxy()
	observer := w.through(p, "observer", schema.RoleObserver)
	p.Slow("observer", slowLink)

	ctx, cancel := observer.WithTimeout(t.Context())
	defer cancel()
	read := 0
	for r, err := range observer.Replay(ctx, 0, observer.AllEvents()) {
		require.NoError(t, err)
		if _, ok := r.Event.(schema.RequestDenied); ok {
			read++
		}
	}
	require.Equal(t, events, read)
	require.InEpsilon(t, events*size, p.Traffic("observer").Received, 0.2)
}

func TestADraftGoesOnAfterACutAndAfterTheCARestarts(t *testing.T) {
	testrun.Raced(t)
	t.Parallel()
	w := start(t)
	w.Grant("lab", "risk")
	w.Stop("ca")
	w.Revoke("lab", "risk")
	w.Stop("gm", "cloud")
	w.moveToExternal("max_payload: 16KB") // many chunks, cheaply
	w.Start("cloud")
	p := w.proxy()
	ca := w.through(p, "ca", schema.RoleCA)
	data := noise(150 * int(streams.ChunkSize(ca.Conn)))

	ctx, crash := context.WithCancel(t.Context())
	held := p.Hold("put-chunk", 50)
	go func() {
		<-held
		p.Cut("ca")
		<-p.Hold("put-chunk", 70)
		crash()
	}()
	write := func(w io.Writer) error {
		_, err := io.CopyBuffer(w, io.LimitReader(bytes.NewReader(data), int64(len(data))), make([]byte, 5000))
		return err
	}
	first, _, err := ca.StreamDraft(ctx, 2, "a key", int64(len(data)), write)
	require.ErrorIs(t, err, context.Canceled)
	p.Cut("ca")
	p.Release()
	ca.Close()

	before := p.Traffic("ca").Sent
	second, blob, err := w.through(p, "ca", schema.RoleCA).StreamDraft(t.Context(), 2, "a key", int64(len(data)), write)
	require.NoError(t, err)
	require.Equal(t, first, second)
	require.Equal(t, schema.NewBlob(data, blob.Chunk), blob)
	require.Less(t, p.Traffic("ca").Sent-before, int64(len(data)), "it started over")
}

func TestTheCloudTakesTheLargerChunksOfRelease1(t *testing.T) {
	t.Parallel()
	clinic := start(t).as("clinic", schema.RoleHolder)
	chunk := schema.PutChunkRequest{Draft: schema.Draft{Version: 1, Attempt: party.NewAttempt()}, Data: noise(1<<20 - 4<<10)}
	_, err := rpc.Call(t.Context(), clinic.RPC, schema.OpPutChunk, chunk)
	require.NoError(t, err)
}

// standIn answers the CA's parcel requests with a handler of the test's, and returns a caller.
func (w *world) standIn(timeout time.Duration, handler func(context.Context, schema.Party, schema.ParcelRequest) (schema.Chunk, error)) *party.Node {
	w.Stop("ca")
	ready := make(chan struct{})
	service, caller := w.Enroll("ca", schema.RoleCA), w.Enroll("gm", schema.RoleGM)
	service.Timeout, caller.Timeout, service.Ready = timeout, timeout, func() { close(ready) }
	n := w.connect(service)
	server := n.NewServer()
	rpc.Handle(server, schema.OpParcel, handler)
	stopped := make(chan error)
	go func() { stopped <- n.Run(w.t.Context(), server) }()
	w.t.Cleanup(func() { require.NoError(w.t, <-stopped) })
	<-ready
	return w.connect(caller)
}

func TestACallLastsAsLongAsItsServiceMakesProgress(t *testing.T) {
	testrun.Raced(t)
	testrun.Long(t)
	t.Parallel()
	const timeout = 5 * time.Second
	const moving, queued, failing, huge = 0, 1, 2, 3
	lock, locked := flow.NewMutex(), make(chan struct{})
	caller := start(t).standIn(timeout, func(ctx context.Context, _ schema.Party, req schema.ParcelRequest) (none schema.Chunk, err error) {
		switch req.Index {
		case moving:
			if err := lock.Lock(ctx); err != nil {
				return none, err
			}
			defer lock.Unlock()
			close(locked)
			for begun := time.Now(); time.Since(begun) < timeout*5/4 && flow.Sleep(ctx, 50*time.Millisecond); {
				flow.Progress(ctx)
			}
			return none, ctx.Err()
		case queued:
			<-locked
			return none, lock.Lock(ctx)
		case failing:
			flow.Progress(ctx)
			flow.Sleep(ctx, timeout*2/5)
			return none, schema.ErrUnavailable
		}
		return schema.Chunk{Data: make([]byte, 1<<20)}, nil
	})
	call := func(index int) error {
		_, err := rpc.Call(t.Context(), caller.RPC, schema.OpParcel, schema.ParcelRequest{Index: index})
		return err
	}
	require.NoError(t, together(func() error { return call(moving) }, func() error { return call(queued) }))
	require.ErrorIs(t, call(failing), schema.ErrUnavailable, "the same step again is no progress")
	err := call(huge)
	require.ErrorIs(t, err, schema.ErrLimit)
	require.ErrorContains(t, err, "max_payload")
}

func TestTheBrokersOwnLimitsAreNamed(t *testing.T) {
	t.Parallel()
	gm := start(t).as("gm", schema.RoleGM)
	ctx, cancel := gm.WithTimeout(t.Context())
	defer cancel()
	_, err := streams.Ensure(ctx, gm.Public, jetstream.StreamConfig{
		Name: "small", Subjects: []string{"$KV.small"}, MaxMsgSize: 100, MaxBytes: 50, Discard: jetstream.DiscardNew, MaxConsumers: 1,
	})
	require.NoError(t, err)
	publish := func(size int) error {
		return flow.Retry(ctx, func(ctx context.Context) error {
			_, err := gm.Public.Publish(ctx, "$KV.small", make([]byte, size))
			return err
		})
	}
	consume := func(name string) error {
		_, err := streams.EnsureConsumer(ctx, gm.Public, "small", jetstream.ConsumerConfig{Durable: name})
		return err
	}
	require.NoError(t, consume("first"))
	for limit, err := range map[string]error{"max_bytes": publish(90), "max_msg_size": publish(200), "max_payload": publish(2 << 20), "max_consumers": consume("second")} {
		require.ErrorIs(t, err, schema.ErrLimit, limit)
		require.ErrorContains(t, err, limit)
	}
}

func TestAComputationFarBehindDownloadsNoOldGroupKeys(t *testing.T) {
	t.Parallel()
	const versions = 12
	w := start(t)
	w.upload("clinic", 10)
	w.Grant("lab", "risk")
	w.exact("lab", "risk")
	w.Stop("lab")
	for range versions {
		w.Rotate()
	}
	w.WaitReencrypted()

	// On this link, the computation starts long before the institution has its new key.
	p := w.proxy()
	p.Slow("lab", faultproxy.Speed{Down: 20_000_000, Delay: 10 * time.Millisecond})
	cfg := w.Enroll("lab", schema.RoleInstitution)
	cfg.URL = p.URL()
	lab, err := mi.Start(t.Context(), cfg)
	require.NoError(t, err)
	defer lab.Close()
	c, err := lab.Compute(t.Context(), "risk")
	require.NoError(t, err)
	for _, err := range c.Results(t.Context()) {
		require.NoError(t, err)
	}
	size := w.as("clinic", schema.RoleHolder).Suite.Limits().GroupKeyBytes
	require.Less(t, p.Traffic("lab").Received, versions*size)
}
