package party

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"reflect"

	"github.com/nats-io/nkeys"

	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// Identity is a party's own keys.
type Identity struct {
	schema.Party
	// A function hides the secrets from every printer that walks a struct.
	secrets func() *secrets
}

type secrets struct {
	file    identityFile
	nkey    nkeys.KeyPair
	signing ed25519.PrivateKey
	sealing hpke.PrivateKey
}

// identityFile is identity.json. Its secrets are in forms that other languages read.
type identityFile struct {
	Format      int          `json:"format"`
	Party       schema.Party `json:"party"`
	NKeySeed    string       `json:"nkey_seed"`
	SigningSeed []byte       `json:"signing_seed"`
	SealingSeed []byte       `json:"sealing_seed,omitempty"`
}

// NewIdentity makes fresh keys for a party.
func NewIdentity(name string, role schema.Role) (*Identity, error) {
	if err := schema.CheckName(string(role), name); err != nil {
		return nil, err
	}
	user, err := nkeys.CreateUser()
	if err != nil {
		return nil, err
	}
	seed, err := user.Seed()
	if err != nil {
		return nil, err
	}
	file := identityFile{Format: format, Party: schema.Party{Name: name, Role: role}, NKeySeed: string(seed), SigningSeed: randomSeed()}
	if role == schema.RoleInstitution {
		file.SealingSeed = randomSeed()
	}
	return file.derive()
}

func randomSeed() []byte {
	seed := make([]byte, 32)
	_, _ = rand.Read(seed) // it never fails
	return seed
}

// derive computes the keys, and their public halves, from the seeds.
func (f identityFile) derive() (*Identity, error) {
	if len(f.SigningSeed) != ed25519.SeedSize {
		return nil, errors.New("its signing seed has the wrong length")
	}
	s := &secrets{signing: ed25519.NewKeyFromSeed(f.SigningSeed)}
	party := schema.Party{Name: f.Party.Name, Role: f.Party.Role, SigningKey: []byte(s.signing[ed25519.SeedSize:])}
	var err error
	if s.nkey, err = nkeys.FromSeed([]byte(f.NKeySeed)); err != nil {
		return nil, err
	}
	if party.NKey, err = s.nkey.PublicKey(); err != nil {
		return nil, err
	}
	if f.SealingSeed != nil {
		if s.sealing, err = hpke.MLKEM768X25519().NewPrivateKey(f.SealingSeed); err != nil {
			return nil, err
		}
		party.SealingKey = s.sealing.PublicKey().Bytes()
	}
	f.Party = party
	s.file = f
	return &Identity{Party: party, secrets: func() *secrets { return s }}, nil
}

func readIdentity(path string) (*Identity, error) {
	file, err := readJSON[identityFile](path)
	if err != nil {
		return nil, err
	}
	id, err := file.derive()
	if err == nil && !reflect.DeepEqual(id.Party, file.Party) {
		err = errors.New("its public keys do not match its secrets")
	}
	if err != nil {
		return nil, damaged(path, err)
	}
	return id, nil
}

// CheckKeys checks the form of public keys that someone else made.
func CheckKeys(p schema.Party) error {
	sound := nkeys.IsValidPublicUserKey(p.NKey) && len(p.SigningKey) == ed25519.PublicKeySize
	if p.Role == schema.RoleInstitution {
		_, err := hpke.MLKEM768X25519().NewPublicKey(p.SealingKey)
		sound = sound && err == nil
	} else {
		sound = sound && len(p.SealingKey) == 0
	}
	if !sound {
		return schema.ErrInvalid.Withf("the public keys of %q are damaged; ask for its party.json again", p.Name)
	}
	return nil
}

// Signer is the key that signs the party's messages.
func (id *Identity) Signer() ed25519.PrivateKey { return id.secrets().signing }

// Transport is the part of the identity that requests and replies need.
func (id *Identity) Transport() rpc.Identity {
	return rpc.Identity{Party: id.Party, Signer: id.Signer}
}

// SignNonce answers a broker's challenge.
func (id *Identity) SignNonce(nonce []byte) ([]byte, error) { return id.secrets().nkey.Sign(nonce) }

// KeyedHash returns a hash that only this party can compute, different for each purpose.
func (id *Identity) KeyedHash(purpose string) hash.Hash {
	key := hmac.New(sha256.New, id.secrets().file.SigningSeed)
	key.Write([]byte("ehrshare/1 keyed hash: " + purpose))
	return hmac.New(sha256.New, key.Sum(nil))
}

// sealInfo binds a sealed secret to its deployment, recipient and purpose.
func sealInfo(ns schema.Namespace, party string, op schema.Operation) []byte {
	return []byte("ehrshare/1 " + ns.Request(op, schema.Token(party)))
}

// Seal encrypts the answer to an institution's request so that only it can read it.
func Seal(ns schema.Namespace, to schema.Party, op schema.Operation, secret []byte) ([]byte, error) {
	key, err := hpke.MLKEM768X25519().NewPublicKey(to.SealingKey)
	if err != nil {
		return nil, fmt.Errorf("the sealing key of %q: %w", to.Name, err)
	}
	return hpke.Seal(key, hpke.HKDFSHA256(), hpke.AES256GCM(), sealInfo(ns, to.Name, op), secret)
}

// Unseal opens what Seal made for this party.
func (id *Identity) Unseal(ns schema.Namespace, op schema.Operation, sealed []byte) ([]byte, error) {
	key := id.secrets().sealing
	if key == nil {
		return nil, fmt.Errorf("%q has no sealing key", id.Name)
	}
	secret, err := hpke.Open(key, hpke.HKDFSHA256(), hpke.AES256GCM(), sealInfo(ns, id.Name, op), sealed)
	if err != nil {
		return nil, fmt.Errorf("the %s is not sealed for %q: %w", op.Name, id.Name, err)
	}
	return secret, nil
}
