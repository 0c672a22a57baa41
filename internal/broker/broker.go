// Package broker runs an embedded NATS server for one deployment, and writes the
// configuration that an external one needs. Both give each party least privilege.
package broker

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

const startWait = 30 * time.Second

// Broker is a running server.
type Broker struct {
	url    string
	server *server.Server
	gate   *gate
	nodes  int // of its cluster, or 1

	dir    string
	unlock func() // frees dir

	cancel     context.CancelFunc // ends the gate's reads and the background work
	background sync.WaitGroup
	closeOnce  sync.Once
}

// Start returns once the broker accepts connections.
func Start(o Options) (*Broker, error) {
	ctx, cancel := context.WithCancel(context.Background())
	b := &Broker{dir: o.Dir, nodes: 1, cancel: cancel}
	if o.Cluster != nil {
		b.nodes = len(o.Cluster.Routes)
	}
	left, err := b.prepare(ctx, &o)
	if err != nil {
		cancel()
		return nil, err
	}
	log := cmp.Or(o.Logger, slog.New(slog.DiscardHandler)).With("party", schema.BrokerName)
	if err := b.listen(log); err != nil {
		b.Close()
		return nil, fmt.Errorf("the broker did not start: %w", err)
	}
	b.background.Go(func() { b.keepSharing(ctx, log) })
	b.background.Go(func() { left.remove(ctx, b.server, b.gate.events, log) })
	b.background.Go(func() { b.gate.watch(log, func() { b.shutOutOlderBrokers(log) }) })
	return b, nil
}

// prepare makes the server without starting it, locks the folder, and looks for what a crash left there.
func (b *Broker) prepare(ctx context.Context, o *Options) (*leftovers, error) {
	opts, err := o.forServer()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	opts.JetStreamMaxStore = o.MaxStore
	if o.MaxStore == 0 {
		opts.JetStreamMaxStore = maxStoreFor(o.Dir)
	}
	b.gate, err = newGate(ctx, &o.Deployment)
	if err != nil {
		return nil, err
	}
	opts.CustomClientAuthentication = b.gate
	b.server, err = server.NewServer(opts)
	if err != nil {
		return nil, err
	}
	b.gate.server = b.server
	b.unlock, err = party.LockFolder(o.Dir)
	if err != nil {
		return nil, err
	}
	left, err := findLeftovers(&o.Deployment, o.Dir)
	if err != nil {
		b.unlock()
		return nil, fmt.Errorf("cannot clear deleted streams from %s; check its permissions: %w", o.Dir, err)
	}
	return left, nil
}

// listen starts the server, and connects the gate to it.
func (b *Broker) listen(log *slog.Logger) error {
	serverLog := &serverLog{log: log, fatal: make(chan string, 1)}
	b.server.SetLogger(serverLog, false, false)
	b.server.Start()
	if err := serverLog.await(b.server); err != nil {
		return err
	}
	if err := b.shareLimit(); err != nil {
		return err
	}
	b.url = b.server.ClientURL()
	return b.gate.connect(log)
}

// URL is where clients connect.
func (b *Broker) URL() string { return b.url }

// InProcess connects a client in this process without a socket. It is admitted and restricted like any other.
func (b *Broker) InProcess() nats.Option { return nats.InProcessServer(b.server) }

// Close stops the broker. It may be called more than once.
func (b *Broker) Close() {
	b.closeOnce.Do(func() {
		// The background work ends first. A server that is stopping runs no
		// Raft groups, so the logs of all of them would pass for leftovers.
		b.cancel()
		b.background.Wait()
		if b.gate.conn != nil {
			b.gate.conn.Close()
		}
		b.server.Shutdown()
		b.server.WaitForShutdown()
		b.unlock()
	})
}
