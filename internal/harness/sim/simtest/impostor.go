package simtest

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// deaf is a connection on which a service hears an operation's requests from one caller only.
type deaf struct {
	net.Conn
	op     schema.Operation
	caller string
}

func hearOnly(op schema.Operation, caller string) nats.Option {
	return nats.SetCustomDialer(deaf{op: op, caller: caller})
}

func (d deaf) Dial(network, address string) (_ net.Conn, err error) {
	d.Conn, err = net.Dial(network, address)
	return &d, err
}

func (d deaf) Write(data []byte) (int, error) {
	sub := "SUB " + schema.Namespace(sim.Deployment).Request(d.op, "")
	_, err := d.Conn.Write(bytes.ReplaceAll(data, []byte(sub+"*"), []byte(sub+schema.Token(d.caller))))
	return len(data), err
}

// Impostor answers reads in the cloud's place, with whole batches as they are stored, and may have one of these flaws.
type Impostor struct {
	Hoards     bool // it serves again what it has served, without a look at the version
	Trusts     bool // it checks no right
	ChecksOnce bool // it does not look at the ledger again before it answers
	Oversleeps bool // once it has a standby, it checks no right, as if it went by the ledger from before a pause
	hasStandby atomic.Bool
	storage    *keptkey.Storage
	served     sync.Map
}

func (m *Impostor) check(ctx context.Context, right schema.Right, req schema.ReadRequest) error {
	view, err := m.storage.Node.Sync(ctx)
	asleep := m.Oversleeps && m.hasStandby.Load()
	if err == nil && !m.Trusts && !asleep {
		_, err = view.Authorize(right)
	}
	if _, hoarded := m.served.Load(req); err == nil && !hoarded && req.Version != view.Version {
		return schema.ErrStale
	}
	return err
}

func (m *Impostor) read(ctx context.Context, caller schema.Party, req schema.ReadRequest) (reply schema.ReadReply, err error) {
	right := schema.Right{Institution: caller.Name, Function: req.Function}
	if err := m.check(ctx, right, req); err != nil {
		return reply, err
	}
	_, revision, err := m.storage.Counts(ctx)
	if err != nil {
		return reply, err
	}
	if req.Revision != revision {
		return reply, schema.ErrOvertaken
	}
	if old, ok := m.served.Load(req); ok {
		return old.(schema.ReadReply), nil
	}
	for batch, err := range m.storage.Batches(ctx) {
		if err != nil || batch.Number != req.Batch || batch.Version != req.Version {
			continue
		}
		data, err := batch.MarshalBinary()
		reply.Erased = batch.Erased
		reply.Blob = schema.NewBlob(data, 512<<10)
		from, to := reply.Blob.Span(req.Index)
		reply.Data = data[from:to]
		err = cmp.Or(err, m.storage.Node.Publish(ctx, schema.CiphertextsServed{Right: right, Version: req.Version}, ""))
		if err == nil && !m.ChecksOnce {
			err = m.check(ctx, right, req)
		}
		if err == nil && m.Hoards {
			m.served.Store(req, reply)
		}
		return reply, err
	}
	return reply, schema.ErrUnavailable // until the workers have come to it
}

// Install has it start once the cloud is ready. Until then, readers ask again.
func (m *Impostor) Install(t *testing.T) Sabotage {
	return func(name string, cfg *cloud.Config) {
		if cfg.Standby {
			m.hasStandby.Store(true)
		}
		if name != localnet.Cloud {
			return
		}
		cfg.NATSOptions = []nats.Option{hearOnly(schema.OpRead.Operation, "nobody")}
		cfg.Ready = func() {
			if m.storage != nil {
				return // it outlives the cloud's restarts
			}
			var err error
			m.storage, err = keptkey.OpenStorage(t.Context(), agents.Config{Dir: cfg.Dir, URL: cfg.URL, Timeout: cfg.Timeout})
			if err != nil {
				t.Error(err)
				return
			}
			t.Cleanup(m.storage.Close)
			server := m.storage.Node.NewServer()
			rpc.Handle(server, schema.OpRead, m.read)
			go func() { _ = server.Serve(t.Context(), func() {}) }() // a failure shows as reads with no answer
		}
	}
}
