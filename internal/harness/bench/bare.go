package bench

import (
	"context"
	"math/big"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// bare is the work that no re-encryption can avoid, with nothing around it: no
// queue, pointer, hash, signature or decoding.
type bare struct {
	suite       scheme.Scheme
	key         scheme.UpdateKey
	generate    time.Duration             // what UptKeyGen took
	ciphertexts map[int]scheme.Ciphertext // by their number of records
	storage     *keptkey.Storage
	batches     []catalog.Batch
}

func (r *rig) openBare(ctx context.Context) (b *bare, err error) {
	b = &bare{suite: r.suite, ciphertexts: map[int]scheme.Ciphertext{}}
	if b.storage, err = keptkey.OpenStorage(ctx, r.network.Direct(localnet.Cloud)); err != nil {
		return nil, err
	}
	cat, err := b.storage.Catalog.Latest(ctx)
	if err == nil {
		b.batches = cat.Batches
		err = b.encrypt(r.shape)
	}
	if err != nil {
		b.storage.Close()
		return nil, err
	}
	return b, nil
}

// encrypt makes keys of its own, and one ciphertext for each size of batch that is stored.
func (b *bare) encrypt(s shape) error {
	msk, mpk, err := b.suite.SystemSetup()
	if err != nil {
		return err
	}
	gsk, gpk, err := b.suite.GroupSetup(mpk)
	if err != nil {
		return err
	}
	_, next, err := b.suite.GroupUpdate(mpk, gsk, gpk)
	if err != nil {
		return err
	}
	// The CA checks a group key the first time that it uses it, and so has checked the old one before.
	if _, err := b.suite.FKeyGen(msk, mpk, gpk, slices.Repeat(scheme.Weights{big.NewInt(1)}, s.columns), keeper); err != nil {
		return err
	}
	begun := time.Now()
	b.key, err = b.suite.UptKeyGen(msk, mpk, gpk, next)
	b.generate = time.Since(begun)
	for _, batch := range b.batches {
		if err == nil && b.ciphertexts[batch.Records] == nil {
			var rows [][]int64
			for row := range batch.Records {
				rows = append(rows, s.record(row).Values)
			}
			b.ciphertexts[batch.Records], err = b.suite.Enc(mpk, gpk, rows)
		}
	}
	return err
}

func (b *bare) timeEach(workers int, do func(i int) error) (time.Duration, error) {
	var group errgroup.Group
	group.SetLimit(workers)
	begun := time.Now()
	for i := range b.batches {
		group.Go(func() error { return do(i) })
	}
	err := group.Wait()
	return time.Since(begun), err
}

// update times CTUpdate on as many batches as are stored.
func (b *bare) update(workers int) (time.Duration, error) {
	return b.timeEach(workers, func(i int) error {
		_, err := b.suite.CTUpdate(b.key, b.ciphertexts[b.batches[i].Records])
		return err
	})
}

// transfer times getting each stored batch and putting its bytes back under
// another name. The next revocation deletes the copies with their bucket.
func (b *bare) transfer(ctx context.Context, workers int) (time.Duration, error) {
	places := make([]catalog.Location, len(b.batches))
	for i, batch := range b.batches {
		pointer, err := b.storage.Store.Locate(ctx, i+1, batch.Origin)
		if err != nil {
			return 0, err
		}
		places[i] = pointer.Location
	}
	bucket, err := b.storage.Store.Bucket(ctx, places[0].Version)
	if err != nil {
		return 0, err
	}
	copies := cloudstore.ObjectName("bench", party.NewAttempt())
	return b.timeEach(workers, func(i int) error {
		at := places[i]
		data := make([]byte, at.Blob.Size)
		if err := getBare(ctx, bucket, at.Name, at.Blob, data); err != nil {
			return err
		}
		return bucket.Put(ctx, copies+strconv.Itoa(i), at.Blob, data)
	})
}

// getBare reads an object into data, and does not check it.
func getBare(ctx context.Context, bucket streams.ChunkStore, name string, blob schema.Blob, data []byte) error {
	return streams.Scatter(ctx, blob, data, func(ctx context.Context, index int, into []byte) error {
		chunk, err := bucket.GetChunk(ctx, name, index)
		copy(into, chunk)
		return err
	})
}

// storedBytes is the size of all batches, identifiers included.
func (b *bare) storedBytes() (total int64) {
	for _, batch := range b.batches {
		total += batch.Origin.Blob.Size
	}
	return total
}

// watched are the processes whose peak memory is reported.
var watched = []string{holder, localnet.Cloud, keeper, schema.BrokerName}
