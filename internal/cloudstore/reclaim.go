package cloudstore

import (
	"context"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/schema"
)

// This file frees room without waiting for a bucket to be deleted. The broker counts
// the room as free at once, but the bytes may stay in its files until the bucket goes.

// DropBatch removes the copies of a batch that has no record left.
func (s *Store) DropBatch(ctx context.Context, cat *catalog.Catalog, batch int) error {
	origin := cat.Batches[batch-1].Origin
	pointer, err := s.Locate(ctx, batch, origin)
	if err != nil {
		return err
	}
	copies := map[catalog.Object]bool{origin.Object(): true, pointer.Object(): true}
	for object := range copies {
		if object.Version < cat.Completed {
			continue // it went with its bucket
		}
		if err := s.DropObject(ctx, object); err != nil {
			return err
		}
	}
	return nil
}

// DropOldCopies removes from the oldest bucket, while a re-encryption is due, all but the update
// key and the batches that have yet to move. Nothing else in that bucket can come to count.
func (s *Store) DropOldCopies(ctx context.Context, cat *catalog.Catalog) error {
	if cat.Completed >= cat.Version {
		return nil
	}
	current, err := s.currentCopies(ctx, cat)
	if err != nil {
		return err
	}
	stored, err := s.objectsIn(ctx, cat.Completed)
	if err != nil {
		return err
	}
	keyPrefix := schema.Token(s.node.Deployment.CA.Name) + "."
	for object := range stored {
		if current[object] || strings.HasPrefix(object.Name, keyPrefix) {
			continue
		}
		if err := s.DropObject(ctx, object); err != nil {
			return err
		}
	}
	return nil
}

// currentCopies reads the pointer of each batch that has anything left.
func (s *Store) currentCopies(ctx context.Context, cat *catalog.Catalog) (map[catalog.Object]bool, error) {
	batches := cat.Before(cat.Version)
	pointers := make([]Pointer, len(batches))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(questionsAtOnce)
	for i, batch := range batches {
		group.Go(func() (err error) {
			pointers[i], err = s.Locate(ctx, batch, cat.Batches[batch-1].Origin)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	current := map[catalog.Object]bool{}
	for i, pointer := range pointers {
		// Such a pointer is lost or out of date, and any object may be the batch's only copy.
		if pointer.Version < cat.Completed {
			return nil, fmt.Errorf("the pointer of batch %d names a deleted version; run `ehrshare verify`", batches[i])
		}
		current[pointer.Object()] = true
	}
	return current, nil
}

// objectsIn lists what has chunks in one version's bucket.
func (s *Store) objectsIn(ctx context.Context, version uint64) (map[catalog.Object]bool, error) {
	objects := map[catalog.Object]bool{}
	prefix := s.chunkPrefix(version)
	err := s.withBucketStream(ctx, version, func(ctx context.Context, stream jetstream.Stream) error {
		info, err := stream.Info(ctx, jetstream.WithSubjectFilter(prefix+"*.*.*"))
		if err != nil {
			return err
		}
		for subject := range info.State.Subjects {
			name := subject[len(prefix):strings.LastIndexByte(subject, '.')]
			objects[catalog.Object{Version: version, Name: name}] = true
		}
		return nil
	})
	return objects, err
}
