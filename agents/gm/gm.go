// Package gm is the group manager. It enrols parties, keeps the ledger of
// functions and grants, starts a new version on each revocation, and broadcasts
// the updates with which the institutions that keep a function move their keys
// to that version.
package gm

// How the package is laid out:
//
//   - operations.go pairs each request with its decision.
//   - A decision is a plain function with no I/O. decide.go says what they share,
//     and parties.go, functions.go, grants.go, versions.go and restrictions.go have them.
//   - submit.go is the one path from a request to its ledger entry.
//   - keys.go makes the keys that an entry names, and journal.go stores and publishes it.

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// manager is a running GM.
type manager struct {
	node   *party.Node
	public streams.ChunkStore // the bucket of public keys and broadcasts

	consumersMu flow.Mutex // keeps two named consumers from taking one slot

	mu        flow.Mutex // lets one change through at a time, and guards the fields below
	journal   journal
	published bool // whether all of the journal is known to be on the broker
	secret    scheme.GroupSecretKey
	outcomes  outcomes
}

// Run is the group manager until ctx ends, and then returns nil. On a
// deployment's first start it waits for the CA, and for the cloud too if the
// deployment was made strict or with a precision.
func Run(ctx context.Context, cfg agents.Config) error {
	node, err := party.Open(ctx, cfg, schema.RoleGM)
	if err != nil {
		return party.Stopped(ctx, err)
	}
	defer node.Close()
	m, err := newManager(node)
	if err != nil {
		return err
	}
	if err := node.Retry(ctx, "open the ledger", m.start); err != nil {
		return party.Stopped(ctx, err)
	}
	err = node.Run(ctx, m.newServer(), func(ctx context.Context) error {
		return node.Reconcile(ctx, "publish the last change", flow.NewSignal(), nil, m.finishLastChange)
	})
	return party.Stopped(ctx, err)
}

func newManager(node *party.Node) (*manager, error) {
	m := &manager{node: node, mu: flow.NewMutex(), consumersMu: flow.NewMutex(), outcomes: outcomes{}}
	return m, m.loadJournal()
}

// start brings the broker and the ledger to the point at which requests can be answered.
func (m *manager) start(ctx context.Context) error {
	if err := m.provision(ctx); err != nil {
		return err
	}
	return m.exclusively(ctx, func(view ledger.View) (err error) {
		if view.Version == 0 {
			created := schema.DeploymentCreated{Deployment: *m.node.Deployment, Spreads: m.node.Folder.Initial.Spreads}
			view, _, err = m.appendEntry(ctx, view, m.node.Identity.Name, created)
			if err != nil {
				return err
			}
		}
		return m.restrictAsPlanned(ctx, view)
	})
}

// restrictAsPlanned writes the restrictions that the deployment was made with, unless the ledger has them.
func (m *manager) restrictAsPlanned(ctx context.Context, view ledger.View) error {
	initial := m.node.Folder.Initial
	if !initial.Strict && !initial.CloseReads {
		return nil
	}
	if err := m.shutOutOlderServices(ctx, view); err != nil {
		return err
	}
	operator := m.node.Deployment.Operator.Name
	entries, err := initialRestrictions(m.facts(view, schema.Cause{By: operator}), initial.Strict)
	if err != nil {
		return err
	}
	view, err = m.startOwedVersion(ctx, view)
	if err != nil {
		return err
	}
	_, err = m.appendAll(ctx, view, operator, entries)
	return err
}

// finishLastChange completes a change that a crash interrupted, or whose caller gave up.
func (m *manager) finishLastChange(ctx context.Context) error {
	return m.exclusively(ctx, func(view ledger.View) error {
		_, err := m.startOwedVersion(ctx, view)
		return err
	})
}

// provision makes the GM's bucket and streams, unless they are there.
func (m *manager) provision(ctx context.Context) error {
	ctx, cancel := m.node.WithTimeout(ctx)
	defer cancel()
	replicas := m.node.Folder.Broker.Replicas
	bucket, err := streams.EnsureBucket(ctx, m.node.Public, jetstream.KeyValueConfig{
		Bucket:      m.node.Namespace.PublicBucket(),
		Description: "Public keys and update broadcasts",
		Replicas:    replicas,
	})
	if err != nil {
		return err
	}
	m.public = streams.ChunkStore{KV: bucket, Timeout: m.node.Timeout}
	if m.node.Events.Clustered() {
		_, err := streams.Ensure(ctx, m.node.Public, jetstream.StreamConfig{
			Name:        m.node.Namespace.Resource("barrier"),
			Description: "Writes that show that a majority is in reach",
			Subjects:    []string{party.Barrier(m.node.Namespace)},
			Replicas:    replicas,
			MaxMsgs:     1,
			MaxMsgSize:  1 << 10,
		})
		if err != nil {
			return err
		}
	}
	events := m.node.AllEvents()
	_, err = streams.Ensure(ctx, m.node.Public, jetstream.StreamConfig{
		Name:        m.node.Namespace.EventStream(),
		Description: "The ledger and all other events, kept for good",
		Subjects:    []string{events},
		Replicas:    replicas,
		DenyDelete:  true,
		DenyPurge:   true,
		Discard:     jetstream.DiscardNew,
		MaxMsgSize:  schema.MaxEvent + 1<<10,
		Duplicates:  2 * time.Minute,
		AllowDirect: true, // for backlogs only: see streams.Reader
		RePublish:   &jetstream.RePublish{Source: events, Destination: m.node.Live(events), HeadersOnly: true},
	})
	return err
}
