package gm

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// The GM makes other parties' consumers for them, because whoever may create a
// consumer can choose where the server sends its messages.

// ackWait is longer than streams.AckWait, since a reader in another language may not report its progress.
const ackWait = 5 * time.Second

func consumerConfig(party string, slot int) jetstream.ConsumerConfig {
	return jetstream.ConsumerConfig{
		Durable:       schema.Consumer(party, slot),
		AckPolicy:     jetstream.AckExplicitPolicy,
		AckWait:       ackWait,
		MaxAckPending: 1, // so that events come in order, also after a crash
	}
}

// makeFirstConsumer makes the consumer that an institution or observer has from enrolment.
func (m *manager) makeFirstConsumer(ctx context.Context, p schema.Party) error {
	cfg := consumerConfig(p.Name, 0)
	switch p.Role {
	case schema.RoleObserver:
	case schema.RoleInstitution:
		cfg.DeliverPolicy = jetstream.DeliverNewPolicy
		cfg.MaxAckPending = 0 // the server's default
		cfg.FilterSubjects = []string{
			m.node.Namespace.Events(schema.SourceLedger, schema.KindGranted, schema.Token(p.Name)),
			m.node.Namespace.Events(string(schema.RoleGM), schema.KindUPIBroadcast, "*"),
		}
	default:
		return nil
	}
	_, err := streams.EnsureConsumer(ctx, m.node.Public, m.node.Namespace.EventStream(), cfg)
	return err
}

// consumer finds, makes or removes one of the caller's named consumers.
func (m *manager) consumer(ctx context.Context, caller schema.Party, req schema.ConsumerRequest) (reply schema.ConsumerReply, err error) {
	if err := schema.CheckName("consumer", req.Name); err != nil {
		return reply, err
	}
	if err := m.consumersMu.Lock(ctx); err != nil {
		return reply, err
	}
	defer m.consumersMu.Unlock()
	found, free, err := m.node.NamedConsumer(ctx, caller.Name, req.Name)
	if err != nil {
		return reply, err
	}
	stream := m.node.Namespace.EventStream()
	switch {
	case req.Remove && found == nil:
		return reply, nil
	case req.Remove:
		return reply, streams.DeleteConsumer(ctx, m.node.Public, stream, found.CachedInfo().Name)
	case found != nil:
		return schema.ConsumerReply{Consumer: found.CachedInfo().Name}, nil
	case free == 0:
		return reply, schema.ErrLimit.Withf("%q already has %d named consumers; remove one, or enrol another observer", caller.Name, schema.ConsumerSlots-1)
	}
	cfg := consumerConfig(caller.Name, free)
	cfg.Description = req.Name
	cfg.DeliverPolicy = jetstream.DeliverByStartSequencePolicy
	cfg.OptStartSeq = req.After + 1
	_, err = streams.EnsureConsumer(ctx, m.node.Public, stream, cfg)
	return schema.ConsumerReply{Consumer: cfg.Durable}, err
}

// dropConsumers deletes a removed party's consumers. A failure is only logged, since the party can no longer read them.
func (m *manager) dropConsumers(ctx context.Context, name string) {
	slots := map[schema.Role]int{schema.RoleInstitution: 1, schema.RoleObserver: schema.ConsumerSlots, schema.RoleOperator: schema.ConsumerSlots}
	for slot := range slots[m.node.KnownLedger().RoleOf(name)] {
		if err := streams.DeleteConsumer(ctx, m.node.Public, m.node.Namespace.EventStream(), schema.Consumer(name, slot)); err != nil {
			m.node.Log.Warn("cannot delete the consumers of a removed party", "removed", name, "error", err)
			return
		}
	}
}
