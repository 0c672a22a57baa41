package reencrypt

import (
	"context"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	// jobsPerCore keeps a core busy while a batch is being fetched or synced to disk.
	jobsPerCore = 2
	// maxConflicts is how often a pointer that does not change may refuse to move, at about four a second.
	maxConflicts = 20
)

// Mover re-encrypts batches, for a worker's job or for a read that finds one behind.
type Mover struct {
	node  *party.Node
	store *cloudstore.Store
	keys  *keyCache
	// locks keep this process from doing one batch twice. Between processes the pointer decides.
	locks [256]flow.Mutex
}

// NewMover returns the Mover of a worker's process.
func NewMover(n *party.Node, store *cloudstore.Store) *Mover {
	return newMover(n, store, func() {}) // the cloud suspects the key when it hears of the failed job
}

func newMover(n *party.Node, store *cloudstore.Store, suspectKey func()) *Mover {
	m := &Mover{node: n, store: store, keys: newKeyCache(n.Suite, store, suspectKey)}
	for i := range m.locks {
		m.locks[i] = flow.NewMutex()
	}
	return m
}

// Close drops the update keys that are in memory.
func (m *Mover) Close() { m.keys.close() }

// Workers returns the loops that keep some cores busy with jobs from the queue.
// beforeJob may be nil, and tell hears how each job went.
func (m *Mover) Workers(cores int, beforeJob func(ctx context.Context, batch int), tell func(cloudstore.Outcome)) []func(context.Context) error {
	computing := make(flow.Mutex, cores)
	do := func(ctx context.Context, job catalog.Job) error {
		if beforeJob != nil {
			beforeJob(ctx, job.Batch)
		}
		_, err := m.move(ctx, job, computing)
		return err
	}
	loop := func(ctx context.Context) error {
		return m.node.Retry(ctx, "take jobs", func(ctx context.Context) error { return m.store.Work(ctx, do, tell) })
	}
	return slices.Repeat([]func(context.Context) error{loop}, jobsPerCore*cores)
}

// move returns a batch's location once it is at the job's target or past it.
// It holds one place in cores while it computes.
func (m *Mover) move(ctx context.Context, job catalog.Job, cores flow.Mutex) (catalog.Location, error) {
	lock := m.locks[uint(job.Batch)%uint(len(m.locks))]
	if err := lock.Lock(ctx); err != nil {
		return catalog.Location{}, err
	}
	defer lock.Unlock()

	var (
		copied    *catalog.Location  // the re-encrypted copy, once it is stored
		tried     cloudstore.Pointer // what the last try started from
		failure   error              // how that try ended
		conflicts int
		pause     flow.Backoff
	)
	for {
		from, err := m.store.Locate(ctx, job.Batch, job.Origin)
		if err != nil {
			return from.Location, err
		}
		if from.Version >= job.Target {
			switch {
			case copied == nil:
			case *copied == from.Location: // the conflict was with this mover's own first attempt
				m.discardLeft(ctx, tried.Location, job)
			default:
				m.store.Discard(ctx, *copied)
			}
			return from.Location, nil
		}
		// A failure counts only if the pointer has stood still. Otherwise
		// another worker has moved the batch, and its old bucket may be gone.
		if failure != nil && from == tried {
			return catalog.Location{}, failure
		}
		tried = from
		if copied == nil {
			var to catalog.Location
			to, failure = m.reencrypt(ctx, from.Location, job, cores)
			if failure != nil {
				continue
			}
			copied = &to
		}
		moved, err := m.store.Point(ctx, job.Batch, from, *copied)
		if err != nil {
			return *copied, err
		}
		if moved {
			m.discardLeft(ctx, from.Location, job)
			return *copied, nil
		}
		conflicts++
		if conflicts >= maxConflicts {
			failure = fmt.Errorf("the broker refuses to move the pointer of batch %d; check that nothing else writes to the pointers bucket", job.Batch)
		}
		pause.Wait(ctx)
	}
}

// discardLeft discards a copy that a batch has moved on from, or else reads in a burst
// of revocations would leave one in every version. The upload and the completed
// version's copy stay, and go with their buckets.
func (m *Mover) discardLeft(ctx context.Context, left catalog.Location, job catalog.Job) {
	if left != job.Origin && left.Version > job.Keys[0].Version {
		m.store.Discard(ctx, left)
	}
}

// reencrypt fetches a batch, updates and purges it, and stores the result under a new name.
func (m *Mover) reencrypt(ctx context.Context, from catalog.Location, job catalog.Job, cores flow.Mutex) (catalog.Location, error) {
	release := m.keys.hold()
	defer release()
	data, err := m.store.Get(ctx, from)
	if err != nil {
		return catalog.Location{}, err
	}
	if err := cores.Lock(ctx); err != nil {
		return catalog.Location{}, err
	}
	data, err = m.rewrite(ctx, data, from.Version, job)
	cores.Unlock()
	if err != nil {
		return catalog.Location{}, err
	}
	return m.store.Put(ctx, job.Target, data)
}

// rewrite turns a stored batch of some version into what the job asks for. It overwrites data.
func (m *Mover) rewrite(ctx context.Context, data []byte, version uint64, job catalog.Job) ([]byte, error) {
	batch, err := schema.ParseBatch(data)
	if err != nil {
		return nil, err
	}
	ct, err := m.update(ctx, batch.Ciphertext, version, job)
	if err != nil {
		return nil, err
	}
	if job.Erased.Len() == 0 {
		identifiers := data[:len(data)-len(batch.Ciphertext)]
		return suites.Append(identifiers, ct)
	}
	// CTUpdate has written to the erased slots like any other, so they are purged after it.
	// The ciphertext is read again first, since a wrapper of the suite may have a kind of its own.
	encoded, err := ct.MarshalBinary()
	if err != nil {
		return nil, err
	}
	ct, err = suites.Adopt[scheme.Ciphertext](m.node.Projector, encoded)
	if err != nil {
		return nil, err
	}
	return AppendWithout(data[:0], m.node.Projector, batch.IDs, ct, job.Erased)
}

// update runs CTUpdate once for each version that a ciphertext is behind.
func (m *Mover) update(ctx context.Context, ciphertext []byte, version uint64, job catalog.Job) (scheme.Ciphertext, error) {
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

// AppendWithout appends to dst a batch with neither identifier nor ciphertext in the erased slots.
func AppendWithout(dst []byte, suite scheme.Projector, ids []string, ct scheme.Ciphertext, erased bitset.Set) ([]byte, error) {
	ct, err := suite.Erase(ct, slices.Collect(erased.All()))
	if err != nil {
		return nil, err
	}
	batch := schema.Batch{IDs: make([]string, len(ids))}
	for slot, id := range ids {
		if !erased.Has(slot) {
			batch.IDs[slot] = id
		}
	}
	identifiers, err := batch.MarshalBinary()
	if err != nil {
		return nil, err
	}
	return suites.Append(append(dst, identifiers...), ct)
}
