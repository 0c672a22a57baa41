package client

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
)

// ServeOptions says what Serve runs. The zero value suits one machine.
type ServeOptions struct {
	// Roles are any of "broker", "ca", "gm", "cloud", "worker" and "institution". The
	// default is the first four in a deployment's folder, and otherwise the party's own.
	Roles []schema.Role
	// Listen is the broker's host:port. The default is the deployment's address, if that is on loopback.
	Listen string
	// CertFile and KeyFile are the broker's PEM files, which it needs off loopback.
	CertFile, KeyFile string
	// Workers is how many cores the cloud or a worker gives to re-encryption. The
	// default is all. A cloud with -1 leaves it to workers elsewhere.
	Workers int
	// PurgeWithin is how long the cloud lets erased records wait for a version before it asks for one. The default is a day.
	PurgeWithin time.Duration
	// MaxStore is how many bytes the cloud lets the deployment take on one node of the broker. It refuses uploads
	// while there is still room to re-encrypt. It keeps to the embedded broker's limit, or its account's max_file, in any case.
	MaxStore int64
	// Quota is how many bytes the cloud lets each holder store, and Quotas overrides it by name. 0 is no quota.
	Quota  int64
	Quotas map[string]int64
	// Standby has each of the CA, the GM and the cloud wait while another copy of it is at work, and then take over.
	// Serve returns once they are waiting. The default roles then leave out the broker.
	Standby bool
}

// Server is some of a deployment's roles, running in this process.
type Server struct {
	members deploy.Supervisor[deploy.Agent]
	stop    context.CancelCauseFunc
	stopped chan struct{}
	err     error // set before stopped is closed
}

// Serve starts roles, and returns once all are at work. It waits for a broker or a
// peer that is not up yet, so machines can start in any order. The roles run
// until ctx ends, one of them fails, or the server or the client is closed.
func (c *Client) Serve(ctx context.Context, o ServeOptions) (_ *Server, err error) {
	defer mark(&err)
	folders, embedded, err := c.chooseRoles(o)
	if err != nil {
		return nil, err
	}
	life, stop := context.WithCancelCause(ctx)
	s := &Server{stop: stop, stopped: make(chan struct{})}
	failures := make(chan error, len(folders)+1)
	s.members.Failed = func(_ string, err error) {
		failures <- err
		stop(err)
	}
	c.shared.addServer(s)

	restore := tuneCollector(folders)
	err = c.start(life, s, folders, embedded, o)
	go func() {
		defer close(s.stopped)
		defer restore()
		<-life.Done()
		if len(failures) == 0 {
			c.config.Logger.Info("draining")
		}
		s.members.StopAll(deploy.ErrStopped, schema.BrokerName)
		if len(failures) > 0 {
			s.err = <-failures
		} else {
			c.config.Logger.Info("stopped")
		}
	}()
	if err != nil {
		stop(err)
		return nil, cmp.Or(s.Wait(), ctx.Err(), err)
	}
	return s, nil
}

// Wait returns once the roles have stopped. The error is nil unless one of them failed.
func (s *Server) Wait() (err error) {
	defer mark(&err)
	<-s.stopped
	return s.err
}

// Close lets the roles finish the requests under way, and waits for them.
func (s *Server) Close() error {
	s.stop(nil)
	return s.Wait()
}

// tuneCollector tunes the garbage collector if the update keys are large. Otherwise it leaves an application's own setting alone.
func tuneCollector(folders []*party.Folder) (restore func()) {
	untuned := func() {}
	if len(folders) == 0 {
		return untuned
	}
	deployment := folders[0].Deployment
	suite, err := suites.Load(deployment.Suite, deployment.Parameters)
	if err != nil {
		return untuned // the agent will say what is wrong
	}
	if suite.Limits().UpdateKeyBytes <= deploy.LargeKey {
		return untuned
	}
	return deploy.TuneCollector()
}

// start starts the broker, if one is embedded, and then the agent of each folder. It returns once all are at work.
func (c *Client) start(ctx context.Context, s *Server, folders []*party.Folder, embedded *broker.Options, o ServeOptions) (err error) {
	roles := each(folders, func(f *party.Folder) string { return string(f.Identity.Role) })
	natsOptions := c.config.NATSOptions
	if embedded != nil {
		natsOptions, err = c.startBroker(ctx, s, *embedded)
		if err != nil {
			return err
		}
		roles = append(roles, schema.BrokerName)
	}
	members := each(folders, func(f *party.Folder) *deploy.Member[deploy.Agent] {
		return s.members.Start(f.Dir, func(life context.Context, ready func(deploy.Agent)) error {
			cfg := cloud.Config{Config: c.settings(f), Workers: o.Workers, PurgeWithin: o.PurgeWithin}
			cfg.MaxStore = o.MaxStore
			cfg.Quota = o.Quota
			cfg.Quotas = o.Quotas
			cfg.NATSOptions = natsOptions
			cfg.Standby = o.Standby
			return deploy.KeepRunning(life, f.Identity.Party, cfg, ready)
		})
	})
	for _, m := range members {
		if _, err := m.Await(ctx); err != nil {
			return err
		}
	}
	if slices.Contains(roles, string(schema.RoleGM)) {
		c.definePlanned(ctx)
	}
	if ctx.Err() == nil {
		c.config.Logger.Info("serving", "roles", strings.Join(roles, ","))
	}
	return nil
}

// startBroker starts the embedded broker, and returns the options with which the agents beside it connect.
func (c *Client) startBroker(ctx context.Context, s *Server, o broker.Options) ([]nats.Option, error) {
	member := s.members.Start(schema.BrokerName, func(life context.Context, ready func(deploy.Agent)) error {
		return deploy.RunBroker(life, o, ready)
	})
	running, err := member.Await(ctx)
	if err != nil {
		return nil, err
	}
	natsOptions := c.config.NATSOptions
	// With TLS the agents keep to the name that the certificate is for.
	if o.CertFile == "" {
		c.shared.setServedURL(running.Broker.URL())
		// A pipe in memory spares the socket, which every stored byte would cross twice.
		// An application's own options may need the socket.
		if len(natsOptions) == 0 {
			natsOptions = []nats.Option{running.Broker.InProcess()}
		}
	}
	c.config.Logger.Info("listening", "party", schema.BrokerName, "url", running.Broker.URL())
	return natsOptions, nil
}

// definePlanned defines the functions of the Spec, if the first operator's folder is here.
// What cannot be defined now is left to that operator's next call.
func (c *Client) definePlanned(ctx context.Context) {
	folder, err := party.OpenFolder(c.layout.Party(deploy.Operator))
	if err != nil || !ops.HasPlanned(folder) {
		return
	}
	operator := New(Config{Dir: folder.Dir, URL: c.settings(folder).URL, Timeout: c.config.Timeout, NATSOptions: c.config.NATSOptions})
	defer operator.Close()
	if _, _, err := operator.actAfterPlanned(ctx); err != nil && ctx.Err() == nil {
		c.config.Logger.Warn("cannot define the functions given to init yet", "error", err)
	}
}
