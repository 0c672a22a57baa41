package deploy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/home"
	"github.com/ehrshare/ehrshare/internal/operator"
	"github.com/ehrshare/ehrshare/schema"
)

// LocalOptions configures StartLocal.
type LocalOptions struct {
	Spec    Spec // its Broker is filled in
	Root    string
	Cluster bool
	Logger  *slog.Logger
	Timeout time.Duration
	// Configure, if set, adjusts each party's settings before each start. For all
	// but the cloud and workers, only the embedded agents.Config counts.
	Configure func(name string, cfg *cloud.Config)
}

// Local is a whole deployment in this process. Its agents still share nothing:
// each has its own folder and its own connection. It is safe for concurrent use.
type Local struct {
	Layout
	Deployment schema.Deployment
	Brokers    Brokers
	Operator   *operator.Client

	options LocalOptions
	joining sync.Mutex // a new party is running before anyone else finds it enrolled
	enrol   sync.Mutex // one folder is made at a time
	mu      sync.Mutex
	roles   map[string]schema.Role
	running map[string]*member
}

// member is one running agent or broker.
type member struct {
	stop        context.CancelFunc
	ready, done chan struct{}
	err         error // set before done is closed
	holder      *eh.Holder
	institution *mi.Institution
}

// StartLocal creates a deployment, and starts its brokers, CA, GM and cloud. ctx
// bounds only the start; the deployment runs until Close.
func StartLocal(ctx context.Context, o LocalOptions) (*Local, error) {
	brokers, err := PlanBrokers(o.Cluster)
	if err != nil {
		return nil, err
	}
	o.Spec.Broker = home.Broker{URL: brokers.URL(), Replicas: len(brokers.Listen)}
	layout, err := Create(o.Root, o.Spec)
	if err != nil {
		return nil, err
	}
	manifest, err := home.ReadManifest(layout.Manifest())
	if err != nil {
		return nil, err
	}
	l := &Local{Layout: layout, Deployment: manifest.Deployment, Brokers: brokers, options: o, roles: map[string]schema.Role{}, running: map[string]*member{}}
	for _, p := range l.Deployment.Founders() {
		l.roles[p.Name] = p.Role
	}
	err = l.Start(ctx, brokers.Names()...)
	if err == nil {
		err = l.Start(ctx, l.Deployment.GM.Name, l.Deployment.CA.Name, l.Deployment.Cloud.Name)
	}
	if err == nil {
		l.Operator, err = operator.Connect(ctx, l.Config(Operator))
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Local) configure(name string) cloud.Config {
	cfg := cloud.Config{Config: agents.Config{Dir: l.Party(name), Logger: l.options.Logger, Timeout: l.options.Timeout}}
	if l.options.Configure != nil {
		l.options.Configure(name, &cfg)
	}
	return cfg
}

// Config is what a party connects with.
func (l *Local) Config(name string) agents.Config { return l.configure(name).Config }

// Enroll makes a party's folder and enrols it, without starting it. added is false if that was done before.
func (l *Local) Enroll(ctx context.Context, name string, role schema.Role) (added bool, err error) {
	l.enrol.Lock()
	defer l.enrol.Unlock()
	if has, _ := l.Role(name); has == role {
		return false, nil
	}
	if slices.Contains(l.Brokers.Names(), name) {
		return false, schema.ErrConflict.Withf("%q is the name of a broker; choose another", name)
	}
	party, err := l.NewParty(name, role)
	if err == nil {
		_, err = l.Operator.Enroll(ctx, party)
	}
	if err != nil {
		return false, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.roles[name] = role
	return true, nil
}

// Role is the role of a founder, or of a party that was enrolled here.
func (l *Local) Role(name string) (role schema.Role, known bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	role, known = l.roles[name]
	return role, known
}

// Start starts those of the named brokers and agents that are not running, and waits until all are at work.
func (l *Local) Start(ctx context.Context, names ...string) error {
	members := make([]*member, len(names))
	for i, name := range names {
		if members[i] = l.launch(name); members[i] == nil {
			return unknownMember(name)
		}
	}
	for i, m := range members {
		if err := l.await(ctx, names[i], m); err != nil {
			return err
		}
	}
	return nil
}

func (l *Local) await(ctx context.Context, name string, m *member) error {
	select {
	case <-m.ready:
		return nil
	case <-m.done:
		return fmt.Errorf("%s stopped as it started: %w", name, cmp.Or(l.Stop(name), context.Canceled))
	case <-ctx.Done():
		return fmt.Errorf("%s did not start: %w", name, ctx.Err())
	}
}

func unknownMember(name string) error {
	return schema.ErrNotFound.Withf("no agent or broker is named %q", name)
}

func (l *Local) launch(name string) *member {
	l.mu.Lock()
	defer l.mu.Unlock()
	role, node := l.roles[name], slices.Index(l.Brokers.Names(), name)
	if m := l.running[name]; m != nil || role == "" && node < 0 {
		return m
	}
	ctx, stop := context.WithCancel(context.Background())
	m := &member{stop: stop, ready: make(chan struct{}), done: make(chan struct{})}
	l.running[name] = m
	go func() {
		defer close(m.done)
		ready := func() { close(m.ready) }
		if node >= 0 {
			o := l.Brokers.Options(l.Layout, l.Deployment, node)
			o.Logger = l.options.Logger
			m.err = RunBroker(ctx, o, ready)
			return
		}
		cfg := l.configure(name)
		cfg.Ready = ready
		m.err = RunAgent(ctx, role, cfg, func(h *eh.Holder) { m.holder = h }, func(in *mi.Institution) { m.institution = in })
	}()
	return m
}

// Stop stops a broker or an agent and waits for it. It returns the error, if
// any, with which it had stopped by itself.
func (l *Local) Stop(name string) error {
	l.mu.Lock()
	m := l.running[name]
	l.mu.Unlock()
	if m == nil {
		if _, known := l.Role(name); !known && !slices.Contains(l.Brokers.Names(), name) {
			return unknownMember(name)
		}
		return nil
	}
	m.stop()
	<-m.done
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.running[name] == m {
		delete(l.running, name)
	}
	return m.err
}

// join enrols and starts a party when it is first named.
func (l *Local) join(ctx context.Context, name string, role schema.Role) (*member, error) {
	running := func() *member {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.roles[name] != role {
			return nil
		}
		return l.running[name]
	}
	if running() == nil {
		l.joining.Lock()
		added, err := l.Enroll(ctx, name, role)
		if added {
			l.launch(name)
		}
		l.joining.Unlock()
		if err != nil {
			return nil, err
		}
	}
	m := running()
	if m == nil {
		return nil, schema.ErrUnavailable.Withf("the %s %q is stopped; start it first", role, name)
	}
	return m, l.await(ctx, name, m)
}

// Holder returns a running holder, which is enrolled and started if it is new.
func (l *Local) Holder(ctx context.Context, name string) (*eh.Holder, error) {
	m, err := l.join(ctx, name, schema.RoleHolder)
	if err != nil {
		return nil, err
	}
	return m.holder, nil
}

// Institution returns a running institution, which is enrolled and started if it is new.
func (l *Local) Institution(ctx context.Context, name string) (*mi.Institution, error) {
	m, err := l.join(ctx, name, schema.RoleInstitution)
	if err != nil {
		return nil, err
	}
	return m.institution, nil
}

// Close stops everything, the brokers last. It returns the errors of those that had stopped by themselves.
func (l *Local) Close() error {
	if l.Operator != nil {
		l.Operator.Close()
	}
	brokers := l.Brokers.Names()
	l.mu.Lock()
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(l.running)), func(name string) bool { return slices.Contains(brokers, name) })
	for _, name := range names {
		l.running[name].stop()
	}
	l.mu.Unlock()
	var errs []error
	for _, name := range append(names, brokers...) {
		if err := l.Stop(name); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", name, err))
		}
	}
	return errors.Join(errs...)
}
