package ca

import (
	"context"
	"errors"
	"io"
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
	// The CA checks this often whether the cloud has lost an update key: while re-encryption is under way, and while it is not.
	checkWhileBusy = 2 * time.Second
	checkWhileIdle = 30 * time.Second
	// maxChecked bounds the versions in one check. The oldest come first, as the cloud uses them first.
	maxChecked = 32
	// The pause after a refusal doubles between these, since each try makes and sends a whole key.
	firstPause = 250 * time.Millisecond
	lastPause  = 8 * time.Second
)

// issuer keeps the cloud supplied with update keys. It stores nothing: the
// events say which keys have been issued, and the cloud says which it lacks.
type issuer struct {
	node      *party.Node
	secret    scheme.MasterSecretKey
	issued    *party.Newest // the version of the last update-key-issued event
	completed *party.Newest // and of the last reencryption-completed

	supplied  uint64    // the ledger's version when supply last succeeded
	nextCheck time.Time // for lost keys
	pause     time.Duration
}

func newIssuer(a *authority) *issuer {
	return &issuer{node: a.node, secret: a.secret, issued: a.node.NewestKey(), completed: a.node.NewestCompletion()}
}

// step supplies the cloud if there is a new version, or a check is due.
func (s *issuer) step(ctx context.Context) error {
	view, err := s.node.ReadLedger(ctx)
	if err != nil {
		return err
	}
	if view.Version < 2 {
		return nil // no update key leads to the first version
	}
	if view.Version == s.supplied && time.Now().Before(s.nextCheck) {
		return nil
	}
	if err := s.supply(ctx, view); err != nil {
		if !party.Fatal(err) && !errors.Is(err, schema.ErrUnavailable) {
			s.pause = min(max(2*s.pause, firstPause), lastPause)
			flow.Sleep(ctx, s.pause)
		}
		return err
	}
	s.supplied = view.Version
	s.pause = 0
	return nil
}

// supply delivers and announces the key of each new version, and then replaces lost ones if a check is due.
func (s *issuer) supply(ctx context.Context, view ledger.View) error {
	issued, err := s.issued.Read(ctx)
	if err != nil {
		return err
	}
	for version := issued + 1; version <= view.Version; version++ {
		size, err := s.deliver(ctx, view, version)
		if err != nil {
			return err
		}
		if err := s.node.Publish(ctx, schema.UpdateKeyIssued{Version: version, Bytes: size}, ""); err != nil {
			return err
		}
		soon := time.Now().Add(checkWhileBusy)
		if s.nextCheck.After(soon) {
			s.nextCheck = soon
		}
	}
	if time.Now().Before(s.nextCheck) {
		return nil
	}
	return s.replaceLost(ctx, view)
}

// replaceLost delivers again the keys that the cloud has lost, or has found damaged.
func (s *issuer) replaceLost(ctx context.Context, view ledger.View) error {
	completed, err := s.lastCompleted(ctx, view)
	if err != nil {
		return err
	}
	last := min(view.Version, completed+maxChecked)
	for version := completed + 1; version <= last; version++ {
		needed, err := s.cloudNeeds(ctx, version)
		if err != nil {
			return err
		}
		if !needed {
			continue
		}
		s.node.Log.Warn("the cloud needs an update key again", "version", version)
		if _, err := s.deliver(ctx, view, version); err != nil {
			return err
		}
	}
	interval := checkWhileIdle
	if completed < view.Version {
		interval = checkWhileBusy
	}
	s.nextCheck = time.Now().Add(interval)
	return nil
}

// lastCompleted is the version up to which the cloud needs no update key. It
// is below what the events say if the cloud's catalog has lost its last records.
func (s *issuer) lastCompleted(ctx context.Context, view ledger.View) (uint64, error) {
	announced, err := s.completed.Read(ctx)
	if err != nil {
		return 0, err
	}
	version := min(announced, view.Version)
	for version > 1 {
		needed, err := s.cloudNeeds(ctx, version)
		if err != nil {
			return 0, err
		}
		if !needed {
			break
		}
		version--
	}
	return version, nil
}

// deliver sends the cloud the update key that leads to a version, and returns its size. UptKeyGen gives the same bytes each time.
func (s *issuer) deliver(ctx context.Context, view ledger.View, version uint64) (int64, error) {
	_, from, err := s.node.Keys(ctx, view, version-1)
	if err != nil {
		return 0, err
	}
	master, to, err := s.node.Keys(ctx, view, version)
	if err != nil {
		return 0, err
	}
	size := s.node.Suite.Limits().UpdateKeyBytes
	draft, blob, err := s.node.StreamDraft(ctx, version, view.VersionInfo(version).Group, size, func(w io.Writer) error {
		return suites.WriteUpdateKey(s.node.Suite, w, s.secret, master, from, to)
	})
	if err == nil {
		_, err = rpc.Call(ctx, s.node.RPC, schema.OpCommitKey, schema.CommitKeyRequest{Draft: draft, Blob: blob})
	}
	// Stale, from either step, means that the cloud has this key already, or has finished with it.
	if err != nil && !errors.Is(err, schema.ErrStale) {
		return 0, err
	}
	s.node.Log.Info("issued an update key", "version", version, "bytes", size)
	return size, nil
}
