package deploy

import (
	"context"

	"github.com/ehrshare/ehrshare/agents/ca"
	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/agents/gm"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/broker"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// Agent is what a role hands over once it is at work. At most one field is set.
type Agent struct {
	Holder      *eh.Holder
	Institution *mi.Institution
	Broker      *broker.Broker
}

// RunAgent runs the agent of a folder's role until ctx ends. It calls ready just before cfg.Ready.
func RunAgent(ctx context.Context, role schema.Role, cfg cloud.Config, ready func(Agent)) error {
	callerReady := cfg.Ready
	begin := func(agent Agent) {
		ready(agent)
		if callerReady != nil {
			callerReady()
		}
	}
	// A service says when it is ready. A holder or an institution is ready when its Start returns.
	startConfig := cfg.Config
	startConfig.Ready = nil
	cfg.Ready = func() { begin(Agent{}) }
	switch role {
	case schema.RoleCA:
		return ca.Run(ctx, cfg.Config)
	case schema.RoleGM:
		return gm.Run(ctx, cfg.Config)
	case schema.RoleCloud:
		return cloud.Run(ctx, cfg)
	case schema.RoleWorker:
		return cloud.RunWorker(ctx, cfg)
	case schema.RoleInstitution:
		in, err := mi.Start(ctx, startConfig)
		if err != nil {
			return party.Stopped(ctx, err)
		}
		begin(Agent{Institution: in})
		return in.Wait()
	case schema.RoleHolder:
		h, err := eh.Start(ctx, startConfig)
		if err != nil {
			return party.Stopped(ctx, err)
		}
		begin(Agent{Holder: h})
		<-ctx.Done()
		return h.Close()
	}
	return schema.ErrInvalid.Withf("a party with the role %s has no agent to run", role)
}

// RunBroker runs a broker in the manner of an agent: until ctx ends.
func RunBroker(ctx context.Context, o broker.Options, ready func(Agent)) error {
	b, err := broker.Start(o)
	if err != nil {
		return err
	}
	defer b.Close()
	ready(Agent{Broker: b})
	<-ctx.Done()
	return nil
}
