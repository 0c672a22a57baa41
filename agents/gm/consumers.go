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

// ackWait suits a consumer in any language, which may not report progress.
const ackWait = 5 * time.Second

func consumerConfig(party string, slot int) jetstream.ConsumerConfig {
	return jetstream.ConsumerConfig{
		Durable: schema.Consumer(party, slot), AckPolicy: jetstream.AckExplicitPolicy, AckWait: ackWait,
		MaxAckPending: 1, // so that events come in order, also after a crash
	}
}

// firstConsumer makes the consumer that an institution or observer has from enrolment.
func (m *manager) firstConsumer(ctx context.Context, p schema.Party) error {
	cfg := consumerConfig(p.Name, 0)
	switch p.Role {
	case schema.RoleObserver:
	case schema.RoleInstitution:
		cfg.DeliverPolicy, cfg.MaxAckPending = jetstream.DeliverNewPolicy, 0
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

func (m *manager) consumer(ctx context.Context, caller schema.Party, req schema.ConsumerRequest) (reply schema.ConsumerReply, err error) {
	if err := schema.CheckName("consumer", req.Name); err != nil {
		return reply, err
	}
	if err := m.consumers.Lock(ctx); err != nil {
		return reply, err
	}
	defer m.consumers.Unlock()
	found, free, err := m.node.NamedConsumer(ctx, caller.Name, req.Name)
	stream := m.node.Namespace.EventStream()
	switch {
	case err != nil, req.Remove && found == nil:
		return reply, err
	case req.Remove:
		return reply, streams.DeleteConsumer(ctx, m.node.Public, stream, found.CachedInfo().Name)
	case found != nil:
		return schema.ConsumerReply{Consumer: found.CachedInfo().Name}, nil
	case free == 0:
		return reply, schema.ErrLimit.Withf("%q already has %d named consumers; remove one, or enrol another observer", caller.Name, schema.ConsumerSlots-1)
	}
	cfg := consumerConfig(caller.Name, free)
	cfg.Description, cfg.DeliverPolicy, cfg.OptStartSeq = req.Name, jetstream.DeliverByStartSequencePolicy, req.After+1
	_, err = streams.EnsureConsumer(ctx, m.node.Public, stream, cfg)
	return schema.ConsumerReply{Consumer: cfg.Durable}, err
}

// dropConsumers frees those of a party that has been removed. One that stays does no harm.
func (m *manager) dropConsumers(ctx context.Context, name string) {
	slots := map[schema.Role]int{schema.RoleInstitution: 1, schema.RoleObserver: schema.ConsumerSlots, schema.RoleOperator: schema.ConsumerSlots}
	for slot := range slots[m.node.KnownLedger().RoleOf(name)] {
		if err := streams.DeleteConsumer(ctx, m.node.Public, m.node.Namespace.EventStream(), schema.Consumer(name, slot)); err != nil {
			m.node.Log.Warn("cannot delete the consumers of a removed party", "removed", name, "error", err)
			return
		}
	}
}
