package cloudstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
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
func (v *Store) Fetch(ctx context.Context, batch int, origin Location) (at Location, data []byte, err error) {
	var tried Pointer
	var failure error
	for {
		from, err := v.Locate(ctx, batch, origin)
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
		if data, failure = v.Get(ctx, from.Location); Unreadable(failure) {
			data, failure = v.getFromLeader(ctx, from.Location)
		}
		if !Unreadable(failure) {
			return from.Location, data, failure
		}
	}
}

// IDs reads a batch's identifiers. They stand at its head, so as a rule one chunk will do. Its errors are those of Fetch.
func (v *Store) IDs(ctx context.Context, batch State) ([]string, error) {
	if ids := v.headIDs(ctx, batch); len(ids) == batch.Records {
		return ids, nil
	}
	_, data, err := v.Fetch(ctx, batch.Number, batch.Origin)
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
func (v *Store) headIDs(ctx context.Context, batch State) []string {
	at, err := v.Locate(ctx, batch.Number, batch.Origin)
	if err != nil {
		return nil
	}
	bucket, err := v.Bucket(ctx, at.Version)
	var head []byte
	for i := 0; err == nil && i < at.Blob.Chunks(); i++ {
		var chunk []byte
		if chunk, err = bucket.GetChunk(ctx, at.Name, i); head == nil {
			head = chunk
		} else {
			head = append(head, chunk...)
		}
		if stored, short := schema.ParseBatch(head); short == nil {
			return stored.IDs
		}
	}
	return nil
}

func (v *Store) getFromLeader(ctx context.Context, at Location) ([]byte, error) {
	bucket := v.bucket(at.Version)
	stream := v.reader("KV_" + bucket)
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	gone := false
	if err := flow.Retry(ctx, func(ctx context.Context) error {
		_, err := v.js.Stream(ctx, stream.Stream)
		if gone = errors.Is(err, jetstream.ErrStreamNotFound); gone {
			return nil
		}
		return err
	}); err != nil {
		return nil, err
	}
	if gone {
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
		replicas, err := v.Bucket(ctx, at.Version)
		if err != nil {
			return nil, err
		}
		replicas.Perishable = false
		return replicas.GetChunk(ctx, at.Name, index)
	})
}
