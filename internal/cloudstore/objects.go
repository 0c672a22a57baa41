package cloudstore

import (
	"context"
	"io"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// This file reads, writes and deletes the objects in the buckets.

// ObjectName keeps each writer's objects apart from all others'.
func ObjectName(writer, attempt string) string { return schema.Token(writer) + "." + attempt }

// chunkPrefix starts the subject of each chunk in a version's bucket.
func (s *Store) chunkPrefix(version uint64) string { return "$KV." + s.bucketName(version) + "." }

// Get reads a whole object.
func (s *Store) Get(ctx context.Context, at catalog.Location) ([]byte, error) {
	bucket, err := s.Bucket(ctx, at.Version)
	if err != nil {
		return nil, err
	}
	return bucket.Get(ctx, at.Name, at.Blob)
}

// GetChunk reads one chunk of an object.
func (s *Store) GetChunk(ctx context.Context, o catalog.Object, index int) ([]byte, error) {
	bucket, err := s.Bucket(ctx, o.Version)
	if err != nil {
		return nil, err
	}
	return bucket.GetChunk(ctx, o.Name, index)
}

// Copy is Get for an object that is too large to hold. What it has written counts only if it returns nil.
func (s *Store) Copy(ctx context.Context, w io.Writer, at catalog.Location) error {
	bucket, err := s.Bucket(ctx, at.Version)
	if err != nil {
		return err
	}
	return bucket.Copy(ctx, w, at.Name, at.Blob)
}

// Put stores an object under a new name.
func (s *Store) Put(ctx context.Context, version uint64, data []byte) (catalog.Location, error) {
	at := catalog.Location{
		Version: version,
		Name:    ObjectName(s.node.Identity.Name, party.NewAttempt()),
		Blob:    schema.NewBlob(data, streams.ChunkSize(s.node.Conn)),
	}
	bucket, err := s.Bucket(ctx, version)
	if err != nil {
		return at, err
	}
	if err := bucket.Put(ctx, at.Name, at.Blob, data); err != nil {
		s.Discard(ctx, at)
		return at, err
	}
	return at, nil
}

// ObjectsOf lists the chunks of each object that a party has sent, committed or not.
func (s *Store) ObjectsOf(ctx context.Context, writer string) (map[catalog.Object][]int, error) {
	versions, err := s.versions(ctx)
	if err != nil {
		return nil, err
	}
	objects := map[catalog.Object][]int{}
	for _, version := range versions {
		prefix := s.chunkPrefix(version)
		err := s.withBucketStream(ctx, version, func(ctx context.Context, stream jetstream.Stream) error {
			info, err := stream.Info(ctx, jetstream.WithSubjectFilter(prefix+schema.Token(writer)+".*.*"))
			if err != nil {
				return err
			}
			for subject := range info.State.Subjects {
				dot := strings.LastIndexByte(subject, '.')
				if index, err := strconv.Atoi(subject[dot+1:]); err == nil {
					object := catalog.Object{Version: version, Name: subject[len(prefix):dot]}
					objects[object] = append(objects[object], index)
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return objects, nil
}

// DropObject removes a draft or a batch's copy. It leaves no marker, so that a draft can be sent again. Only the cloud may.
func (s *Store) DropObject(ctx context.Context, o catalog.Object) error {
	return s.withBucketStream(ctx, o.Version, func(ctx context.Context, stream jetstream.Stream) error {
		return stream.Purge(ctx, jetstream.WithPurgeSubject(s.chunkPrefix(o.Version)+o.Name+".*"))
	})
}

// Discard frees the room of a copy that no pointer will name again. It puts a marker
// in each chunk's place, as a worker may. If it fails, the copy goes with its bucket.
func (s *Store) Discard(ctx context.Context, at catalog.Location) {
	ctx, cancel := s.node.WithTimeout(ctx)
	defer cancel()
	bucket, err := s.Bucket(ctx, at.Version)
	if err != nil {
		return
	}
	for i := range at.Blob.Chunks() {
		if err := bucket.KV.Delete(ctx, at.Name+"."+strconv.Itoa(i)); err != nil {
			return
		}
	}
}
