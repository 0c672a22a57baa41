// Package broker runs an embedded NATS server for one deployment, and writes the
// configuration that an external one needs. Both give each party least privilege.
package broker

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const startWait = 30 * time.Second

// Options configures an embedded broker.
type Options struct {
	Deployment schema.Deployment
	Dir        string // holds the streams
	// Listen is host:port. The default is a free port on loopback. Any other host needs a certificate.
	Listen            string
	CertFile, KeyFile string
	Cluster           *Cluster
	Logger            *slog.Logger
}

// Cluster makes the broker one node of a cluster on this machine. A cluster
// across machines is a job for nats-server, with the accounts from Config.
type Cluster struct {
	Node   int      // this node's place in Routes
	Routes []string // every node's host:port for the others, on loopback
	Secret string   // shared by the nodes, so that nothing else can join
}

// Broker is a running server.
type Broker struct {
	url    string
	server *server.Server
	close  func()
}

// Start returns once the broker accepts connections.
func Start(o Options) (*Broker, error) {
	opts, err := o.server()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	g, err := newGate(ctx, &o.Deployment)
	if err == nil {
		opts.CustomClientAuthentication = g
		g.server, err = server.NewServer(opts)
	}
	var unlock func()
	if err == nil {
		unlock, err = party.LockFolder(o.Dir)
	}
	if err != nil {
		cancel()
		return nil, err
	}
	left, err := findLeftovers(&o.Deployment, o.Dir)
	if err != nil {
		cancel()
		unlock()
		return nil, fmt.Errorf("cannot clear deleted streams from %s; check its permissions: %w", o.Dir, err)
	}
	var chores sync.WaitGroup
	log := &serverLog{log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)).With("party", schema.BrokerName), fatal: make(chan string, 1)}
	g.server.SetLogger(log, false, false)
	b := &Broker{close: sync.OnceFunc(func() {
		cancel()
		chores.Wait() // a server that is stopping runs no groups, and so would seem to need no logs
		if g.conn != nil {
			g.conn.Close()
		}
		g.server.Shutdown()
		g.server.WaitForShutdown()
		unlock()
	})}

	g.server.Start()
	if err = log.await(g.server); err == nil {
		err = g.open(log.log)
	}
	if err != nil {
		b.Close()
		return nil, fmt.Errorf("the broker did not start: %w", err)
	}
	ns := o.Deployment.Namespace()
	events := streams.Reader{Conn: g.conn, API: ns.APIPrefix(), Stream: ns.EventStream(), Maker: schema.RoleGM, Timeout: lookupWait}
	chores.Go(func() { left.remove(ctx, g.server, events, log.log) })
	chores.Go(func() {
		g.watch(log.log, func() {
			if party.Fenced(o.Dir) {
				return
			}
			unlock()
			failed := party.Fence(o.Dir)
			again, err := party.LockFolder(o.Dir)
			if err == nil {
				unlock = again
			}
			if err := cmp.Or(failed, err); err != nil {
				log.log.Error("cannot mark the broker's folder as closed to release 1; check its permissions", "error", err)
			}
		})
	})
	b.url, b.server = g.server.ClientURL(), g.server
	return b, nil
}

// URL is where clients connect.
func (b *Broker) URL() string { return b.url }

// InProcess connects a client in this process without a socket. It is admitted and restricted like any other.
func (b *Broker) InProcess() nats.Option { return nats.InProcessServer(b.server) }

// Close stops the broker. It may be called more than once.
func (b *Broker) Close() { b.close() }

func (o Options) server() (*server.Options, error) {
	opts := &server.Options{}
	if err := opts.ProcessConfigString("accounts {\n" + Config(o.Deployment.Namespace(), nil) + "}"); err != nil {
		return nil, fmt.Errorf("the broker's accounts: %w", err)
	}
	opts.NoSigs, opts.DisableJetStreamBanner = true, true
	opts.AlwaysEnableNonce, opts.AuthTimeout = true, 10
	// By default the server syncs every two minutes, and can lose what it has acknowledged.
	opts.JetStream, opts.StoreDir, opts.SyncAlways = true, o.Dir, true
	opts.ServerName = "ehrshare"

	var err error
	if opts.Host, opts.Port, err = splitAddress(cmp.Or(o.Listen, "127.0.0.1:0")); err != nil {
		return nil, err
	}
	if o.CertFile != "" || o.KeyFile != "" {
		pair, err := tls.LoadX509KeyPair(o.CertFile, o.KeyFile)
		if err != nil {
			return nil, schema.ErrInvalid.Withf("cannot load the broker's certificate and key, which must both be PEM files: %v", err)
		}
		opts.TLS, opts.TLSTimeout = true, 10
		opts.TLSConfig = &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}
	} else if !party.Loopback(opts.Host) {
		return nil, schema.ErrInvalid.Withf("%s is not a loopback address, so the broker needs TLS; give it a certificate and a key", o.Listen)
	}
	if o.Cluster != nil {
		err = o.Cluster.configure(opts)
	}
	return opts, err
}

func (c *Cluster) configure(opts *server.Options) error {
	if c.Secret == "" {
		return schema.ErrInvalid.Withf("a cluster needs a shared secret")
	}
	const user = "route"
	opts.ServerName += "-" + strconv.Itoa(c.Node+1)
	for i, route := range c.Routes {
		host, port, err := splitAddress(route)
		if err != nil {
			return err
		}
		if !party.Loopback(host) {
			return schema.ErrInvalid.Withf("%s is not a loopback address; for a cluster across machines, run nats-server", route)
		}
		if i == c.Node {
			opts.Cluster = server.ClusterOpts{Name: "ehrshare", Host: host, Port: port, Username: user, Password: c.Secret}
		}
		opts.Routes = append(opts.Routes, &url.URL{Scheme: "nats", Host: route, User: url.UserPassword(user, c.Secret)})
	}
	return nil
}

func splitAddress(address string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(address)
	number, parseErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || parseErr != nil {
		return "", 0, schema.ErrInvalid.Withf("%q is not an address to listen on; write it as host:port", address)
	}
	return host, cmp.Or(int(number), server.RANDOM_PORT), nil
}
