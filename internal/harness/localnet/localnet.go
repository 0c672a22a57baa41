// Package localnet runs a deployment for the simulator and for tests, in this process
// or with each agent and broker in a process of its own, and stops and starts its members by name.
package localnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/faultproxy"
	"github.com/ehrshare/ehrshare/internal/ops"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// The services' names.
const (
	CA    = string(schema.RoleCA)
	GM    = string(schema.RoleGM)
	Cloud = string(schema.RoleCloud)
)

// Topology says how a deployment is spread out.
type Topology struct {
	Processes bool // each agent and broker is its own OS process
	Cluster   bool // three brokers and three replicas
	// Workers is how many cores re-encryption gets; 0 leaves it to the
	// cloud. With Processes, each worker is a process and the cloud has none.
	Workers int
}

// BrokerNames lists the brokers.
func (t Topology) BrokerNames() []string {
	if !t.Cluster {
		return Brokers{}.Names()
	}
	nodes := make([]string, clusterSize)
	return Brokers{Listen: nodes, Routes: nodes}.Names()
}

// WorkerNames lists the workers that run outside the cloud.
func (t Topology) WorkerNames() (names []string) {
	if !t.Processes {
		return nil
	}
	for i := 1; i <= t.Workers; i++ {
		names = append(names, fmt.Sprintf("%s-%d", schema.RoleWorker, i))
	}
	return names
}

// Config describes a network.
type Config struct {
	Topology
	Spec     deploy.Spec // its Broker is filled in
	Root     string      // a new or empty folder
	Timeout  time.Duration
	Log      io.Writer // safe for concurrent use
	LogLevel slog.Level
	// Proxied puts a proxy between the brokers and every agent.
	Proxied bool
	// Configure, if set, adjusts an agent that runs in this process before each start.
	Configure func(name string, cfg *cloud.Config)
	// Crashed hears of each member that stops without being told to.
	Crashed func(error)
}

// Network is a running deployment. It is safe for concurrent use.
type Network struct {
	Layout  deploy.Layout
	Brokers Brokers
	// Operator carries out operations as the first operator. For another party, see As.
	Operator ops.Actor
	Proxy    *faultproxy.Proxy // nil unless Config.Proxied

	config    Config
	url       string // where the agents connect
	members   deploy.Supervisor[member]
	snapshots atomic.Int64 // numbers them

	mu      sync.Mutex
	roles   map[string]schema.Role
	removed map[string]schema.Role
	copies  map[string]folderCopy
	ends    map[string]chan error    // see ExpectEnd
	spent   map[string]time.Duration // by processes that have ended
	workers int                      // the cloud's
	limits  Limits
}

