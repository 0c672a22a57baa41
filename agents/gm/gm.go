// Package gm is the group manager. It enrols parties, keeps the ledger of
// functions and grants, starts a new version on each revocation, and broadcasts
// the updates with which the remaining holders move their keys to it.
package gm

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

type manager struct {
	node      *party.Node
	public    streams.ChunkStore
	consumers flow.Mutex

	mu       flow.Mutex // one change at a time; guards all below
	journal  journal
	secret   scheme.GroupSecretKey
	sent     bool // whether all of the journal is known to be on the broker
	outcomes outcomes
}

// Run is the group manager until ctx ends, and then returns nil. On a
// deployment's first start it waits for the CA, and for the cloud too if the
// deployment was made strict or with a precision.
func Run(ctx context.Context, cfg agents.Config) error {
	n, err := party.Open(ctx, cfg, schema.RoleGM)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer n.Close()
	m := &manager{node: n, mu: flow.NewMutex(), consumers: flow.NewMutex()}
	if err := m.loadJournal(); err != nil {
		return err
	}
	if err := n.Retry(ctx, "open the ledger", m.start); err != nil {
		return party.Stopped(ctx, err)
	}

	server := n.NewServer()
	rpc.Handle(server, schema.OpEnroll, m.enroll)
	rpc.Handle(server, schema.OpDefine, m.define)
	rpc.Handle(server, schema.OpDefineWithPrecision, m.define)
	rpc.Handle(server, schema.OpStrict, m.strict)
	rpc.Handle(server, schema.OpGrant, m.grant)
	rpc.Handle(server, schema.OpRevoke, m.revoke)
	rpc.Handle(server, schema.OpRotate, m.rotate)
	rpc.Handle(server, schema.OpRemove, m.remove)
	rpc.Handle(server, schema.OpRekey, m.rekey)
	rpc.Handle(server, schema.OpRetire, m.retire)
	rpc.Handle(server, schema.OpCloseReads, m.closeForErasure)
	rpc.Handle(server, schema.OpUserKey, m.userKey)
	rpc.Handle(server, schema.OpConsumer, m.consumer)
	return party.Stopped(ctx, n.Run(ctx, server, func(ctx context.Context) error {
		// A change whose caller has given up is finished here.
		return n.Reconcile(ctx, "publish the last change", flow.NewSignal(), nil, func(ctx context.Context) error {
			return m.exclusively(ctx, func(view ledger.View) error {
				_, err := m.startOwedVersion(ctx, view)
				return err
			})
		})
	}))
}

func (m *manager) start(ctx context.Context) error {
	if err := m.provision(ctx); err != nil {
		return err
	}
	return m.exclusively(ctx, func(view ledger.View) (err error) {
		if view.Version == 0 {
			if view, err = m.create(ctx, view); err != nil {
				return err
			}
		}
		return m.restrictAsPlanned(ctx, view)
	})
}

func (m *manager) provision(ctx context.Context) error {
	ctx, cancel := m.node.WithTimeout(ctx)
	defer cancel()
	bucket, err := streams.EnsureBucket(ctx, m.node.Public, jetstream.KeyValueConfig{
		Bucket: m.node.Namespace.PublicBucket(), Description: "Public keys and update broadcasts", Replicas: m.node.Folder.Broker.Replicas,
	})
	if err != nil {
		return err
	}
	m.public = streams.ChunkStore{KV: bucket, Timeout: m.node.Timeout}
	if m.node.Events.Clustered() {
		if _, err := streams.Ensure(ctx, m.node.Public, jetstream.StreamConfig{
			Name: m.node.Namespace.Resource("barrier"), Description: "Writes that show that a majority is in reach",
			Subjects: []string{party.Barrier(m.node.Namespace)}, Replicas: m.node.Folder.Broker.Replicas,
			MaxMsgs: 1, MaxMsgSize: 1 << 10,
		}); err != nil {
			return err
		}
	}
	_, err = streams.Ensure(ctx, m.node.Public, jetstream.StreamConfig{
		Name: m.node.Namespace.EventStream(), Description: "The ledger and all other events, kept for good",
		Subjects: []string{m.node.AllEvents()}, Replicas: m.node.Folder.Broker.Replicas,
		DenyDelete: true, DenyPurge: true, Discard: jetstream.DiscardNew, MaxMsgSize: schema.MaxEvent + 1<<10,
		Duplicates:  2 * time.Minute,
		AllowDirect: true, // for backlogs only: see streams.Reader
		RePublish:   &jetstream.RePublish{Source: m.node.AllEvents(), Destination: m.node.Live(m.node.AllEvents()), HeadersOnly: true},
	})
	return err
}

// create runs GroupSetup and writes the ledger's first entry.
func (m *manager) create(ctx context.Context, empty ledger.View) (ledger.View, error) {
	if err := disclosure.CheckSpreads(m.node.Deployment.Columns, m.node.Folder.Initial.Spreads); err != nil {
		return empty, fmt.Errorf("%w: the spreads in %s: %v; restore the file from a backup", party.ErrDamaged, party.ManifestFile, err) //nolint:errorlint // the cause must not pass for a refusal
	}
	parcel, err := rpc.Call(ctx, m.node.RPC, schema.OpMasterKey, schema.Empty{})
	if err != nil {
		return empty, err
	}
	master, err := m.node.Collect(ctx, parcel)
	if err != nil {
		return empty, err
	}
	mpk, err := suites.Adopt[scheme.MasterPublicKey](m.node.Suite, master)
	if err != nil {
		return empty, fmt.Errorf("the CA's master public key: %w", err)
	}
	gsk, gpk, err := m.node.Suite.GroupSetup(mpk)
	if err != nil {
		return empty, err
	}
	d := &draft{secret: gsk, chunk: streams.ChunkSize(m.node.Conn)}
	created := schema.DeploymentCreated{Deployment: *m.node.Deployment, MasterKey: d.attach(master), Group: groupHash(gpk), Spreads: m.node.Folder.Initial.Spreads}
	group, err := gpk.MarshalBinary()
	if err != nil {
		return empty, err
	}
	created.GroupKey = d.attach(group)
	d.entry = created
	return m.write(ctx, empty, d)
}
