package client

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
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
	shared *shared
}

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
	return &Client{config: cfg, layout: deploy.Layout(cfg.Dir), shared: newShared()}
}

// As returns a client that acts as the named party. The two share their
// connections, so closing either closes both.
func (c *Client) As(name string) *Client {
	other := *c
	other.as = name
	return &other
}

// Close disconnects, ends the work under way, and stops what Serve started.
func (c *Client) Close() error { return c.shared.close() }

func (c *Client) notice(format string, args ...any) { c.config.Notice(fmt.Sprintf(format, args...)) }

// settings is how the party of a folder connects.
func (c *Client) settings(folder *party.Folder) agents.Config {
	return agents.Config{
		Dir:         folder.Dir,
		URL:         cmp.Or(c.shared.servedURL(), c.config.URL),
		Timeout:     c.config.Timeout,
		Logger:      c.config.Logger,
		NATSOptions: c.config.NATSOptions,
	}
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

// act connects as a party with one of the roles, or with any if none is given,
// and returns the ledger as it stands.
func (c *Client) act(ctx context.Context, roles ...schema.Role) (ops.Actor, ledger.View, error) {
	folder, err := c.layout.Find(c.as, schema.RoleOperator)
	if err != nil {
		return ops.Actor{}, ledger.View{}, err
	}
	if err := folder.Need(roles...); err != nil {
		return ops.Actor{}, ledger.View{}, err
	}
	actor, err := c.connect(ctx, folder)
	if err != nil {
		return ops.Actor{}, ledger.View{}, err
	}
	view, err := actor.Node.Sync(ctx)
	return actor, view, err
}

// actAfterPlanned is act for a call that should find the functions of the Spec already defined.
func (c *Client) actAfterPlanned(ctx context.Context, roles ...schema.Role) (ops.Actor, ledger.View, error) {
	actor, view, err := c.act(ctx, roles...)
	if err != nil {
		return actor, view, err
	}
	defined, err := actor.DefinePlanned(ctx)
	if err == nil && defined {
		view, err = actor.Node.Sync(ctx)
	}
	return actor, view, err
}

// connect returns the connection for a folder, which it makes at the first call.
func (c *Client) connect(ctx context.Context, folder *party.Folder) (ops.Actor, error) {
	return c.shared.connect(ctx, c.settings(folder))
}

// each converts every item. It never returns nil, so that an empty list is [] in JSON.
func each[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

// orEmpty copies a list. It never returns nil either.
func orEmpty[T any](items []T) []T { return append([]T{}, items...) }

func checkInstitution(view ledger.View, name string) error {
	if view.RoleOf(name) != schema.RoleInstitution {
		return schema.ErrNotFound.Withf("no institution is named %q; `ehrshare status` lists them", name)
	}
	return nil
}
