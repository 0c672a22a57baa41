package ca

import (
	"context"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const masterFile = "master"

// storedMaster is all that the CA stores of its own: the master keys, encoded.
type storedMaster struct {
	Secret []byte `json:"secret"`
	Public []byte `json:"public"`
}

// openMaster loads the master keys, or makes them if the ledger has none yet.
func (a *authority) openMaster(ctx context.Context) error {
	stored, found, err := party.LoadState[storedMaster](a.node.Folder, masterFile)
	if err != nil {
		return err
	}
	view, err := a.node.ReadLedger(ctx)
	if err != nil {
		return err
	}
	if view.Version > 0 && schema.NewBlob(stored.Public, schema.MinChunk).SHA256 != view.MasterKey().SHA256 {
		return fmt.Errorf("%w: %s lacks the master key that the ledger names; restore the folder from a backup", party.ErrDamaged, a.node.Folder.Dir)
	}
	if !found {
		stored, err = a.setup()
		if err != nil {
			return err
		}
	}
	a.secret, err = scheme.Parse[scheme.MasterSecretKey](a.node.Suite, stored.Secret)
	if err != nil {
		return fmt.Errorf("%w: the master key in %s: %w; restore the folder from a backup", party.ErrDamaged, a.node.Folder.Dir, err)
	}
	return nil
}

// checkStandby refuses a copy of the folder that was made before the master keys were.
func checkStandby(node *party.Node) error {
	_, found, err := party.LoadState[storedMaster](node.Folder, masterFile)
	if err == nil && !found {
		err = fmt.Errorf("%w: %s lacks the master key, so it could not take over; copy the ca's folder again, now that the ca has run", party.ErrDamaged, node.Folder.Dir)
	}
	return err
}

// setup runs SystemSetup, and stores its keys.
func (a *authority) setup() (stored storedMaster, err error) {
	secret, public, err := a.node.Suite.SystemSetup()
	if err != nil {
		return stored, err
	}
	stored.Secret, err = secret.MarshalBinary()
	if err != nil {
		return stored, err
	}
	stored.Public, err = public.MarshalBinary()
	if err != nil {
		return stored, err
	}
	return stored, party.StoreState(a.node.Folder, masterFile, stored)
}

// masterKey gives the GM the master public key for the ledger's first entry. It
// is large and is asked for once, so it is read from disk.
func (a *authority) masterKey(_ context.Context, caller schema.Party, _ schema.Empty) (schema.Parcel, error) {
	suites.MakeRoom(a.node.Suite.Limits().GroupKeyBytes) // the master public key is about as large as a group key
	stored, _, err := party.LoadState[storedMaster](a.node.Folder, masterFile)
	if err != nil {
		return schema.Parcel{}, err
	}
	blob := schema.NewBlob(stored.Public, streams.ChunkSize(a.node.Conn))
	return a.parcels.add(caller.Name, &parcel{blob: blob, data: stored.Public, lastUsed: time.Now()}), nil
}