// Open creates a deployment and starts its brokers, services and workers. ctx bounds only the start.
func Open(ctx context.Context, cfg Config) (*Network, error) {
	s := &Network{
		config:  cfg,
		roles:   map[string]schema.Role{CA: schema.RoleCA, GM: schema.RoleGM, Cloud: schema.RoleCloud, deploy.Operator: schema.RoleOperator},
		removed: map[string]schema.Role{},
		copies:  map[string]folderCopy{},
		ends:    map[string]chan error{},
		spent:   map[string]time.Duration{},
		workers: cfg.Workers,
	}
	if len(cfg.WorkerNames()) > 0 {
		s.workers = cloud.NoWorkers
	}
	s.members.Failed = s.failed
	if err := s.open(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Network) open(ctx context.Context) (err error) {
	s.Brokers, err = PlanBrokers(s.config.Cluster)
	if err != nil {
		return err
	}
	s.url = s.Brokers.URL()
	spec := s.config.Spec
	spec.Broker = party.Broker{URL: s.url, Replicas: len(s.Brokers.Listen)}
	s.Layout, err = deploy.Create(s.config.Root, spec)
	if err != nil {
		return err
	}
	if err := s.Start(ctx, s.Brokers.Names()...); err != nil {
		return err
	}
	if s.config.Proxied {
		s.Proxy, err = faultproxy.Start(s.Brokers.Listen)
		if err != nil {
			return err
		}
		s.url = s.Proxy.URL()
	}
	if err := s.Start(ctx, GM, CA, Cloud); err != nil {
		return err
	}
	s.Operator, err = ops.Connect(ctx, s.Settings(deploy.Operator))
	if err != nil {
		return err
	}
	for _, name := range s.config.WorkerNames() {
		if err := s.Enroll(ctx, name, schema.RoleWorker); err != nil {
			return err
		}
	}
	return s.Start(ctx, s.config.WorkerNames()...)
}

// Suite is the deployment's.
func (s *Network) Suite() scheme.Scheme { return s.config.Spec.Suite }

// Direct is how a checker connects as a party, past the proxy.
func (s *Network) Direct(name string) agents.Config {
	return agents.Config{Dir: s.Layout.Party(name), Timeout: s.config.Timeout}
}

// Connect connects as a party, past the proxy and beside its agent. Close the node afterwards.
func (s *Network) Connect(ctx context.Context, name string) (*party.Node, error) {
	return party.OpenShared(ctx, s.Direct(name))
}

// Settings is how a party connects, as its agent would.
func (s *Network) Settings(name string) agents.Config {
	cfg := cloud.Config{Config: s.Direct(name)}
	cfg.URL = s.url
	if s.config.Configure != nil {
		s.config.Configure(name, &cfg)
	}
	return cfg.Config
}

// Role is the role of a founder or of a party that was enrolled here and not removed, and otherwise empty.
func (s *Network) Role(name string) schema.Role {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roles[name]
}

// Enroll makes a party's folder and enrols it, without starting it, unless that is done.
func (s *Network) Enroll(ctx context.Context, name string, role schema.Role) error {
	if s.Role(name) == role {
		return nil
	}
	if slices.Contains(s.Brokers.Names(), name) {
		return schema.ErrConflict.Withf("%q is the name of a broker; choose another", name)
	}
	if _, _, err := s.Operator.EnrollFolder(ctx, s.Layout.Party(name), role, name); err != nil {
		return fmt.Errorf("enrol %s: %w", name, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roles[name] = role
	return nil
}

// Join enrols a holder or an institution and starts it.
func (s *Network) Join(ctx context.Context, name string, role schema.Role) error {
	if err := s.Enroll(ctx, name, role); err != nil {
		return err
	}
	return s.Start(ctx, name)
}

// Start starts those of the named members that are not running, and waits until all are at work.
func (s *Network) Start(ctx context.Context, names ...string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, s.config.Timeout, errors.New("it took too long"))
	defer cancel()
	members := make([]*deploy.Member[member], len(names))
	for i, name := range names {
		m, err := s.launch(name)
		if err != nil {
			return fmt.Errorf("start %s: %w", name, err)
		}
		members[i] = m
	}
	for i, m := range members {
		if _, err := m.Await(ctx); err != nil {
			return fmt.Errorf("%s did not start: %w", names[i], err)
		}
	}
	return nil
}

// launch starts a member in the background, unless it is running.
func (s *Network) launch(name string) (*deploy.Member[member], error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	spec := MemberSpec{
		Name:     name,
		Role:     s.roles[name],
		Layout:   s.Layout,
		Brokers:  s.Brokers,
		URL:      s.url,
		Timeout:  s.config.Timeout,
		Workers:  s.workers,
		LogLevel: s.config.LogLevel,
		Limits:   s.limits,
	}
	if c, isCopy := s.copies[name]; isCopy {
		spec.Role = s.roles[c.of]
		spec.Copy = c.dir
		spec.Standby = c.standby
	}
	switch {
	case spec.Role == "" && !slices.Contains(s.Brokers.Names(), name):
		return nil, schema.ErrNotFound.Withf("no agent or broker has that name")
	case spec.Role == schema.RoleWorker:
		spec.Workers = 1
	}
	return s.members.Start(name, func(life context.Context, ready func(member)) error {
		if s.config.Processes {
			return spec.spawn(life, s.config.Log, ready, s.Spent)
		}
		return spec.run(life, s.config.Log, s.config.Configure, ready)
	}), nil
}

// PID is the process of a running member. It is 0 without Processes.
func (s *Network) PID(name string) int {
	m := s.members.Find(name)
	if m == nil {
		return 0
	}
	self, _ := m.Await(m.Life) // one that never starts has no process
	return self.pid
}

// Running reports whether all the named members are.
func (s *Network) Running(names ...string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return s.members.Find(name) == nil })
}

// While does some work, and ends it as soon as any of the named members is not running.
func (s *Network) While(ctx context.Context, work func(context.Context) error, names ...string) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	for _, name := range names {
		m := s.members.Find(name)
		go func() {
			if m != nil {
				_ = m.Wait() // Config.Crashed hears why
			}
			cancel(fmt.Errorf("%s has stopped", name))
		}()
	}
	err := work(ctx)
	if errors.Is(err, context.Canceled) {
		return cmp.Or(context.Cause(ctx), err)
	}
	return err
}

// Stop lets the named members finish what they are doing, and waits until they are gone.
func (s *Network) Stop(names ...string) { s.members.Stop(errStopped, names...) }

// Kill is Stop with no warning, for members that are processes. Others are stopped.
func (s *Network) Kill(names ...string) { s.members.Stop(errKilled, names...) }

// RestartCloud starts the cloud again, with this many workers of its own.
func (s *Network) RestartCloud(ctx context.Context, workers int) error {
	s.Stop(Cloud)
	s.mu.Lock()
	s.workers = workers
	s.mu.Unlock()
	return s.Start(ctx, Cloud)
}

// Limits are how many bytes may be stored. 0 leaves a limit to the disk.
type Limits struct {
	Cloud  int64 // the cloud keeps to it
	Broker int64 // each broker enforces it
}

// Limit starts the cloud again under new limits, and the brokers too if theirs has changed.
func (s *Network) Limit(ctx context.Context, limits Limits) error {
	s.Stop(Cloud)
	s.mu.Lock()
	before := s.limits
	s.limits = limits
	s.mu.Unlock()
	if limits.Broker != before.Broker {
		s.Stop(s.Brokers.Names()...)
	}
	return s.Heal(ctx)
}

// Heal starts every broker, service and worker that is not running, and has not been removed.
func (s *Network) Heal(ctx context.Context) error {
	workers := slices.DeleteFunc(s.config.WorkerNames(), func(name string) bool { return s.Role(name) == "" })
	return s.Start(ctx, slices.Concat(s.Brokers.Names(), []string{GM, CA, Cloud}, workers)...)
}

// Close stops everything, the brokers last.
func (s *Network) Close() {
	if s.Operator.Node != nil {
		s.Operator.Close()
	}
	s.members.StopAll(errStopped, s.Brokers.Names()...)
	if s.Proxy != nil {
		s.Proxy.Close()
	}
}
