// Package keptkey checks a revocation the hard way. It plays an institution that
// has kept a copy of its key and has got into the cloud's storage. It needs
// both parties' folders, so it serves only the simulator and tests.
package keptkey

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/agents/mi"
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/encoding/frame"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// Key is a copy of a function key, with its user key.
type Key struct {
	suite scheme.Scheme
	usk   scheme.UserKey
	fsk   scheme.FunctionKey
}

// CopyKey reads a key from an institution's folder, which may be in use. It
// returns schema.ErrNotFound if the institution does not have the key now.
func CopyKey(dir, function string) (*Key, error) {
	ring, err := openKeyring(dir)
	if err != nil {
		return nil, err
	}
	keys, err := ring.Keys()
	if err != nil {
		return nil, err
	}
	key, ok := keys[function]
	if !ok {
		return nil, schema.ErrNotFound.Withf("%q has no key for %q", ring.Folder.Identity.Name, function)
	}
	usk, err := ring.UserKey()
	return &Key{ring.Suite, usk, key.Key}, err
}

func openKeyring(dir string) (ring party.Keyring, err error) {
	if ring.Folder, err = party.OpenFolder(dir); err == nil {
		ring.Suite, err = suites.Load(ring.Folder.Deployment.Suite, ring.Folder.Deployment.Parameters)
	}
	return ring, err
}

// Version is the version that the key belongs to.
func (k *Key) Version() uint64 { return k.fsk.Epoch().Version }

// Update runs KeyUpdate on a broadcast, as the institution would, and returns the key of the next version.
func (k *Key) Update(mpk scheme.MasterPublicKey, next scheme.GroupPublicKey, upi scheme.UpdateInfo) (*Key, error) {
	fsk, err := k.suite.KeyUpdate(mpk, next, k.usk, k.fsk, upi)
	if err != nil {
		return nil, err
	}
	return &Key{k.suite, k.usk, fsk}, nil
}

// Follow is Update on what the ledger names for the next version. Without a broadcast for the function, it is scheme.ErrRevoked.
func (k *Key) Follow(ctx context.Context, n *party.Node, view ledger.View, function string) (*Key, error) {
	broadcasts := view.VersionInfo(k.Version() + 1).Broadcasts
	i := slices.IndexFunc(broadcasts, func(b schema.Broadcast) bool { return b.Function == function })
	if i < 0 {
		return nil, scheme.ErrRevoked
	}
	upi, err := n.Broadcast(ctx, broadcasts[i])
	if err != nil {
		return nil, err
	}
	mpk, gpk, err := n.Keys(ctx, view, k.Version()+1)
	if err != nil {
		return nil, err
	}
	return k.Update(mpk, gpk, upi)
}

// ShutOut reports whether an error from Update or Follow means that the broadcast is not for this key.
func ShutOut(err error) bool {
	return errors.Is(err, scheme.ErrRevoked) || errors.Is(err, scheme.ErrWrongKey)
}

// Decrypt applies the key to a batch of any version, with the version check bypassed.
func (k *Key) Decrypt(batch schema.Batch) ([]mi.Result, error) {
	relabelled, err := frame.Relabel(batch.Ciphertext, k.fsk.Epoch())
	if err != nil {
		return nil, err
	}
	ct, err := scheme.Parse[scheme.Ciphertext](k.suite, relabelled)
	if err != nil {
		return nil, err
	}
	sums, err := k.suite.Dec(ct, k.usk, k.fsk)
	if err != nil {
		return nil, err
	}
	results := make([]mi.Result, len(sums))
	for i, sum := range sums {
		results[i] = mi.Result{ID: batch.IDs[i], Sum: sum}
	}
	return results, nil
}

// Storage reads the cloud's storage directly. The cloud need not be running.
type Storage struct {
	Node    *party.Node
	Store   *cloudstore.Store
	Catalog *cloudstore.CatalogLog
}

