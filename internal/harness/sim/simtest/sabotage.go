// Package simtest serves the simulator's own tests. It breaks agents on purpose, to show that the checks can fail.
package simtest

import (
	"slices"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/scheme"
)

// Sabotage is a value for sim.Options.Configure.
type Sabotage = func(name string, cfg *cloud.Config)

// Wrap changes the scheme of one agent.
func Wrap(agent string, wrap func(scheme.Scheme) scheme.Scheme) Sabotage {
	return func(name string, cfg *cloud.Config) {
		if name == agent {
			cfg.WrapScheme = wrap
		}
	}
}

// IgnoreLimit has the cloud take uploads past the limit that it was started with.
func IgnoreLimit() Sabotage {
	return func(_ string, cfg *cloud.Config) { cfg.MaxStore = 0 }
}

// SkipBatch has the cloud change only the label of the batches with so many records, where it should re-encrypt them.
func SkipBatch(records int) Sabotage {
	return Wrap(localnet.Cloud, func(s scheme.Scheme) scheme.Scheme { return skipper{s, records} })
}

type skipper struct {
	scheme.Scheme
	records int
}

func (s skipper) CTUpdate(key scheme.UpdateKey, ct scheme.Ciphertext) (scheme.Ciphertext, error) {
	if ct.Records() != s.records {
		return s.Scheme.CTUpdate(key, ct)
	}
	data, err := ct.MarshalBinary()
	if err == nil {
		data, err = frame.Relabel(data, key.Epoch())
	}
	if err != nil {
		return nil, err
	}
	return scheme.Parse[scheme.Ciphertext](s, data)
}

// BroadcastToAll has the GM address each broadcast to every institution.
func BroadcastToAll() Sabotage {
	return Wrap(localnet.GM, func(s scheme.Scheme) scheme.Scheme { return blabber{s} })
}

type blabber struct{ scheme.Scheme }

func (b blabber) FUpdate(mpk scheme.MasterPublicKey, gsk, next scheme.GroupSecretKey, x scheme.Weights, to scheme.Audience) (scheme.UpdateInfo, error) {
	return b.Scheme.FUpdate(mpk, gsk, next, x, scheme.Audience{Holders: slices.Concat(to.Holders, to.Others)})
}

// KeepErased has the cloud leave an erased record's ciphertext in each whole batch that it re-encrypts. Its identifier goes.
func KeepErased() Sabotage {
	return Wrap(localnet.Cloud, func(s scheme.Scheme) scheme.Scheme { return miser{s.(party.Projector)} })
}

type miser struct{ party.Projector }

func (m miser) Erase(ct scheme.Ciphertext, slots []int) (scheme.Ciphertext, error) {
	if _, served := ct.(scheme.Projection); served {
		return m.Projector.Erase(ct, slots)
	}
	return ct, nil
}
