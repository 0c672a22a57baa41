package broker

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strconv"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Options configures an embedded broker.
type Options struct {
	Deployment schema.Deployment
	Dir        string // holds the streams
	// Listen is host:port. The default is a free port on loopback. Any other host needs a certificate.
	Listen            string
	CertFile, KeyFile string
	Cluster           *Cluster
	Logger            *slog.Logger
	// MaxStore is the server's max_file_store, in bytes. The default is three quarters of the free disk.
	MaxStore int64
}

// Cluster makes the broker one node of a cluster on this machine. A cluster
// across machines is a job for nats-server, with the accounts from Config.
type Cluster struct {
	Node   int      // this node's place in Routes
	Routes []string // every node's host:port for the others, on loopback
	Secret string   // shared by the nodes, so that nothing else can join
}

// forServer checks the options, and turns them into the NATS server's.
func (o Options) forServer() (*server.Options, error) {
	opts := &server.Options{}
	if err := opts.ProcessConfigString("accounts {\n" + Config(o.Deployment.Namespace(), nil) + "}"); err != nil {
		return nil, fmt.Errorf("the broker's accounts: %w", err)
	}
	opts.NoSigs = true
	opts.DisableJetStreamBanner = true
	opts.AlwaysEnableNonce = true // the gate checks a signature of it
	opts.AuthTimeout = 10         // seconds
	opts.JetStream = true
	opts.StoreDir = o.Dir
	// By default the server syncs every two minutes, and can lose what it has acknowledged.
	opts.SyncAlways = true
	opts.ServerName = party.BrokerName(&o.Deployment)

	var err error
	opts.Host, opts.Port, err = splitAddress(cmp.Or(o.Listen, "127.0.0.1:0"))
	if err != nil {
		return nil, err
	}
	if o.CertFile != "" || o.KeyFile != "" {
		pair, err := tls.LoadX509KeyPair(o.CertFile, o.KeyFile)
		if err != nil {
			return nil, schema.ErrInvalid.Withf("cannot load the broker's certificate and key, which must both be PEM files: %v", err)
		}
		opts.TLS = true
		opts.TLSTimeout = 10 // seconds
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
	opts.ServerName = "ehrshare-" + strconv.Itoa(c.Node+1)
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

// splitAddress reads host:port. The port 0 means any free one.
func splitAddress(address string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(address)
	number, parseErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || parseErr != nil {
		return "", 0, schema.ErrInvalid.Withf("%q is not an address to listen on; write it as host:port", address)
	}
	return host, cmp.Or(int(number), server.RANDOM_PORT), nil
}