// OpenStorage connects with the cloud's own credentials. Close it afterwards.
func OpenStorage(ctx context.Context, cloud agents.Config) (*Storage, error) {
	n, err := party.OpenShared(ctx, cloud, schema.RoleCloud)
	if err != nil {
		return nil, err
	}
	v, err := cloudstore.Open(ctx, n)
	if err != nil {
		n.Close()
		return nil, err
	}
	return &Storage{n, v, v.NewCatalogLog()}, nil
}

// Close disconnects.
func (s *Storage) Close() { s.Node.Close() }

// HasBucket asks the broker whether a version's bucket is there. Store remembers those that it has seen.
func (s *Storage) HasBucket(ctx context.Context, version uint64) (bool, error) {
	fresh, err := cloudstore.Open(ctx, s.Node)
	if err == nil {
		_, err = fresh.Bucket(ctx, version)
	}
	if errors.Is(err, streams.ErrMissing) {
		return false, nil
	}
	return err == nil, err
}

// Stored is a batch as the cloud has it now.
type Stored struct {
	schema.Batch
	Number  int
	Holder  string
	Version uint64 // by its pointer
	Pending bool
	// Erased has the slots that the catalog says are erased. They hold their records until a purge.
	Erased bitset.Set
}

// Batches yields every batch that has anything left, in upload order, one at a time.
func (s *Storage) Batches(ctx context.Context) iter.Seq2[Stored, error] { return s.batches(ctx, false) }

// Readable is Batches with those, too, that have nothing left and have not been dropped.
func (s *Storage) Readable(ctx context.Context) iter.Seq2[Stored, error] { return s.batches(ctx, true) }

// States is what the catalog says of every batch that was ever stored.
func (s *Storage) States(ctx context.Context) (states []catalog.State, err error) {
	c, err := s.Catalog.Latest(ctx)
	if err != nil {
		return nil, err
	}
	for i := range c.Batches {
		state, _ := c.State(i + 1)
		states = append(states, state)
	}
	return states, nil
}

// Counts says how many batches were ever stored, and how many revisions there have been.
func (s *Storage) Counts(ctx context.Context) (batches, revisions int, err error) {
	c, err := s.Catalog.Latest(ctx)
	if err != nil {
		return 0, 0, err
	}
	return len(c.Batches), c.Revision(), nil
}

func (s *Storage) batches(ctx context.Context, emptied bool) iter.Seq2[Stored, error] {
	return func(yield func(Stored, error) bool) {
		batches, err := s.States(ctx)
		if err != nil {
			yield(Stored{}, err)
			return
		}
		for _, batch := range batches {
			if batch.Left == 0 && !emptied {
				continue
			}
			stored, err := s.read(ctx, batch.Number, batch)
			if batch.Left == 0 && errors.Is(err, streams.ErrMissing) {
				continue
			}
			if !yield(stored, err) || err != nil {
				return
			}
		}
	}
}

func (s *Storage) read(ctx context.Context, number int, batch catalog.State) (Stored, error) {
	var tried cloudstore.Pointer
	for {
		at, err := s.Store.Locate(ctx, number, batch.Origin)
		if err != nil {
			return Stored{}, err
		}
		data, err := s.Store.Get(ctx, at.Location)
		if errors.Is(err, streams.ErrMissing) && at != tried {
			tried = at // it may have been re-encrypted meanwhile
			continue
		}
		stored := Stored{Number: number, Holder: batch.Holder, Version: at.Version, Pending: batch.Pending, Erased: batch.Erased}
		if err == nil {
			stored.Batch, err = schema.ParseBatch(data)
		}
		if err != nil {
			return stored, fmt.Errorf("read batch %d: %w", number, err)
		}
		return stored, nil
	}
}

// Apply yields what a key makes of every stored record, in upload order.
func (s *Storage) Apply(ctx context.Context, key *Key) iter.Seq2[mi.Result, error] {
	return func(yield func(mi.Result, error) bool) {
		for stored, err := range s.Batches(ctx) {
			var results []mi.Result
			if err == nil {
				results, err = key.Decrypt(stored.Batch)
			}
			if err != nil {
				yield(mi.Result{}, err)
				return
			}
			for _, result := range results {
				if !yield(result, nil) {
					return
				}
			}
		}
	}
}
