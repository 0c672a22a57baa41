package cloudstore

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// enqueuesAtOnce hides the round trips of filling the queue.
const enqueuesAtOnce = 8

// Outcome is a worker's report on a job. It only tells the cloud which pointer to
// read next: losing one delays completion, and cannot make it come early.
type Outcome struct {
	Batch    int    `json:"batch"`
	Target   uint64 `json:"target"`
	Attempts int    `json:"attempts"`
	Problem  string `json:"problem,omitempty"`
}

func (s *Store) queueStream() string { return s.node.Namespace.Resource("jobs") }

// provisionQueue makes whatever of the queue is missing.
func (s *Store) provisionQueue(ctx context.Context) (jetstream.Stream, jetstream.Consumer, error) {
	stream, err := streams.Ensure(ctx, s.js, jetstream.StreamConfig{
		Name: s.queueStream(), Description: "One job for each batch to re-encrypt",
		Subjects: []string{s.subject(kindJob)}, Retention: jetstream.WorkQueuePolicy, Replicas: s.node.Folder.Broker.Replicas,
	})
	if err != nil {
		return nil, nil, err
	}
	name, other := s.consumerNames()
	consumer, err := streams.FindConsumer(ctx, s.js, s.queueStream(), name)
	if consumer != nil || err != nil {
		return stream, consumer, err
	}
	// A work queue has room for one consumer.
	if err := streams.DeleteConsumer(ctx, s.js, s.queueStream(), other); err != nil {
		return nil, nil, err
	}
	// There is no limit on deliveries: a batch that is given up on would keep its old ciphertext for ever.
	consumer, err = streams.EnsureConsumer(ctx, s.js, s.queueStream(), jetstream.ConsumerConfig{
		Durable: name, AckPolicy: jetstream.AckExplicitPolicy, AckWait: streams.AckWait, MaxDeliver: -1,
	})
	return stream, consumer, err
}

// RepairQueue makes the queue work again if any of it is lost, and reports
// whether it has jobs that no worker has finished.
func (s *Store) RepairQueue(ctx context.Context) (busy bool, err error) {
	ctx, cancel := s.node.WithTimeout(ctx)
	defer cancel()
	stream, consumer, err := s.provisionQueue(ctx)
	if err != nil {
		return false, err
	}
	info := consumer.CachedInfo()
	if stream.CachedInfo().State.Msgs == 0 {
		return false, nil
	}
	if info.NumPending > 0 || info.NumAckPending > 0 {
		return true, nil
	}
	// A consumer that has outlived its stream's tail passes over new jobs. If the
	// last job has only just been finished instead, a new consumer does no harm.
	if err := stream.DeleteConsumer(ctx, info.Name); err != nil {
		return false, err
	}
	_, _, err = s.provisionQueue(ctx)
	return true, err
}

func (s *Store) emptyQueue(ctx context.Context) error {
	ctx, cancel := s.node.WithTimeout(ctx)
	defer cancel()
	stream, _, err := s.provisionQueue(ctx)
	if err != nil || stream.CachedInfo().State.Msgs == 0 {
		return err
	}
	return flow.Retry(ctx, func(ctx context.Context) error { return stream.Purge(ctx) })
}

// ReplaceJobs empties the queue and fills it with jobs.
func (s *Store) ReplaceJobs(ctx context.Context, jobs []catalog.Job) error {
	if err := s.emptyQueue(ctx); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(enqueuesAtOnce)
	for _, job := range jobs {
		group.Go(func() error {
			data, err := sign(s, signedSubject(s.subject(kindJob), job.Restricts()), kindJob, job)
			if err != nil {
				return err
			}
			return s.retry(ctx, func(ctx context.Context) error {
				_, err := s.js.Publish(ctx, s.subject(kindJob), data)
				return err
			})
		})
	}
	return group.Wait()
}

// Work takes jobs from the queue, one at a time, until ctx ends, and tells how each went.
func (s *Store) Work(ctx context.Context, do func(context.Context, catalog.Job) error, tell func(Outcome)) error {
	for {
		// If the consumer is gone, the cloud makes another.
		if err := s.work(ctx, do, tell); !errors.Is(err, streams.ErrConsumerGone) {
			return err
		}
	}
}

// work is Work for as long as one consumer lasts.
func (s *Store) work(ctx context.Context, do func(context.Context, catalog.Job) error, tell func(Outcome)) error {
	bind, cancel := s.node.WithTimeout(ctx)
	consumer, err := streams.FindConsumer(bind, s.js, s.queueStream(), workersConsumer)
	if consumer == nil && err == nil {
		consumer, err = streams.FindConsumer(bind, s.js, s.queueStream(), purgersConsumer)
	}
	cancel()
	if err != nil {
		return err
	}
	if consumer == nil {
		return errors.New("the broker has no job queue yet; the cloud makes it, so check that the cloud is running")
	}
	return streams.Consume(ctx, consumer, 1, func(ctx context.Context, msg jetstream.Msg) error {
		job, err := open[catalog.Job](ctx, s, msg.Subject(), msg.Data(), schema.RoleCloud)
		if err != nil {
			// The cloud queues a job again for any batch that is still behind.
			s.node.Log.Error("dropped a job that the cloud did not sign", "error", err)
			return nil
		}
		outcome := Outcome{Batch: job.Batch, Target: job.Target, Attempts: streams.Deliveries(msg)}
		err = do(ctx, job)
		if ctx.Err() != nil {
			return err
		}
		if err != nil {
			outcome.Problem = err.Error()
			s.node.Log.Warn("cannot re-encrypt a batch", "batch", job.Batch, "attempt", outcome.Attempts, "error", err)
		}
		tell(outcome)
		return err
	})
}

// Tell sends an outcome to the cloud, from a worker in another process.
func (s *Store) Tell(outcome Outcome) {
	if data, err := sign(s, s.subject(kindOutcome), kindOutcome, outcome); err == nil {
		_ = s.node.Conn.Publish(s.subject(kindOutcome), data)
	}
}

// Outcomes passes on each worker's report until the connection closes.
func (s *Store) Outcomes(ctx context.Context, hear func(Outcome)) error {
	_, err := s.node.Conn.Subscribe(s.subject(kindOutcome), func(msg *nats.Msg) {
		if outcome, err := open[Outcome](ctx, s, msg.Subject, msg.Data, schema.RoleWorker); err == nil {
			hear(outcome)
		}
	})
	return err
}
