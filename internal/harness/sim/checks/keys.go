package checks

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// ClaimBroadcasts is what FollowBroadcasts judges.
const ClaimBroadcasts = "a revoked institution cannot open the broadcast"

// CopyKey reads the key that an institution has at this moment, which may be behind. It is nil if there is none.
func CopyKey(network *localnet.Network, right schema.Right) (*keptkey.Key, error) {
	key, err := keptkey.CopyKey(network.Layout.Party(right.Institution), right.Function)
	if errors.Is(err, schema.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("copy %s's key for the check: %w", right.Institution, err)
	}
	return key, nil
}

// KeptKey is a copy that a dishonest institution makes just before its key is revoked.
type KeptKey struct {
	schema.Right
	// Opened says that the key has opened the broadcast of the version that revoked it.
	Opened bool

	network    *localnet.Network
	key        *keptkey.Key
	trial      *oracle.Trial // has no batch tried, and so can start any number of trials
	controlled bool
}

// KeepKey is CopyKey for a key that is to be tried after its revocation.
func KeepKey(network *localnet.Network, institution string, f schema.Function) (*KeptKey, error) {
	right := schema.Right{Institution: institution, Function: f.Name}
	key, err := CopyKey(network, right)
	if key == nil {
		return nil, err
	}
	trial, err := oracle.NewTrial(institution, f, key, network.Suite().Limits())
	return &KeptKey{Right: right, network: network, key: key, trial: trial}, err
}

// Version is the last that the key has reached.
func (k *KeptKey) Version() uint64 { return k.key.Version() }

// Control shows that the copy works on a batch of its own version. If it does not, each of its trials fails.
func (k *KeptKey) Control(batch keptkey.Stored, truth []*big.Rat) error {
	k.controlled = true
	return k.trial.Control(k.Institution+"'s key before the revocation", k.key, batch, truth)
}

// FollowBroadcasts takes each key through the broadcasts as far as it goes, which must be up
// to its revocation and no further. It returns the keys that have come to a revocation.
func FollowBroadcasts(ctx context.Context, n *party.Node, view ledger.View, keys ...*KeptKey) (revoked []*KeptKey, f model.Finding, err error) {
	f.Claim = ClaimBroadcasts
	for version := uint64(2); version <= view.Version; version++ {
		moved := map[schema.Right]bool{}
		for _, k := range keys {
			if k.Version() != version-1 || moved[k.Right] { // the second of two copies stays behind
				continue
			}
			moved[k.Right] = true
			next, err := k.key.Follow(ctx, n, view, k.Function)
			if err != nil && !keptkey.ShutOut(err) {
				return nil, f, fmt.Errorf("try the broadcast of version %d: %w", version, err)
			}
			opened := err == nil
			switch {
			case endsKey(view, version, k.Right):
				revoked = append(revoked, k)
				k.Opened = opened
				if opened {
					f.Violate("%s moved its key for %s to version %d, which revoked it", k.Institution, k.Function, version)
				}
			case opened:
				k.key = next
			default:
				f.Violate("the broadcast of version %d leaves out %s, which still held %s", version, k.Institution, k.Function)
			}
		}
	}
	f.Evidence = words.Count(len(revoked), "kept key") + " tried"
	return revoked, f, nil
}

// endsKey reports whether a version revokes a right, or follows the rekey of its institution.
func endsKey(view ledger.View, version uint64, right schema.Right) bool {
	entry := view.VersionInfo(version).Entry
	bumped, _ := view.Entry(entry).Event.(schema.VersionBumped)
	rekeyed, _ := view.Entry(entry - 1).Event.(schema.PartyRekeyed)
	return slices.Contains(bumped.Revoked, right) || rekeyed.Party.Name == right.Institution
}

// KeyTrial applies a kept key straight to the stored batches, once they have been re-encrypted.
type KeyTrial struct {
	*oracle.Trial
	kept         *KeptKey
	view         ledger.View
	needsControl bool
}

// NewTrial starts a trial of the key, as far as FollowBroadcasts has taken it.
func (k *KeptKey) NewTrial(view ledger.View) *KeyTrial {
	return &KeyTrial{Trial: k.trial.Again(k.key), kept: k, view: view, needsControl: !k.controlled}
}

// Try takes the next batch, with the true results of the records that are left in it.
func (t *KeyTrial) Try(batch keptkey.Stored, truth []*big.Rat) error {
	if t.needsControl {
		t.needsControl = false
		if err := t.controlWithValidKey(batch, truth); err != nil {
			return err
		}
	}
	return t.Trial.Try(batch, truth)
}

// controlWithValidKey shows that the trial would notice a key that works, if any institution has one.
func (t *KeyTrial) controlWithValidKey(batch keptkey.Stored, truth []*big.Rat) error {
	for _, tenure := range ledger.Held(t.view.Tenures()) {
		if tenure.Function != t.kept.Function {
			continue
		}
		valid, err := CopyKey(t.kept.network, tenure.Right)
		if err != nil {
			return err
		}
		if valid != nil && valid.Version() == batch.Version {
			return t.Control(tenure.Institution+"'s key", valid, batch, truth)
		}
	}
	return nil
}
