// Package scheme defines inner-product functional encryption with fine-grained
// revocation (IPFE-FR) as the eleven algorithms of Han, Han, Chen and Sun
// (arXiv 2509.07804).
//
// A record y is a vector of signed integers and a function x is a vector of
// weights. The holder of a key for x learns ⟨x, y⟩ for every record. Revoking
// that key moves the whole system, stored ciphertexts included, to a new version.
//
// The package uses no network, disk or clock. Use the suite in scheme/ring.
package scheme

import "math/big"

// Scheme is one suite with its parameters fixed. It is safe for concurrent use,
// as are the objects that it returns, and no method changes its arguments.
type Scheme interface {
	// SystemSetup makes the central authority's master keys.
	SystemSetup() (MasterSecretKey, MasterPublicKey, error)

	// GroupSetup makes the group manager's keys for version 1.
	GroupSetup(mpk MasterPublicKey) (GroupSecretKey, GroupPublicKey, error)

	// UKeyGen derives an institution's user key, which serves at every version.
	UKeyGen(gsk GroupSecretKey, id string) (UserKey, error)

	// FKeyGen issues a key for x at gpk's version. It works only together with
	// the user key of id.
	FKeyGen(msk MasterSecretKey, mpk MasterPublicKey, gpk GroupPublicKey, x Weights, id string) (FunctionKey, error)

	// Enc encrypts from one to Limits().BatchSize records at gpk's version.
	Enc(mpk MasterPublicKey, gpk GroupPublicKey, records [][]int64) (Ciphertext, error)

	// Dec returns ⟨x, y⟩ for each record y in ct, in order.
	Dec(ct Ciphertext, usk UserKey, fsk FunctionKey) ([]*big.Int, error)

	// GroupUpdate makes the next version's group keys. Each call gives new keys,
	// so store its result before publishing it, and never publish two for one version.
	GroupUpdate(mpk MasterPublicKey, gsk GroupSecretKey, gpk GroupPublicKey) (GroupSecretKey, GroupPublicKey, error)

	// UptKeyGen makes the key that moves ciphertexts from gpk to next, which must
	// follow it directly. A repeated call returns the same key.
	UptKeyGen(msk MasterSecretKey, mpk MasterPublicKey, gpk, next GroupPublicKey) (UpdateKey, error)

	// CTUpdate moves ct forward by one version without decrypting it.
	CTUpdate(uptk UpdateKey, ct Ciphertext) (Ciphertext, error)

	// FUpdate makes the broadcast with which to.Holders, and nobody else, move
	// their keys for x from gsk's version to next's.
	FUpdate(mpk MasterPublicKey, gsk, next GroupSecretKey, x Weights, to Audience) (UpdateInfo, error)

	// KeyUpdate moves fsk to next's version and checks the result as VerifyKey
	// does. It returns ErrRevoked if the broadcast leaves the institution out.
	KeyUpdate(mpk MasterPublicKey, next GroupPublicKey, usk UserKey, fsk FunctionKey, upi UpdateInfo) (FunctionKey, error)

	// VerifyKey checks a function key against the public keys. A wrong key
	// decrypts to noise rather than to an error, so check each one on receipt.
	VerifyKey(mpk MasterPublicKey, gpk GroupPublicKey, usk UserKey, fsk FunctionKey) error

	// Name is the suite's name, such as "ring".
	Name() string

	// Limits reports what the parameters can hold.
	Limits() Limits

	// Describe lists the parameters for people to read.
	Describe() []Fact

	// MarshalBinary encodes the parameters. Plan them once and store them:
	// another release, or another machine, may plan differently.
	MarshalBinary() ([]byte, error)

	// Unmarshal decodes any object made under these parameters. It keeps no
	// reference to data. Parse is the typed form.
	Unmarshal(data []byte) (Object, error)
}

// Weights is a function: one signed weight per column.
type Weights []*big.Int

// Audience splits the enrolled institutions by their right to one function.
type Audience struct {
	Holders []string // still hold it
	Others  []string // never held it, or have lost it
}

// Requirements is what a suite's planner is asked to hold.
type Requirements struct {
	Deployment      string   // separates this deployment's keys from all others
	Columns         int      // values per record
	MaxValue        int64    // bound on the absolute value of a record's entries
	MaxWeight       *big.Int // bound on the absolute value of a weight
	MaxVersions     uint64   // the last version; 0 picks the suite's default
	MaxInstitutions int      // 0 picks the suite's default; a suite with no bound ignores it
}

// Limits is what planned parameters hold.
type Limits struct {
	Requirements     // with defaults filled in; MaxInstitutions is 0 where there is no bound
	BatchSize    int // most records in one ciphertext

	// CiphertextBytes and UpdateKeyBytes are the encoded sizes of a full batch
	// and of an update key, which are the two largest objects.
	CiphertextBytes, UpdateKeyBytes int64

	// GroupKeyBytes and UpdateInfoBytes are the encoded sizes of what each version
	// publishes: its group public key, and one function's broadcast to no holders.
	GroupKeyBytes, UpdateInfoBytes int64
}

// Fact is one line of a suite's description.
type Fact struct{ Name, Value string }
