package ca

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// The CA asks the cloud which keys it needs this often, while re-encryption is owed and while it is not.
	askWhileOwed = 2 * time.Second
	askWhileIdle = 30 * time.Second
	// maxAsked bounds the questions each time. The cloud spends the oldest keys first.
	maxAsked = 32
	// The pause after a refusal doubles between these, since each try makes and sends a whole key.
	firstRest, lastRest = 250 * time.Millisecond, 8 * time.Second
)

// issuer keeps the cloud supplied with update keys. It keeps no note of its
// own: the events say what is announced, and the cloud says what it lacks.
type issuer struct {
	node                 *party.Node
	msk                  scheme.MasterSecretKey
	announced, completed *party.Newest

	version uint64    // the ledger's, at the last look
	due     time.Time // of the next questions
	rest    time.Duration
}

func (s *issuer) step(ctx context.Context) error {
	view, err := s.node.ReadLedger(ctx)
	if err != nil || view.Version < 2 || view.Version == s.version && time.Now().Before(s.due) {
		return err
	}
	if err = s.supply(ctx, view); err == nil {
		s.version, s.rest = view.Version, 0
	} else if !party.Fatal(err) && !errors.Is(err, schema.ErrUnavailable) {
		s.rest = min(max(2*s.rest, firstRest), lastRest)
		flow.Sleep(ctx, s.rest)
	}
	return err
}

func (s *issuer) supply(ctx context.Context, view ledger.View) error {
	announced, err := s.announced.Read(ctx)
	if err != nil {
		return err
	}
	for version := announced + 1; version <= view.Version; version++ {
		size, err := s.deliver(ctx, view, version)
		if err == nil {
			err = s.node.Publish(ctx, schema.UpdateKeyIssued{Version: version, Bytes: size}, "")
		}
		if err != nil {
			return err
		}
		if soon := time.Now().Add(askWhileOwed); s.due.After(soon) {
			s.due = soon
		}
	}
	if time.Now().Before(s.due) {
		return nil
	}
	return s.replaceLost(ctx, view)
}

// replaceLost delivers again the keys that the cloud has lost, or has found damaged.
func (s *issuer) replaceLost(ctx context.Context, view ledger.View) error {
	completed, err := s.completed.Read(ctx)
	if err != nil {
		return err
	}
	// A catalog that has lost its tail can be further back than the events say.
	for completed = min(completed, view.Version); completed > 1; completed-- {
		if needed, err := s.needs(ctx, completed); err != nil {
			return err
		} else if !needed {
			break
		}
	}
	for version := completed + 1; version <= min(view.Version, completed+maxAsked); version++ {
		needed, err := s.needs(ctx, version)
		if needed {
			s.node.Log.Warn("the cloud needs an update key again", "version", version)
			_, err = s.deliver(ctx, view, version)
		}
		if err != nil {
			return err
		}
	}
	s.due = time.Now().Add(askWhileIdle)
	if completed < view.Version {
		s.due = time.Now().Add(askWhileOwed)
	}
	return nil
}

// needs asks by offering one byte of a draft, always the same, which the cloud
// refuses for a key that it has or has spent. Unlike an operation of its own,
// that works with the cloud and the permissions of release 1.
func (s *issuer) needs(ctx context.Context, version uint64) (bool, error) {
	draft := schema.Draft{Version: version, Attempt: strings.Repeat("0", 32)}
	_, err := rpc.Call(ctx, s.node.RPC, schema.OpPutChunk, schema.PutChunkRequest{Draft: draft, Data: []byte{0}})
	if errors.Is(err, schema.ErrStale) {
		return false, nil
	}
	return err == nil, err
}

// deliver runs UptKeyGen, which gives the same bytes each time, and returns their number.
func (s *issuer) deliver(ctx context.Context, view ledger.View, version uint64) (int64, error) {
	var groups [2]scheme.GroupPublicKey
	var mpk scheme.MasterPublicKey
	for i := range groups {
		var err error
		if mpk, groups[i], err = s.node.Keys(ctx, view, version-1+uint64(i)); err != nil {
			return 0, err
		}
	}
	size := s.node.Suite.Limits().UpdateKeyBytes
	draft, blob, err := s.node.StreamDraft(ctx, version, view.VersionInfo(version).Group, size, func(w io.Writer) error {
		return suites.WriteUpdateKey(s.node.Suite, w, s.msk, mpk, groups[0], groups[1])
	})
	if err == nil {
		_, err = rpc.Call(ctx, s.node.RPC, schema.OpCommitKey, schema.CommitKeyRequest{Draft: draft, Blob: blob})
	}
	// Stale means that the cloud has this key already, or has spent it.
	if err != nil && !errors.Is(err, schema.ErrStale) {
		return 0, err
	}
	s.node.Log.Info("issued an update key", "version", version, "bytes", size)
	return size, nil
}
