package cloud

import (
	"context"
	"fmt"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// maxConflicts is how often a pointer that does not change may refuse to move, at about four a second.
const maxConflicts = 20

// mover re-encrypts batches, for a worker's job or for a read that finds one behind.
type mover struct {
	node  *party.Node
	store *cloudstore.Store
	keys  *keyCache
	// locks keep this process from doing one batch twice. Between processes the pointer decides.
	locks [256]flow.Mutex
}

func newMover(n *party.Node, store *cloudstore.Store, suspectKey func()) *mover {
	m := &mover{node: n, store: store, keys: newKeyCache(n.Suite, store, suspectKey)}
	for i := range m.locks {
		m.locks[i] = flow.NewMutex()
	}
	return m
}

// move returns a batch's location once it is at the job's target or past it.
// It holds cores only while it computes.
func (m *mover) move(ctx context.Context, job cloudstore.Job, cores flow.Mutex) (cloudstore.Location, error) {
	lock := m.locks[uint(job.Batch)%uint(len(m.locks))]
	if err := lock.Lock(ctx); err != nil {
		return cloudstore.Location{}, err
	}
	defer lock.Unlock()

	var tried cloudstore.Pointer
	var failure error
	var copied *cloudstore.Location
	var pause flow.Backoff
	for conflicts := 0; ; {
		from, err := m.store.Locate(ctx, job.Batch, job.Origin)
		if err != nil {
			return from.Location, err
		}
		if from.Version >= job.Target {
			if copied != nil && *copied != from.Location {
				m.store.Discard(ctx, *copied)
			} else if copied != nil {
				m.leave(ctx, tried.Location, job) // the conflict was with its own first attempt
			}
			return from.Location, nil
		}
		// A failure may only mean that another worker moved the batch, and its old bucket is gone.
		if failure != nil && from == tried {
			return cloudstore.Location{}, failure
		}
		tried = from
		if copied == nil {
			var to cloudstore.Location
			if to, failure = m.reencrypt(ctx, from.Location, job, cores); failure != nil {
				continue
			}
			copied = &to
		}
		moved, err := m.store.Point(ctx, job.Batch, from, *copied)
		if moved {
			m.leave(ctx, from.Location, job)
		}
		if moved || err != nil {
			return *copied, err
		}
		if conflicts++; conflicts >= maxConflicts {
			failure = fmt.Errorf("the broker refuses to move the pointer of batch %d; check that nothing else writes to the pointers bucket", job.Batch)
		}
		pause.Wait(ctx)
	}
}

// leave discards a copy that a batch has moved on from, or else reads in a burst
// of revocations would leave one in every version. The upload and the completed
// version's copy stay, and go with their buckets.
func (m *mover) leave(ctx context.Context, left cloudstore.Location, job cloudstore.Job) {
	if left != job.Origin && left.Version > job.Keys[0].Version {
		m.store.Discard(ctx, left)
	}
}

// reencrypt fetches a batch, updates and purges it, and stores the result under a new name.
func (m *mover) reencrypt(ctx context.Context, from cloudstore.Location, job cloudstore.Job, cores flow.Mutex) (to cloudstore.Location, err error) {
	defer m.keys.hold()()
	data, err := m.store.Get(ctx, from)
	if err != nil {
		return to, err
	}
	batch, err := schema.ParseBatch(data)
	if err != nil {
		return to, err
	}
	if err := cores.Lock(ctx); err != nil {
		return to, err
	}
	updated, err := m.update(ctx, batch.Ciphertext, from.Version, job)
	if err == nil {
		data, err = m.encode(batch, data, updated, job.Erased)
	}
	cores.Unlock()
	if err != nil {
		return to, err
	}
	return m.store.Put(ctx, job.Target, data)
}

// encode purges the erased slots, which CTUpdate has written to like any other. It overwrites data.
func (m *mover) encode(batch schema.Batch, data []byte, ct scheme.Ciphertext, erased bitset.Set) ([]byte, error) {
	if erased.Len() == 0 {
		// The identifiers stay as they are, and the ciphertext ends the batch.
		return suites.Append(data[:len(data)-len(batch.Ciphertext)], ct)
	}
	// A wrapper of the suite may have a ciphertext of its own kind.
	encoded, err := ct.MarshalBinary()
	if err == nil {
		ct, err = suites.Adopt[scheme.Ciphertext](m.node.Projector, encoded)
	}
	if err != nil {
		return nil, err
	}
	return withoutSlots(data[:0], m.node.Projector, batch.IDs, ct, erased)
}

// update runs CTUpdate once for each version that a ciphertext is behind.
func (m *mover) update(ctx context.Context, ciphertext []byte, version uint64, job cloudstore.Job) (scheme.Ciphertext, error) {
	ct, err := suites.Adopt[scheme.Ciphertext](m.node.Suite, ciphertext)
	if err != nil {
		return nil, err
	}
	for _, at := range job.Keys {
		if at.Version != version || version == job.Target {
			continue
		}
		key, err := m.keys.get(ctx, at, job.Keys[0].Version)
		if err == nil {
			ct, err = m.node.Suite.CTUpdate(key, ct)
		}
		if err != nil {
			return nil, fmt.Errorf("update to version %d: %w", version+1, err)
		}
		version++
	}
	if version != job.Target {
		return nil, fmt.Errorf("%w: the update key out of version %d", streams.ErrMissing, version)
	}
	return ct, nil
}
