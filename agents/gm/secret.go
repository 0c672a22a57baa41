package gm

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// This file keeps each version's group secret on the broker, sealed to the GM's identity.
// So any copy of the GM's folder can carry on, however old it is.

// secretName names the chunk of the public bucket that locates a version's sealed secret.
func secretName(epoch scheme.Epoch) string { return "secret-" + hex.EncodeToString(epoch.Group[:]) }

// secretCipher is AES-256-GCM under a key that only this GM can derive, and that is for one version's secret.
func secretCipher(gm *party.Identity, epoch scheme.Epoch) (cipher.AEAD, error) {
	key := gm.KeyedHash("group secret")
	key.Write(epoch.Group[:])
	block, err := aes.NewCipher(key.Sum(nil))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// sealSecret returns a nonce and a ciphertext. The nonce is a keyed hash of the secret, so sealing it again gives the same bytes.
func sealSecret(gm *party.Identity, secret scheme.GroupSecretKey) ([]byte, error) {
	plain, err := secret.MarshalBinary()
	if err != nil {
		return nil, err
	}
	aead, err := secretCipher(gm, secret.Epoch())
	if err != nil {
		return nil, err
	}
	hash := gm.KeyedHash("group secret's nonce")
	hash.Write(plain)
	nonce := hash.Sum(nil)[:aead.NonceSize()]
	return aead.Seal(nonce, nonce, plain, nil), nil
}

func unsealSecret(gm *party.Identity, epoch scheme.Epoch, sealed []byte) ([]byte, error) {
	aead, err := secretCipher(gm, epoch)
	if err != nil {
		return nil, err
	}
	if len(sealed) < aead.NonceSize() {
		return nil, errors.New("it is cut short")
	}
	return aead.Open(nil, sealed[:aead.NonceSize()], sealed[aead.NonceSize():], nil)
}

// saveSecret puts the group secret on the broker, unless that is done.
func (m *manager) saveSecret(ctx context.Context) error {
	if m.secret == nil || m.secretSaved {
		return nil
	}
	sealed, err := sealSecret(m.node.Identity, m.secret)
	if err != nil {
		return err
	}
	blob := schema.NewBlob(sealed, streams.ChunkSize(m.node.Conn))
	location, err := schema.Marshal(blob)
	if err != nil {
		return err
	}
	if err := m.public.Put(ctx, blob.SHA256, blob, sealed); err != nil {
		return err
	}
	if err := m.public.PutChunk(ctx, secretName(m.secret.Epoch()), 0, location); err != nil {
		return err
	}
	m.secretSaved = true
	return nil
}

// recoverSecret takes the current version's group secret from the broker, unless the GM has it.
func (m *manager) recoverSecret(ctx context.Context, view ledger.View) error {
	epoch := party.Epoch(view.VersionInfo(view.Version))
	if m.secret != nil && m.secret.Epoch() == epoch {
		return nil
	}
	// The cause is not wrapped, as it must not pass for a refusal.
	lacks := func(cause error) error {
		return fmt.Errorf("%w: %s lacks the group secret of version %d, and the broker has no sound copy (%s); restore the folder from a backup made since that version began",
			party.ErrDamaged, m.node.Folder.Dir, view.Version, cause.Error())
	}
	sealed, err := m.fetchSealed(ctx, epoch)
	if errors.Is(err, streams.ErrMissing) || errors.Is(err, streams.ErrCorrupt) || errors.Is(err, schema.ErrInvalid) {
		return lacks(err)
	}
	if err != nil {
		return err
	}
	plain, err := unsealSecret(m.node.Identity, epoch, sealed)
	if err != nil {
		return lacks(err)
	}
	secret, err := scheme.Parse[scheme.GroupSecretKey](m.node.Suite, plain)
	if err != nil {
		return lacks(err)
	}
	m.secret = secret
	m.secretSaved = true
	m.journal.Secret = plain
	m.node.Log.Info("took the group secret from the broker", "version", view.Version)
	return nil
}

func (m *manager) fetchSealed(ctx context.Context, epoch scheme.Epoch) ([]byte, error) {
	location, err := m.public.GetChunk(ctx, secretName(epoch), 0)
	if err != nil {
		return nil, err
	}
	blob, err := schema.Unmarshal[schema.Blob](location)
	if err != nil {
		return nil, err
	}
	return m.public.Get(ctx, blob.SHA256, blob)
}
