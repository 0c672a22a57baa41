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
//   - secret.go and broadcasts.go let any copy of the folder carry on from the broker.

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/copies"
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

	// restart is set once requests are being answered. It has a new manager take the place of this one.
	restart func()

	consumersMu flow.Mutex // keeps two named consumers from taking one slot

	mu          flow.Mutex // lets one change through at a time, and guards the fields below
	journal     journal
	published   bool // whether the journal's entry is known to need no more sending
	secret      scheme.GroupSecretKey
	secretSaved bool   // whether it is known to be on the broker
	announced   string // the group hash of the last version whose broadcasts are known to be published
	outcomes    outcomes
}

// Run is the group manager until ctx ends, and then returns nil. On a
// deployment's first start it waits for the CA, and for the cloud too if the
// deployment was made strict or with a precision.
func Run(ctx context.Context, cfg agents.Config) error {
	return copies.Run(ctx, cfg, copies.Service{Role: schema.RoleGM, Serve: serve})
}

// serve answers requests, and starts afresh whenever it finds that another copy has written to the ledger.
//
// This copy has then been paused or cut off, and may hold requests that the other has long
// since answered. A grant that changed nothing then could undo a revocation now. A new server
// has new challenges, so it takes only the requests whose callers are still there to repeat them.
func serve(ctx context.Context, node *party.Node) error {
	for {
		turn, restart := context.WithCancel(ctx)
		err := serveOnce(turn, node, restart)
		overtaken := turn.Err() != nil && ctx.Err() == nil
		restart()
		if !overtaken || party.Fatal(err) {
			return err
		}
		node.Log.Warn("another copy of the gm has written to the ledger")
	}
}

func serveOnce(ctx context.Context, node *party.Node, restart func()) error {
	m, err := newManager(node)
	if err != nil {
		return err
	}
	if err := node.Retry(ctx, "open the ledger", m.start); err != nil {
		return err
	}
	m.restart = restart
	return node.Run(ctx, m.newServer(), func(ctx context.Context) error {
		return node.Reconcile(ctx, "publish the last change", flow.NewSignal(), nil, m.finishLastChange)
	})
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
		if err := m.saveSecret(ctx); err != nil {
			m.node.Log.Warn("cannot keep the group secret on the broker, so an older backup of this folder will not do", "error", err)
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
