package streams

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// AckWait is how long a message waits for a consumer that has died. It can be
// short because a live one keeps saying that it is at work.
const AckWait = 2 * time.Second

// pullWait bounds the delay when a pull request dies with its broker.
const pullWait = 3 * time.Second

// ErrStop ends Consume when a handler's error wraps it.
var ErrStop = errors.New("stop consuming")

// ErrConsumerGone ends Consume when the broker has lost the consumer, or someone has removed it.
var ErrConsumerGone = schema.ErrNotFound.Withf("the broker no longer has the consumer, and with it the position; subscribe again, which makes a new one")

// Consume is the one loop behind every durable consumer. It acknowledges a
// message once handle has returned nil, so handle stores and publishes first.
// After an error the message comes again, later each time. It returns when ctx
// ends, the connection closes, the consumer is gone or handle returns ErrStop.
func Consume(ctx context.Context, consumer jetstream.Consumer, batch int, handle func(context.Context, jetstream.Msg) error) error {
	for ctx.Err() == nil {
		if err := pull(ctx, consumer, batch, handle); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// FindConsumer returns a durable consumer, or nil if the stream has none of that name.
func FindConsumer(ctx context.Context, js jetstream.JetStream, stream, name string) (consumer jetstream.Consumer, err error) {
	err = flow.Retry(ctx, func(ctx context.Context) (err error) {
		consumer, err = js.Consumer(ctx, stream, name)
		return ignore(err, jetstream.ErrConsumerNotFound)
	})
	return consumer, err
}

// EnsureConsumer makes a durable consumer if it is missing.
func EnsureConsumer(ctx context.Context, js jetstream.JetStream, stream string, cfg jetstream.ConsumerConfig) (consumer jetstream.Consumer, err error) {
	err = flow.Retry(ctx, func(ctx context.Context) (err error) {
		consumer, err = js.Consumer(ctx, stream, cfg.Durable)
		if errors.Is(err, jetstream.ErrConsumerNotFound) {
			consumer, err = js.CreateConsumer(ctx, stream, cfg)
		}
		return err
	})
	return consumer, err
}

// DeleteConsumer removes a durable consumer, if it is there.
func DeleteConsumer(ctx context.Context, js jetstream.JetStream, stream, name string) error {
	return flow.Retry(ctx, func(ctx context.Context) error {
		return ignore(js.DeleteConsumer(ctx, stream, name), jetstream.ErrConsumerNotFound)
	})
}

// pull fetches and handles up to batch messages. It returns an error only if Consume has to end.
func pull(ctx context.Context, consumer jetstream.Consumer, batch int, handle func(context.Context, jetstream.Msg) error) error {
	wait, cancel := context.WithTimeout(ctx, pullWait)
	defer cancel()
	msgs, err := consumer.Fetch(batch, jetstream.FetchContext(wait))
	if errors.Is(err, nats.ErrConnectionClosed) {
		return err
	}
	if err == nil {
		for msg := range msgs.Messages() {
			if err := handleOne(ctx, msg, handle); errors.Is(err, ErrStop) {
				return err
			}
		}
		err = msgs.Error()
	}
	if err == nil || ctx.Err() != nil {
		return nil
	}
	// Across accounts, a pull on a consumer that is gone meets only silence.
	ask, cancel := flow.WithAttempt(ctx, flow.FirstAttempt)
	defer cancel()
	if _, err := consumer.Info(ask); errors.Is(err, jetstream.ErrConsumerNotFound) {
		return ErrConsumerGone
	}
	if wait.Err() == nil {
		flow.Sleep(ctx, flow.LastPause) // the broker is away, or is choosing a leader
	}
	return nil
}

// handleOne runs handle, and tells the broker how it went. If that word is lost the
// message only comes again, so errors in sending it are dropped.
func handleOne(ctx context.Context, msg jetstream.Msg, handle func(context.Context, jetstream.Msg) error) error {
	stop := reportInProgress(msg)
	defer stop()
	err := handle(ctx, msg)
	switch {
	case err == nil:
		_ = msg.Ack()
	case ctx.Err() != nil || errors.Is(err, ErrStop):
		_ = msg.Nak()
	default:
		_ = msg.NakWithDelay(100 * time.Millisecond << min(Deliveries(msg), 7))
	}
	return err
}

// reportInProgress keeps the broker from delivering a message again while it is being handled, until stop is called.
func reportInProgress(msg jetstream.Msg) (stop func()) {
	done := make(chan struct{})
	slow := time.AfterFunc(AckWait/4, func() {
		for {
			_ = msg.InProgress()
			select {
			case <-done:
				return
			case <-time.After(AckWait / 4):
			}
		}
	})
	return func() {
		slow.Stop()
		close(done)
	}
}

// Deliveries counts how often a message has come, this time included.
func Deliveries(msg jetstream.Msg) int {
	meta, err := msg.Metadata()
	if err != nil {
		return 1
	}
	return int(meta.NumDelivered)
}
