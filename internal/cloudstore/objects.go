package cloudstore

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// Object names the chunks of a Location, or of a draft.
type Object struct {
	Version uint64
	Name    string
}

// Object leaves out the blob.
func (l Location) Object() Object { return Object{l.Version, l.Name} }

// chunkPrefix starts the subject of each chunk in a version's bucket.
func (v *Store) chunkPrefix(version uint64) string { return "$KV." + v.bucket(version) + "." }

// withBucket does nothing if the bucket is gone.
func (v *Store) withBucket(ctx context.Context, version uint64, do func(context.Context, jetstream.Stream) error) error {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	return flow.Retry(ctx, func(ctx context.Context) error {
		stream, err := v.js.Stream(ctx, "KV_"+v.bucket(version))
		if err == nil {
			err = do(ctx, stream)
		}
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			return nil
		}
		return err
	})
}

// ObjectsOf lists the chunks of each object that a party has sent, committed or not.
func (v *Store) ObjectsOf(ctx context.Context, writer string) (map[Object][]int, error) {
	versions, err := v.versions(ctx)
	if err != nil {
		return nil, err
	}
	objects := map[Object][]int{}
	for _, version := range versions {
		prefix := v.chunkPrefix(version)
		if err := v.withBucket(ctx, version, func(ctx context.Context, stream jetstream.Stream) error {
			info, err := stream.Info(ctx, jetstream.WithSubjectFilter(prefix+schema.Token(writer)+".*.*"))
			if err != nil {
				return err
			}
			for subject := range info.State.Subjects {
				dot := strings.LastIndexByte(subject, '.')
				if index, err := strconv.Atoi(subject[dot+1:]); err == nil {
					object := Object{version, subject[len(prefix):dot]}
					objects[object] = append(objects[object], index)
				}
			}
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return objects, nil
}

// Purge removes a draft and leaves no marker, so that it can be sent again. Only the cloud may.
func (v *Store) Purge(ctx context.Context, o Object) error {
	return v.withBucket(ctx, o.Version, func(ctx context.Context, stream jetstream.Stream) error {
		return stream.Purge(ctx, jetstream.WithPurgeSubject(v.chunkPrefix(o.Version)+o.Name+".*"))
	})
}

// Discard frees the room of a copy that no pointer will name again. It puts a marker
// in each chunk's place, as a worker may. If it fails, the copy goes with its bucket.
func (v *Store) Discard(ctx context.Context, at Location) {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	bucket, err := v.Bucket(ctx, at.Version)
	for i := 0; err == nil && i < at.Blob.Chunks(); i++ {
		err = bucket.KV.Delete(ctx, at.Name+"."+strconv.Itoa(i))
	}
}
