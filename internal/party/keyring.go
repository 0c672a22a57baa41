package party

import (
	"fmt"

	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	userKeyFile       = "user-key"
	functionKeyPrefix = "function-key-"
)

func functionKeyFile(function string) string { return functionKeyPrefix + schema.Token(function) }

// Keyring reads and writes one institution's keys.
type Keyring struct {
	Folder *Folder
	Suite  scheme.Scheme
}

// FunctionKey is a function key, with the grant that it was issued under.
type FunctionKey struct {
	Function string
	Granted  uint64 // the grant's ledger entry; a key from an earlier grant cannot be updated
	// GrantHash is that entry's hash, since a restore can give its number to another entry. It may be empty.
	GrantHash string
	Key       scheme.FunctionKey
}

// storedKey is the content of a key's file. That of the user key has only Key.
type storedKey struct {
	Function  string `json:"function,omitempty"`
	Granted   uint64 `json:"granted,omitempty"`
	GrantHash string `json:"grant_hash,omitempty"`
	Key       []byte `json:"key"`
}

// loadKey returns a nil key if there is no such file.
func loadKey[T scheme.Object](k Keyring, name string) (key T, stored storedKey, err error) {
	stored, found, err := LoadState[storedKey](k.Folder, name)
	if err != nil || !found {
		return key, stored, err
	}
	key, err = scheme.Parse[T](k.Suite, stored.Key)
	if err != nil {
		err = fmt.Errorf("%w: %s in %s: %w; delete the file, and the key is fetched again", ErrDamaged, name, k.Folder.Dir, err)
	}
	return key, stored, err
}

func (k Keyring) store(name string, stored storedKey, key scheme.Object) (err error) {
	stored.Key, err = key.MarshalBinary()
	if err != nil {
		return err
	}
	return StoreState(k.Folder, name, stored)
}

// UserKey returns the user key, or nil if there is none yet.
func (k Keyring) UserKey() (scheme.UserKey, error) {
	key, _, err := loadKey[scheme.UserKey](k, userKeyFile)
	return key, err
}

// StoreUserKey keeps the user key.
func (k Keyring) StoreUserKey(key scheme.UserKey) error {
	return k.store(userKeyFile, storedKey{}, key)
}

// Keys returns the function keys by function.
func (k Keyring) Keys() (map[string]FunctionKey, error) {
	names, err := k.Folder.ListState(functionKeyPrefix)
	if err != nil {
		return nil, err
	}
	keys := map[string]FunctionKey{}
	for _, name := range names {
		key, stored, err := loadKey[scheme.FunctionKey](k, name)
		if err != nil {
			return nil, err
		}
		if key != nil {
			keys[stored.Function] = FunctionKey{Function: stored.Function, Granted: stored.Granted, GrantHash: stored.GrantHash, Key: key}
		}
	}
	return keys, nil
}

// Store keeps a function key in place of the one before.
func (k Keyring) Store(key FunctionKey) error {
	stored := storedKey{Function: key.Function, Granted: key.Granted, GrantHash: key.GrantHash}
	return k.store(functionKeyFile(key.Function), stored, key.Key)
}

// Remove deletes a function's key.
func (k Keyring) Remove(function string) error {
	return k.Folder.RemoveState(functionKeyFile(function))
}
