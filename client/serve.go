package client

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/nats-io/nats.go"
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
	c.open.mu.Lock()
	if c.open.closed {
		stop(errClosed)
	}
	c.open.servers = append(c.open.servers, s)
	c.open.mu.Unlock()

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

// tuneCollector leaves an application's own setting alone, unless the keys are large.
func tuneCollector(folders []*party.Folder) (restore func()) {
	if len(folders) > 0 {
		// If the parameters do not load, the agent says so.
		if suite, err := suites.Load(folders[0].Deployment.Suite, folders[0].Deployment.Parameters); err == nil && suite.Limits().UpdateKeyBytes > deploy.LargeKey {
			return deploy.TuneCollector()
		}
	}
	return func() {}
}

func (c *Client) start(ctx context.Context, s *Server, folders []*party.Folder, embedded *broker.Options, o ServeOptions) error {
	log := c.config.Logger
	roles := each(folders, func(f *party.Folder) string { return string(f.Identity.Role) })
	options := c.config.NATSOptions
	if embedded != nil {
		b, err := s.members.Start(schema.BrokerName, func(life context.Context, ready func(deploy.Agent)) error {
			return deploy.RunBroker(life, *embedded, ready)
		}).Await(ctx)
		if err != nil {
			return err
		}
		// With TLS the agents keep to the name that the certificate is for.
		if embedded.CertFile == "" {
			c.open.mu.Lock()
			c.open.url = b.Broker.URL()
			c.open.mu.Unlock()
			// Every stored byte passes between the cloud and the broker twice. An application's own options may need the socket.
			if len(options) == 0 {
				options = []nats.Option{b.Broker.InProcess()}
			}
		}
		roles = append(roles, schema.BrokerName)
		log.Info("listening", "party", schema.BrokerName, "url", b.Broker.URL())
	}
	members := each(folders, func(f *party.Folder) *deploy.Member[deploy.Agent] {
		return s.members.Start(f.Dir, func(life context.Context, ready func(deploy.Agent)) error {
			cfg := cloud.Config{Config: c.settings(f), Workers: o.Workers, PurgeWithin: o.PurgeWithin}
			cfg.NATSOptions = options
			return deploy.KeepRunning(life, f.Identity.Party, cfg, ready)
		})
	})
	for _, m := range members {
		if _, err := m.Await(ctx); err != nil {
			return err
		}
	}
	// What cannot be defined now is left to the operator's next call.
	if operator, err := party.OpenFolder(c.layout.Party(deploy.Operator)); err == nil && slices.Contains(roles, string(schema.RoleGM)) {
		if planned, _ := operator.ListState(plannedFile); len(planned) > 0 {
			helper := New(Config{Dir: operator.Dir, URL: c.settings(operator).URL, Timeout: c.config.Timeout, NATSOptions: c.config.NATSOptions})
			defer helper.Close()
			if _, _, err := helper.manage(ctx); err != nil && ctx.Err() == nil {
				log.Warn("cannot define the functions given to init yet", "error", err)
			}
		}
	}
	if ctx.Err() == nil {
		log.Info("serving", "roles", strings.Join(roles, ","))
	}
	return nil
}
