package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// Config says where a deployment is. Only Dir is required.
type Config struct {
	// Dir is the deployment's folder, or one party's own.
	Dir string
	// URL overrides the broker's address in deployment.json. Join several with commas.
	URL string
	// Timeout bounds each wait for a peer that does not answer, and not work that
	// is going on. The default is 30 seconds.
	Timeout time.Duration
	// Logger defaults to one that discards. It never sees a secret, a record or a result.
	Logger *slog.Logger
	// NATSOptions are applied last, for a custom dialer or a client certificate.
	NATSOptions []nats.Option

	// Progress, if set, hears how many of an upload's or a computation's records,
	// or of a re-encryption's batches, are done.
	Progress func(done, total int64)
	// Notice, if set, hears sentences for a person who is waiting.
	Notice func(text string)
}

// Client acts on one deployment. It is safe for concurrent use.
type Client struct {
	config Config
	layout deploy.Layout
	as     string
	open   *connections // shared with the clients that As returns
}

type connections struct {
	dialing flow.Mutex

	mu      sync.Mutex
	closed  bool
	url     string                 // of the broker that Serve runs, if it chose its own address
	nodes   map[string]*party.Node // by folder
	leases  map[string]*lease      // by folder
	servers []*Server
}

var errClosed = schema.ErrInvalid.Withf("the client is closed; make a new one")

// New returns a client. It reads no file and makes no connection until a call needs one.
func New(cfg Config) *Client {
	cfg.Timeout = cmp.Or(cfg.Timeout, party.DefaultTimeout)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if cfg.Progress == nil {
		cfg.Progress = func(int64, int64) {}
	}
	if cfg.Notice == nil {
		cfg.Notice = func(string) {}
	}
	open := &connections{dialing: flow.NewMutex(), nodes: map[string]*party.Node{}, leases: map[string]*lease{}}
	return &Client{config: cfg, layout: deploy.Layout(cfg.Dir), open: open}
}

// As returns a client that acts as the named party. The two share their
// connections, so closing either closes both.
func (c *Client) As(name string) *Client {
	other := *c
	other.as = name
	return &other
}

// Close disconnects, ends the work under way, and stops what Serve started.
func (c *Client) Close() error {
	o := c.open
	o.mu.Lock()
	nodes, leases, servers := o.nodes, o.leases, o.servers
	o.closed, o.nodes, o.leases, o.servers = true, nil, nil, nil
	o.mu.Unlock()
	for _, n := range nodes {
		n.Close()
	}
	for _, l := range leases {
		l.stop()
	}
	var err error
	for _, s := range servers {
		err = errors.Join(err, s.Close())
	}
	return err
}

func (c *Client) notice(format string, args ...any) { c.config.Notice(fmt.Sprintf(format, args...)) }

func (c *Client) settings(f *party.Folder) agents.Config {
	c.open.mu.Lock()
	defer c.open.mu.Unlock()
	return agents.Config{Dir: f.Dir, URL: cmp.Or(c.open.url, c.config.URL), Timeout: c.config.Timeout, Logger: c.config.Logger, NATSOptions: c.config.NATSOptions}
}

// Deployment returns what was fixed when the deployment was made, such as its columns. It needs no broker.
func (c *Client) Deployment() (_ schema.Deployment, err error) {
	defer mark(&err)
	m, err := c.layout.ReadManifest()
	return m.Deployment, err
}

// EventsConfig returns what package events needs to subscribe as this operator or observer.
func (c *Client) EventsConfig() (_ events.Config, err error) {
	defer mark(&err)
	f, err := c.layout.Find(c.as, schema.RoleOperator)
	if err != nil {
		return events.Config{}, err
	}
	s := c.settings(f)
	return events.Config{Dir: s.Dir, URL: s.URL, Timeout: s.Timeout, Logger: s.Logger, NATSOptions: s.NATSOptions}, nil
}

// overseers may ask about everyone.
var overseers = []schema.Role{schema.RoleOperator, schema.RoleObserver}

// read connects as a party with one of the roles, or with any if none is given,
// and returns the ledger as it stands.
func (c *Client) read(ctx context.Context, roles ...schema.Role) (*party.Node, ledger.View, error) {
	f, err := c.layout.Find(c.as, schema.RoleOperator)
	if err == nil {
		err = f.Need(roles...)
	}
	var n *party.Node
	if err == nil {
		n, err = c.connect(ctx, f)
	}
	if err != nil {
		return nil, ledger.View{}, err
	}
	view, err := n.Sync(ctx)
	return n, view, err
}

func (c *Client) connect(ctx context.Context, f *party.Folder) (*party.Node, error) {
	o := c.open
	if err := o.dialing.Lock(ctx); err != nil {
		return nil, err
	}
	defer o.dialing.Unlock()
	o.mu.Lock()
	n, closed := o.nodes[f.Dir], o.closed
	o.mu.Unlock()
	if closed {
		return nil, errClosed
	}
	if n != nil {
		return n, nil
	}
	n, err := party.OpenShared(ctx, c.settings(f))
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		n.Close()
		return nil, errClosed
	}
	o.nodes[f.Dir] = n
	return n, nil
}

// each never returns nil, so that an empty list is [] in JSON.
func each[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

func orEmpty[T any](items []T) []T { return append([]T{}, items...) }

func checkInstitution(view ledger.View, name string) error {
	if view.RoleOf(name) != schema.RoleInstitution {
		return schema.ErrNotFound.Withf("no institution is named %q; `ehrshare status` lists them", name)
	}
	return nil
}
