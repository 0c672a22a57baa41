package scheme

import (
	"encoding"
	"fmt"
	"reflect"
)

// Object is a key, ciphertext or broadcast. Its binary form is versioned and
// names its suite and parameters. Secret objects do not print or log their contents.
//
// The empty Is methods below make the compiler refuse one kind in place of another.
type Object interface {
	encoding.BinaryMarshaler
}

// Epoch names one version of one group.
type Epoch struct {
	Version uint64   // starts at 1
	Group   [32]byte // hash of that version's group public key
}

// Versioned is an object that belongs to one version.
type Versioned interface {
	Object
	Epoch() Epoch
}

// MasterSecretKey is the paper's msk. With it, everything can be decrypted.
type MasterSecretKey interface {
	Object
	IsMasterSecretKey()
}

// MasterPublicKey is the paper's mpk.
type MasterPublicKey interface {
	Object
	IsMasterPublicKey()
}

// GroupSecretKey is the paper's gsk: the constant guk and one version's gfk.
type GroupSecretKey interface {
	Versioned
	IsGroupSecretKey()
}

// GroupPublicKey is the paper's gpk. Anyone can make a well-formed one, so take
// it only from a source that the group manager has signed.
type GroupPublicKey interface {
	Versioned
	IsGroupPublicKey()
}

// UserKey is the paper's usk, an institution's long-term secret.
type UserKey interface {
	Object
	IsUserKey()
}

// FunctionKey is the paper's fsk. Keep it from the group manager, who can
// derive every user key.
type FunctionKey interface {
	Versioned
	Weights() Weights
	IsFunctionKey()
}

// Ciphertext is an encrypted batch of records.
type Ciphertext interface {
	Versioned
	Records() int
	IsCiphertext()
}

// UpdateKey is the paper's uptk, for the cloud alone. Its Epoch is the one that it leads to.
type UpdateKey interface {
	Versioned
	IsUpdateKey()
}

// UpdateInfo is the paper's UPI, a public broadcast. Its Epoch is the one that it leads to.
type UpdateInfo interface {
	Versioned
	IsUpdateInfo()
}

// Parse decodes an object of kind T. Bytes that are cut short or damaged give
// ErrMalformed; those of another kind, suite or deployment give ErrForeign.
func Parse[T Object](s Scheme, data []byte) (T, error) {
	var none T
	object, err := s.Unmarshal(data)
	if err != nil {
		return none, err
	}
	typed, ok := object.(T)
	if !ok {
		return none, fmt.Errorf("%w: it is not a %s", ErrForeign, reflect.TypeFor[T]().Name())
	}
	return typed, nil
}
