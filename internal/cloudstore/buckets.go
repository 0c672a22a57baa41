package cloudstore

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/streams"
)

// This file makes, finds and deletes the bucket of each version.

func (s *Store) bucketPrefix() string { return s.node.Namespace.Resource("v") }

func (s *Store) bucketName(version uint64) string {
	return s.bucketPrefix() + strconv.FormatUint(version, 10)
}

// CreateBucket makes a version's bucket. Call it only just before the entry that opens
// the version, or while the version is not completed, so that a deleted bucket never comes back.
func (s *Store) CreateBucket(ctx context.Context, version uint64) error {
	ctx, cancel := s.node.WithTimeout(ctx)
	defer cancel()
	_, err := streams.EnsureBucket(ctx, s.js, jetstream.KeyValueConfig{
		Bucket:      s.bucketName(version),
		Description: "Ciphertexts of one version",
		Replicas:    s.node.Folder.Broker.Replicas,
	})
	return err
}

// Bucket is the bucket of one version.
func (s *Store) Bucket(ctx context.Context, version uint64) (streams.ChunkStore, error) {
	cached, _ := s.buckets.Load(version)
	kv, ok := cached.(jetstream.KeyValue)
	if !ok {
		err := s.retry(ctx, func(ctx context.Context) (err error) {
			kv, err = s.js.KeyValue(ctx, s.bucketName(version))
			return unless(err, jetstream.ErrBucketNotFound)
		})
		if err != nil {
			return streams.ChunkStore{}, err
		}
		if kv == nil {
			return streams.ChunkStore{}, streams.ErrMissing
		}
		s.buckets.Store(version, kv)
	}
	return streams.ChunkStore{KV: kv, Timeout: s.node.Timeout, Perishable: true}, nil
}

// unless drops an error that is a definite answer, so that it is not retried.
func unless(err, answer error) error {
	if errors.Is(err, answer) {
		return nil
	}
	return err
}

// withBucketStream calls do with the stream behind a version's bucket, unless that is gone.
func (s *Store) withBucketStream(ctx context.Context, version uint64, do func(context.Context, jetstream.Stream) error) error {
	return s.retry(ctx, func(ctx context.Context) error {
		stream, err := s.js.Stream(ctx, "KV_"+s.bucketName(version))
		if err == nil {
			err = do(ctx, stream)
		}
		return unless(err, jetstream.ErrStreamNotFound)
	})
}

// versions lists those that have a bucket.
func (s *Store) versions(ctx context.Context) (versions []uint64, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		versions = nil
		names := s.js.StreamNames(ctx)
		for name := range names.Name() {
			digits, ours := strings.CutPrefix(name, "KV_"+s.bucketPrefix())
			if version, err := strconv.ParseUint(digits, 10, 64); ours && err == nil {
				versions = append(versions, version)
			}
		}
		return errors.Join(names.Err(), ctx.Err())
	})
	return versions, err
}

// DeleteBefore deletes the buckets of all older versions.
func (s *Store) DeleteBefore(ctx context.Context, version uint64) error {
	versions, err := s.versions(ctx)
	if err != nil {
		return err
	}
	return s.retry(ctx, func(ctx context.Context) error {
		for _, old := range versions {
			if old >= version {
				continue
			}
			err := s.js.DeleteKeyValue(ctx, s.bucketName(old))
			if unless(err, jetstream.ErrBucketNotFound) != nil {
				return err
			}
			s.buckets.Delete(old)
		}
		return nil
	})
}
