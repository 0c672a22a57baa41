// Package ehrtest starts a whole ehrshare deployment inside a test, in the spirit
// of net/http/httptest: a real NATS server on loopback, with access control, and
// all five agents with real cryptography.
//
// Holders and institutions are enrolled when first named. Methods fail the test
// on an error, and so belong on its goroutine; those that return an error do
// not, and may be called from any.
package ehrtest

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	deploymentName = "test"
	defaultTimeout = time.Minute
)

// Weights is a function: a decimal weight for each column that it uses.
type Weights map[string]string

// Config describes the deployment. It needs functions or columns.
type Config struct {
	// Functions are defined at the start. The columns that they name make up the deployment.
	Functions map[string]Weights
	// Definitions are more functions, for those that need more than weights, such as an intercept or a precision.
	Definitions map[string]dataset.Definition
	// Data says how uploads are read. Its Columns add columns, and size them; one
	// with no Max, Codes or Levels takes values up to ±100,000 with three decimals.
	Data dataset.Options

	// Strict makes every finding of the disclosure guard refuse a grant.
	Strict bool

	// Suite is "ring", the default, or "lwe", which also needs Insecure.
	Suite    string
	Insecure bool
	// Cluster runs three brokers, "broker-1" to "broker-3", with three replicas. It takes seconds to start.
	Cluster bool
	// Workers is how many cores the cloud gives to re-encryption, as in cloud.Config.
	Workers int
	// Timeout bounds each wait for a peer or for an event. The default is a minute.
	Timeout time.Duration
	// Configure, if set, adjusts a party's settings each time that it starts.
	Configure func(party string, cfg *agents.Config)
}

// Deployment is a running deployment. It stops when the test ends.
type Deployment struct {
	t       testing.TB
	ctx     context.Context
	config  Config
	network *localnet.Network
	plan    *dataset.Plan

	joining sync.Mutex // held while a party is enrolled, removed or rekeyed

	mu   sync.Mutex
	hold *Hold
}

// Start starts a deployment. Deployments share nothing, so tests may run in parallel.
func Start(t testing.TB, cfg Config) *Deployment {
	t.Helper()
	cfg.Timeout = cmp.Or(cfg.Timeout, defaultTimeout)
	d := &Deployment{t: t, ctx: t.Context(), config: cfg}
	var err error
	d.plan, err = cfg.size()
	d.must(err)

	d.network, err = localnet.Open(d.ctx, localnet.Config{
		Topology: localnet.Topology{Cluster: cfg.Cluster, Workers: cfg.Workers},
		Spec:     deploy.Planned(deploymentName, d.plan, cfg.Strict),
		Root:     t.TempDir(),
		Timeout:  cfg.Timeout,
		// Like all of a test's output, this shows only on a failure or with -v.
		Log:      t.Output(),
		LogLevel: slog.LevelWarn,
		Configure: func(name string, c *cloud.Config) {
			c.BeforeJob = d.beforeJob
			if cfg.Configure != nil {
				cfg.Configure(name, &c.Config)
			}
		},
		Crashed: func(err error) { t.Errorf("ehrtest: %v", err) },
	})
	d.must(err)
	t.Cleanup(d.network.Close)
	for _, f := range d.plan.Functions {
		_, err := d.network.Operator.Define(d.ctx, f)
		d.must(err)
	}
	return d
}

func (d *Deployment) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatalf("ehrtest: %v", err)
	}
}

// bounded returns the context for one wait.
func (d *Deployment) bounded() (context.Context, context.CancelFunc) {
	return context.WithTimeout(d.ctx, d.config.Timeout)
}

// URL is the broker's address, or the cluster's addresses joined by commas.
func (d *Deployment) URL() string { return d.network.Brokers.URL() }

// Dir is the deployment's root folder, as the ehrshare command takes it.
func (d *Deployment) Dir() string { return string(d.network.Layout) }

// Enroll enrols a party without starting it, and returns what it connects with.
// Run an agent of your own on that, or start it here by its name.
func (d *Deployment) Enroll(name string, role schema.Role) agents.Config {
	d.t.Helper()
	d.joining.Lock()
	defer d.joining.Unlock()
	d.must(d.network.Enroll(d.ctx, name, role))
	return d.network.Settings(name)
}

// join enrols and starts a holder or an institution when it is first named.
func (d *Deployment) join(name string, role schema.Role) error {
	d.joining.Lock()
	defer d.joining.Unlock()
	if d.network.Role(name) == role {
		return nil
	}
	return d.network.Join(d.ctx, name, role)
}

// Observer enrols an observer, and returns the credentials for your own consumer.
func (d *Deployment) Observer(name string) events.Config {
	d.t.Helper()
	return eventsConfig(d.Enroll(name, schema.RoleObserver))
}

func eventsConfig(cfg agents.Config) events.Config {
	return events.Config{Dir: cfg.Dir, URL: cfg.URL, Timeout: cfg.Timeout, NATSOptions: cfg.NATSOptions}
}

// Stop stops agents or brokers, by names such as "ca", "gm", "cloud", "broker" or a party's.
func (d *Deployment) Stop(names ...string) {
	d.t.Helper()
	for _, name := range names {
		if d.network.Role(name) == "" && !slices.Contains(d.network.Brokers.Names(), name) {
			d.t.Fatalf("ehrtest: no agent or broker is named %q", name)
		}
		d.network.Stop(name)
	}
}

// Start starts agents or brokers from their folders, and waits until they are at work.
func (d *Deployment) Start(names ...string) {
	d.t.Helper()
	d.must(d.network.Start(d.ctx, names...))
}
