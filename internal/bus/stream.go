package bus

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/schema"
)

// Log reads a stream in order, with no consumer. The streams that it is used on
// forbid direct gets, so every answer comes from the stream's leader: a reader
// that finds nothing more has seen every acknowledged message.
type Log struct {
	js     jetstream.JetStream
	name   string
	absent error
	stream atomic.Pointer[jetstream.Stream]
}

// NewLog returns a reader of the named stream, which the agent maker creates.
func NewLog(js jetstream.JetStream, name string, maker schema.Role) *Log {
	return &Log{js: js, name: name, absent: schema.ErrUnavailable.Withf(
		"the broker has no stream %s; start the %s, which makes it, or check that this is the right broker", name, maker)}
}

// read binds the stream on first use, and retries try on it.
func (l *Log) read(ctx context.Context, try func(context.Context, jetstream.Stream) error) error {
	absent := false
	err := Retry(ctx, func(ctx context.Context) (err error) {
		defer func() { absent = errors.Is(err, jetstream.ErrStreamNotFound) || absent && ctx.Err() != nil }()
		if l.stream.Load() == nil {
			stream, err := l.js.Stream(ctx, l.name)
			if err != nil {
				return err
			}
			l.stream.Store(&stream)
		}
		return try(ctx, *l.stream.Load())
	})
	if err != nil && absent {
		return GiveUp(ctx, l.absent)
	}
	return err
}

// Next returns the first message after a position that matches filter, or nil if there is none yet.
func (l *Log) Next(ctx context.Context, after uint64, filter string) (msg *jetstream.RawStreamMsg, err error) {
	err = l.read(ctx, func(ctx context.Context, stream jetstream.Stream) (err error) {
		msg, err = stream.GetMsg(ctx, after+1, jetstream.WithGetMsgSubject(filter))
		return ignore(err, jetstream.ErrMsgNotFound)
	})
	return msg, err
}

// End is the position of the last message that matches filter, or 0.
func (l *Log) End(ctx context.Context, filter string) (position uint64, err error) {
	err = l.read(ctx, func(ctx context.Context, stream jetstream.Stream) error {
		msg, err := stream.GetLastMsgForSubject(ctx, filter)
		if err == nil {
			position = msg.Sequence
		}
		return ignore(err, jetstream.ErrMsgNotFound)
	})
	return position, err
}

// ignore drops an error that is a definite answer.
func ignore(err, answer error) error {
	if errors.Is(err, answer) {
		return nil
	}
	return err
}

// Listen rings the bell for each message on a subject, until stop is called.
func Listen(nc *nats.Conn, subject string, bell Bell) (stop func(), err error) {
	sub, err := nc.Subscribe(subject, func(*nats.Msg) { bell.Ring() })
	if err != nil {
		return nil, err
	}
	return func() { _ = sub.Unsubscribe() }, nil
}

// EnsureStream makes a stream if it is missing. One that exists keeps its
// settings, so that an administrator can tune them.
func EnsureStream(ctx context.Context, js jetstream.JetStream, cfg jetstream.StreamConfig) (stream jetstream.Stream, err error) {
	err = Retry(ctx, func(ctx context.Context) (err error) {
		if stream, err = js.Stream(ctx, cfg.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
			stream, err = js.CreateStream(ctx, cfg)
		}
		return err
	})
	return stream, err
}

// EnsureBucket makes a key-value bucket if it is missing.
func EnsureBucket(ctx context.Context, js jetstream.JetStream, cfg jetstream.KeyValueConfig) (kv jetstream.KeyValue, err error) {
	err = Retry(ctx, func(ctx context.Context) (err error) {
		if kv, err = js.KeyValue(ctx, cfg.Bucket); errors.Is(err, jetstream.ErrBucketNotFound) {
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
