package party

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha256"
	"errors"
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
	signing := ed25519.NewKeyFromSeed(f.SigningSeed)
	nkey, err := nkeys.FromSeed([]byte(f.NKeySeed))
	if err != nil {
		return nil, err
	}
	publicNKey, err := nkey.PublicKey()
	if err != nil {
		return nil, err
	}
	public := schema.Party{Name: f.Party.Name, Role: f.Party.Role, NKey: publicNKey, SigningKey: []byte(signing[ed25519.SeedSize:])}
	var sealing hpke.PrivateKey
	if f.SealingSeed != nil {
		sealing, err = hpke.MLKEM768X25519().NewPrivateKey(f.SealingSeed)
		if err != nil {
			return nil, err
		}
		public.SealingKey = sealing.PublicKey().Bytes()
	}
	f.Party = public
	hidden := &secrets{file: f, nkey: nkey, signing: signing, sealing: sealing}
	return &Identity{Party: public, secrets: func() *secrets { return hidden }}, nil
}

func readIdentity(path string) (*Identity, error) {
	file, err := readJSON[identityFile](path)
	if err != nil {
		return nil, err
	}
	id, err := file.derive()
	if err != nil {
		return nil, damaged(path, err)
	}
	if !reflect.DeepEqual(id.Party, file.Party) {
		return nil, damaged(path, errors.New("its public keys do not match its secrets"))
	}
	return id, nil
}

// CheckKeys checks the form of public keys that someone else made.
func CheckKeys(p schema.Party) error {
	if !nkeys.IsValidPublicUserKey(p.NKey) || len(p.SigningKey) != ed25519.PublicKeySize || !hasRightSealingKey(p) {
		return schema.ErrInvalid.Withf("the public keys of %q are damaged; ask for its party.json again", p.Name)
	}
	return nil
}

// hasRightSealingKey reports whether an institution has a usable sealing key, or any other party has none.
func hasRightSealingKey(p schema.Party) bool {
	if p.Role != schema.RoleInstitution {
		return len(p.SealingKey) == 0
	}
	_, err := hpke.MLKEM768X25519().NewPublicKey(p.SealingKey)
	return err == nil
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
// Its results are stored, so neither the label here nor any purpose may change.
func (id *Identity) KeyedHash(purpose string) hash.Hash {
	key := hmac.New(sha256.New, id.secrets().file.SigningSeed)
	key.Write([]byte("ehrshare/1 keyed hash: " + purpose))
	return hmac.New(sha256.New, key.Sum(nil))
}
