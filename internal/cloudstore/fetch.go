package cloudstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Unreadable reports whether a read found an object missing or altered. That is
// not yet damage: one replica may be at fault, or the object may have moved.
func Unreadable(err error) bool {
	return errors.Is(err, streams.ErrMissing) || errors.Is(err, streams.ErrCorrupt)
}

// Fetch reads a batch wherever it is now. Its error is Unreadable only if neither
// the leader nor any replica has a sound copy, and the batch's pointer has stood still.
func (s *Store) Fetch(ctx context.Context, batch int, origin catalog.Location) (at catalog.Location, data []byte, err error) {
	var tried Pointer
	var failure error
	for {
		from, err := s.Locate(ctx, batch, origin)
		if errors.Is(err, schema.ErrInvalid) || errors.Is(err, schema.ErrUnauthenticated) {
			return at, nil, fmt.Errorf("%w: its pointer: %v", streams.ErrCorrupt, err) //nolint:errorlint // the cause must not pass for a refusal
		}
		if err != nil {
			return at, nil, err
		}
		if failure != nil && from == tried {
			return from.Location, nil, failure
		}
		tried = from
		data, failure = s.Get(ctx, from.Location)
		if Unreadable(failure) {
			data, failure = s.getFromLeader(ctx, from.Location)
		}
		if !Unreadable(failure) {
			return from.Location, data, failure
		}
	}
}

// IDs reads a batch's identifiers. They stand at its head, so as a rule one chunk will do. Its errors are those of Fetch.
func (s *Store) IDs(ctx context.Context, batch catalog.State) ([]string, error) {
	if ids := s.headIDs(ctx, batch); len(ids) == batch.Records {
		return ids, nil
	}
	_, data, err := s.Fetch(ctx, batch.Number, batch.Origin)
	if err != nil {
		return nil, err
	}
	stored, err := schema.ParseBatch(data)
	if err != nil || len(stored.IDs) != batch.Records {
		return nil, fmt.Errorf("%w: its identifiers are not those of its records", streams.ErrCorrupt)
	}
	return stored.IDs, nil
}

// headIDs is only a short cut, so on any trouble it returns nil.
func (s *Store) headIDs(ctx context.Context, batch catalog.State) []string {
	at, err := s.Locate(ctx, batch.Number, batch.Origin)
	if err != nil {
		return nil
	}
	var head []byte
	for i := range at.Blob.Chunks() {
		chunk, err := s.GetChunk(ctx, at.Object(), i)
		if err != nil {
			return nil
		}
		if head == nil {
			head = chunk // the usual case needs no copy
		} else {
			head = append(head, chunk...)
		}
		if stored, err := schema.ParseBatch(head); err == nil {
			return stored.IDs
		}
	}
	return nil
}

// getFromLeader is Get for an object that some replica has failed to give.
func (s *Store) getFromLeader(ctx context.Context, at catalog.Location) ([]byte, error) {
	bucket := s.bucketName(at.Version)
	stream := s.reader("KV_" + bucket)
	ctx, cancel := s.node.WithTimeout(ctx)
	defer cancel()
	exists := false
	err := s.withBucketStream(ctx, at.Version, func(context.Context, jetstream.Stream) error {
		exists = true
		return nil
	})
	if err != nil {
		return nil, err
	}
	if !exists {
		return nil, fmt.Errorf("%w: there is no bucket %s", streams.ErrMissing, bucket)
	}
	return streams.Gather(ctx, at.Blob, func(ctx context.Context, index int) ([]byte, error) {
		key := at.Name + "." + strconv.Itoa(index)
		chunk, err := stream.Last(ctx, "$KV."+bucket+"."+key)
		if chunk != nil {
			return chunk.Data, nil
		}
		if err == nil {
			err = stream.CheckLeader(ctx)
		}
		if err != nil {
			return nil, err
		}
		if !stream.Clustered() {
			return nil, fmt.Errorf("%w: %s in %s", streams.ErrMissing, key, bucket)
		}
		// The gap may be in the leader's own copy, and a replica that has just started answers late.
		replicas, err := s.Bucket(ctx, at.Version)
		if err != nil {
			return nil, err
		}
		replicas.Perishable = false
		return replicas.GetChunk(ctx, at.Name, index)
	})
}
