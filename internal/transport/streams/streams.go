// Package streams is how agents use JetStream: ordered reads, one consumer loop, and large objects in chunks.
package streams

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

// ignore returns nil in place of one expected error, so that flow.Retry takes it for an answer.
func ignore(err, answer error) error {
	if errors.Is(err, answer) {
		return nil
	}
	return err
}

// Listen notifies wake of each message on a subject, until stop is called.
func Listen(nc *nats.Conn, subject string, wake flow.Signal) (stop func(), err error) {
	sub, err := nc.Subscribe(subject, func(*nats.Msg) { wake.Notify() })
	if err != nil {
		return nil, err
	}
	return func() { _ = sub.Unsubscribe() }, nil
}

// Ensure makes a stream if it is missing. One that exists keeps its
// settings, so that an administrator can tune them.
func Ensure(ctx context.Context, js jetstream.JetStream, cfg jetstream.StreamConfig) (stream jetstream.Stream, err error) {
	err = flow.Retry(ctx, func(ctx context.Context) (err error) {
		stream, err = js.Stream(ctx, cfg.Name)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			stream, err = js.CreateStream(ctx, cfg)
		}
		return err
	})
	return stream, err
}

// EnsureBucket makes a key-value bucket if it is missing.
func EnsureBucket(ctx context.Context, js jetstream.JetStream, cfg jetstream.KeyValueConfig) (kv jetstream.KeyValue, err error) {
	err = flow.Retry(ctx, func(ctx context.Context) (err error) {
		kv, err = js.KeyValue(ctx, cfg.Bucket)
		if errors.Is(err, jetstream.ErrBucketNotFound) {
			kv, err = js.CreateKeyValue(ctx, cfg)
		}
		return err
	})
	return kv, err
}

// Conflict reports whether a conditional write lost to another write. On a
// cluster that may be its own earlier attempt, so read before concluding anything.
func Conflict(err error) bool {
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (api.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence ||
		api.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequenceConstant)
}
