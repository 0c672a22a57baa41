package party

import (
	"crypto/hpke"
	"fmt"

	"github.com/ehrshare/ehrshare/schema"
)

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
