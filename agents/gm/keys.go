package gm

import (
	"context"
	"encoding/hex"
	"fmt"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/disclosure"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file runs the GM's algorithms of the scheme.

// withKeys completes a decided entry. One that starts a version gets that version's keys and broadcasts.
func (m *manager) withKeys(ctx context.Context, view ledger.View, entry schema.Event) (*change, error) {
	switch entry := entry.(type) {
	case schema.DeploymentCreated:
		return m.withFirstKeys(ctx, entry)
	case schema.VersionBumped:
		return m.withNextKeys(ctx, view, entry)
	}
	return &change{entry: entry}, nil
}

// withFirstKeys fetches the master public key from the CA, and runs GroupSetup.
func (m *manager) withFirstKeys(ctx context.Context, created schema.DeploymentCreated) (*change, error) {
	if err := disclosure.CheckSpreads(created.Deployment.Columns, created.Spreads); err != nil {
		return nil, fmt.Errorf("%w: the spreads in %s: %v; restore the file from a backup", party.ErrDamaged, party.ManifestFile, err) //nolint:errorlint // the cause must not pass for a refusal
	}
	parcel, err := rpc.Call(ctx, m.node.RPC, schema.OpMasterKey, schema.Empty{})
	if err != nil {
		return nil, err
	}
	masterBytes, err := m.node.Collect(ctx, parcel)
	if err != nil {
		return nil, err
	}
	master, err := suites.Adopt[scheme.MasterPublicKey](m.node.Suite, masterBytes)
	if err != nil {
		return nil, fmt.Errorf("the CA's master public key: %w", err)
	}
	secret, group, err := m.node.Suite.GroupSetup(master)
	if err != nil {
		return nil, err
	}
	c := &change{secret: secret, chunkSize: streams.ChunkSize(m.node.Conn)}
	created.MasterKey = c.attach(masterBytes)
	created.Group = groupHash(group)
	groupBytes, err := group.MarshalBinary()
	if err != nil {
		return nil, err
	}
	created.GroupKey = c.attach(groupBytes)
	c.entry = created
	return c, nil
}

// withNextKeys runs GroupUpdate, and makes a broadcast for each function in use.
func (m *manager) withNextKeys(ctx context.Context, view ledger.View, bump schema.VersionBumped) (*change, error) {
	// The journal is about to lose this secret, and needs it again if another copy's entry comes first.
	if err := m.saveSecret(ctx); err != nil {
		return nil, err
	}
	master, group, err := m.node.Keys(ctx, view, view.Version)
	if err != nil {
		return nil, err
	}
	secret, nextGroup, err := m.node.Suite.GroupUpdate(master, m.secret, group)
	if err != nil {
		return nil, err
	}
	bump.Group = groupHash(nextGroup)
	// A group key can take a hundred megabytes, so the old one goes before the new one is encoded.
	m.node.ForgetGroupKeys(ctx)
	suites.MakeRoom(m.node.Suite.Limits().GroupKeyBytes)
	groupBytes, err := nextGroup.MarshalBinary()
	if err != nil {
		return nil, err
	}
	audiences := audiencesAfter(view, bump.Revoked)
	updates, err := m.makeBroadcasts(master, secret, audiences)
	if err != nil {
		return nil, err
	}

	c := &change{secret: secret, chunkSize: streams.ChunkSize(m.node.Conn)}
	bump.GroupKey = c.attach(groupBytes)
	for i, a := range audiences {
		broadcast := schema.Broadcast{Function: a.function.Name, Update: c.attach(updates[i])}
		bump.Broadcasts = append(bump.Broadcasts, broadcast)
	}
	c.entry, err = trimWarnings(bump, m.fitsAsEntry(view))
	return c, err
}

// makeBroadcasts runs FUpdate for each audience, from the present group secret to the next.
func (m *manager) makeBroadcasts(master scheme.MasterPublicKey, next scheme.GroupSecretKey, audiences []audience) ([][]byte, error) {
	updates := make([][]byte, len(audiences))
	var work errgroup.Group
	work.SetLimit(runtime.GOMAXPROCS(0))
	for i, a := range audiences {
		work.Go(func() error {
			weights, err := party.Weights(a.function)
			if err != nil {
				return err
			}
			update, err := m.node.Suite.FUpdate(master, m.secret, next, weights, a.aliases)
			if err != nil {
				return err
			}
			updates[i], err = update.MarshalBinary()
			return err
		})
	}
	return updates, work.Wait()
}

// groupHash is how a ledger entry names a group key.
func groupHash(group scheme.GroupPublicKey) string {
	epoch := group.Epoch()
	return hex.EncodeToString(epoch.Group[:])
}

// userKey runs UKeyGen for the institution that asks.
func (m *manager) userKey(ctx context.Context, caller schema.Party, _ schema.Empty) (schema.Sealed, error) {
	if err := m.mu.Lock(ctx); err != nil {
		return schema.Sealed{}, err
	}
	secret := m.secret
	m.mu.Unlock()

	// The caller is checked in the view that gives its alias. Otherwise a rekey between
	// the two could seal the new user key to the old keys, which may have been stolen.
	view := m.node.KnownLedger()
	if err := view.Admit(caller); err != nil {
		return schema.Sealed{}, err
	}
	key, err := m.node.Suite.UKeyGen(secret, view.Alias(caller.Name))
	if err != nil {
		return schema.Sealed{}, err
	}
	data, err := key.MarshalBinary()
	if err != nil {
		return schema.Sealed{}, err
	}
	sealed, err := party.Seal(m.node.Namespace, caller, schema.OpUserKey.Operation, data)
	return schema.Sealed{Data: sealed}, err
}
