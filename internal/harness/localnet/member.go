package localnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// ErrInterrupted marks work whose holder or institution was stopped under it.
var ErrInterrupted = errors.New("interrupted")

var (
	errStopped = fmt.Errorf("%w: the agent was stopped", ErrInterrupted)
	errKilled  = fmt.Errorf("%w: the agent was killed", ErrInterrupted)
)

// member is what a running agent or broker hands over.
type member struct {
	agent agent
	pid   int // 0 in this process
}

// MemberSpec is all that one member needs to run, here or in another process.
type MemberSpec struct {
	Name     string
	Role     schema.Role // empty for a broker
	Layout   deploy.Layout
	Brokers  Brokers
	URL      string
	Timeout  time.Duration
	Workers  int
	LogLevel slog.Level
	Limits   Limits
	Copy     string // the folder of a member that is a copy
	Standby  bool
}

// run runs the member in this process until ctx ends.
func (spec MemberSpec) run(ctx context.Context, log io.Writer, configure func(string, *cloud.Config), ready func(member)) error {
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: spec.LogLevel}))
	begin := func(agent deploy.Agent) { ready(member{agent: local(agent)}) }
	if spec.Role == "" {
		manifest, err := party.ReadManifest(spec.Layout.Manifest())
		if err != nil {
			return err
		}
		o := spec.Brokers.Options(spec.Layout, manifest.Deployment, slices.Index(spec.Brokers.Names(), spec.Name))
		o.Logger = logger
		o.MaxStore = spec.Limits.Broker
		return deploy.RunBroker(ctx, o, begin)
	}
	cfg := cloud.Config{Workers: spec.Workers, MaxStore: spec.Limits.Cloud, Config: agents.Config{
		Dir: spec.Layout.Party(spec.Name), URL: spec.URL, Timeout: spec.Timeout, Logger: logger,
	}}
	if spec.Copy != "" {
		cfg.Dir = spec.Copy
		cfg.Standby = spec.Standby
		cfg.Logger = logger.With("copy", spec.Name)
		cfg.NATSOptions = []nats.Option{nats.Name("ehrshare " + spec.Name)}
	}
	if configure != nil {
		configure(spec.Name, &cfg)
	}
	return deploy.RunAgent(ctx, spec.Role, cfg, begin)
}
