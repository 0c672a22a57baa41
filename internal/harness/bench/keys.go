package bench

import (
	"context"
	"errors"
	"time"

	"github.com/ehrshare/ehrshare/agents/cloud"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// This file measures what keys cost: a large update key, and an institution's after a long absence.

const worker = "worker"

// largeKey sets the delivery of an update key beside the work that it cannot avoid.
type largeKey struct {
	bytes              int64
	delivery           time.Duration // from the call of revoke until the cloud has it
	generate, put, get time.Duration
	peaks              []peak
}

type peak struct {
	name  string
	bytes int64
}

// measureLargeKey follows a revocation by a cloud with its own workers. It makes another with a worker apart.
func (r *rig) measureLargeKey(ctx context.Context, first revocation) (*largeKey, error) {
	k := &largeKey{bytes: r.suite.Limits().UpdateKeyBytes, delivery: first.call + first.key}
	k.peaks = []peak{{"cloud with its workers", r.peak(localnet.Cloud)}}
	if err := errors.Join(r.network.RestartCloud(ctx, cloud.NoWorkers), r.network.Join(ctx, worker, schema.RoleWorker)); err != nil {
		return nil, err
	}
	second, err := r.revoke(ctx, nil)
	if err == nil {
		_, err = r.compute(ctx)
	}
	if err != nil {
		return nil, err
	}
	for _, p := range [][2]string{{"worker", worker}, {"cloud without", localnet.Cloud}, {"CA", localnet.CA}, {"GM", localnet.GM}, {"holder", holder}, {"institution", keeper}} {
		k.peaks = append(k.peaks, peak{p[0], r.peak(p[1])})
	}
	settle(ctx)
	return k, k.timeBare(ctx, r, second.bumped.Version)
}

func (k *largeKey) timeBare(ctx context.Context, r *rig, version uint64) error {
	b := &bare{suite: r.suite}
	if err := b.encrypt(r.shape); err != nil {
		return err
	}
	data, err := b.key.MarshalBinary()
	if err != nil {
		return err
	}
	storage, err := keptkey.OpenStorage(ctx, r.network.Direct(localnet.Cloud))
	if err != nil {
		return err
	}
	defer storage.Close()
	bucket, err := storage.Store.Bucket(ctx, version)
	if err != nil {
		return err
	}
	name := cloudstore.ObjectName("bench", party.NewAttempt())
	blob := schema.NewBlob(data, streams.ChunkSize(storage.Node.Conn))
	begun := time.Now()
	if err := bucket.Put(ctx, name, blob, data); err != nil {
		return err
	}
	k.put = time.Since(begun)
	k.generate = b.generate
	begun = time.Now()
	err = getBare(ctx, bucket, name, blob, data)
	k.get = time.Since(begun)
	return err
}

// absence is the bytes that an institution receives for its first key, and to catch up after missing some versions.
type absence struct {
	versions                  int
	first, withCA, broadcasts int64
}

func measureAbsence(ctx context.Context, versions int) (a absence, err error) {
	r, err := openProxiedRig(ctx, clinical, 1, true)
	if err != nil {
		return a, err
	}
	defer r.close()
	// catchUp starts an institution, and counts its bytes until its key is current.
	catchUp := func(name string) (int64, error) {
		before := r.network.Proxy.Traffic(name).Received
		err := errors.Join(r.network.Start(ctx, name), r.network.UpdateKeys(ctx, name))
		return r.network.Proxy.Traffic(name).Received - before, err
	}
	if _, err := r.upload(ctx, 100); err != nil {
		return a, err
	}
	if err := r.grant(ctx, leaver, 0); err != nil {
		return a, err
	}
	a.first, err = catchUp(leaver)
	if err != nil {
		return a, err
	}
	r.network.Stop(keeper, leaver)
	var last schema.VersionBumped
	for range versions {
		last, err = r.network.Operator.Rotate(ctx, "")
		if err != nil {
			return a, err
		}
		a.versions++
	}
	if err := r.network.Operator.WaitReencrypted(ctx, last.Version, nil); err != nil {
		return a, err
	}
	a.withCA, err = catchUp(keeper)
	if err != nil {
		return a, err
	}
	r.network.Stop(localnet.CA)
	a.broadcasts, err = catchUp(leaver)
	if err != nil {
		return a, err
	}
	_, err = r.compute(ctx)
	return a, err
}
