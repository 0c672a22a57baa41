package cloudstore

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

const (
	workersConsumer = "workers"
	// purgersConsumer takes its place once a record has been erased. A worker of release 1,
	// which would keep the record, does not know that name.
	purgersConsumer = "purgers"
	enqueuesAtOnce  = 8
)

// Outcome is a worker's word on a job. It only tells the cloud which pointer to
// read next: losing one delays completion, and cannot make it come early.
type Outcome struct {
	Batch    int    `json:"batch"`
	Target   uint64 `json:"target"`
	Attempts int    `json:"attempts"`
	Problem  string `json:"problem,omitempty"`
}

func (v *Store) queueStream() string { return v.node.Namespace.Resource("jobs") }

// SetPurging says whether the queue is only for workers that can purge, from its next repair or refill on.
func (v *Store) SetPurging(purging bool) { v.purging.Store(purging) }

// provisionQueue makes whatever of the queue is missing.
func (v *Store) provisionQueue(ctx context.Context) (jetstream.Stream, jetstream.Consumer, error) {
	stream, err := streams.Ensure(ctx, v.js, jetstream.StreamConfig{
		Name: v.queueStream(), Description: "One job for each batch to re-encrypt",
		Subjects: []string{v.subject(kindJob)}, Retention: jetstream.WorkQueuePolicy, Replicas: v.node.Folder.Broker.Replicas,
	})
	if err != nil {
		return nil, nil, err
	}
	name, other := workersConsumer, purgersConsumer
	if v.purging.Load() {
		name, other = other, name
	}
	consumer, err := streams.FindConsumer(ctx, v.js, v.queueStream(), name)
	if consumer != nil || err != nil {
		return stream, consumer, err
	}
	// A work queue has room for one consumer.
	if err := streams.DeleteConsumer(ctx, v.js, v.queueStream(), other); err != nil {
		return nil, nil, err
	}
	// There is no limit on deliveries: a batch that is given up on would keep its old ciphertext for ever.
	consumer, err = streams.EnsureConsumer(ctx, v.js, v.queueStream(), jetstream.ConsumerConfig{
		Durable: name, AckPolicy: jetstream.AckExplicitPolicy, AckWait: streams.AckWait, MaxDeliver: -1,
	})
	return stream, consumer, err
}

// RepairQueue makes the queue work again if any of it is lost, and reports
// whether it has jobs that no worker has finished.
func (v *Store) RepairQueue(ctx context.Context) (busy bool, err error) {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	stream, consumer, err := v.provisionQueue(ctx)
	if err != nil {
		return false, err
	}
	if info := consumer.CachedInfo(); info.NumPending > 0 || info.NumAckPending > 0 || stream.CachedInfo().State.Msgs == 0 {
		return stream.CachedInfo().State.Msgs > 0, nil
	}
	// A consumer that has outlived its stream's tail passes over new jobs. If the
	// last job has only just been finished instead, a new consumer does no harm.
	if err := stream.DeleteConsumer(ctx, consumer.CachedInfo().Name); err != nil {
		return false, err
	}
	_, _, err = v.provisionQueue(ctx)
	return true, err
}

func (v *Store) emptyQueue(ctx context.Context) error {
	ctx, cancel := v.node.WithTimeout(ctx)
	defer cancel()
	stream, _, err := v.provisionQueue(ctx)
	if err != nil || stream.CachedInfo().State.Msgs == 0 {
		return err
	}
	return flow.Retry(ctx, func(ctx context.Context) error { return stream.Purge(ctx) })
}

// ReplaceJobs empties the queue and fills it with jobs.
func (v *Store) ReplaceJobs(ctx context.Context, jobs []Job) error {
	if err := v.emptyQueue(ctx); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(enqueuesAtOnce)
	for _, job := range jobs {
		group.Go(func() error {
			data, err := sign(v, signedFor(v.subject(kindJob), job.Erased.Len() > 0), kindJob, job)
			if err != nil {
				return err
			}
			ctx, cancel := v.node.WithTimeout(ctx)
			defer cancel()
			return flow.Retry(ctx, func(ctx context.Context) error {
				_, err := v.js.Publish(ctx, v.subject(kindJob), data)
				return err
			})
		})
	}
	return group.Wait()
}

// Work takes jobs from the queue, one at a time, until ctx ends, and tells how each went.
func (v *Store) Work(ctx context.Context, do func(context.Context, Job) error, tell func(Outcome)) error {
	for {
		// The cloud has another consumer in the place of one that is gone.
		if err := v.work(ctx, do, tell); !errors.Is(err, streams.ErrConsumerGone) {
			return err
		}
	}
}

func (v *Store) work(ctx context.Context, do func(context.Context, Job) error, tell func(Outcome)) error {
	bind, cancel := v.node.WithTimeout(ctx)
	consumer, err := streams.FindConsumer(bind, v.js, v.queueStream(), workersConsumer)
	if consumer == nil && err == nil {
		consumer, err = streams.FindConsumer(bind, v.js, v.queueStream(), purgersConsumer)
	}
	cancel()
	if err != nil {
		return err
	}
	if consumer == nil {
		return errors.New("the broker has no job queue; start the cloud, which makes it")
	}
	return streams.Consume(ctx, consumer, 1, func(ctx context.Context, msg jetstream.Msg) error {
		job, err := open[Job](ctx, v, msg.Subject(), msg.Data(), schema.RoleCloud)
		if err != nil {
			// The cloud queues a job again for any batch that is still behind.
			v.node.Log.Error("dropped a job that the cloud did not sign", "error", err)
			return nil
		}
		outcome := Outcome{Batch: job.Batch, Target: job.Target, Attempts: streams.Deliveries(msg)}
		err = do(ctx, job)
		if ctx.Err() != nil {
			return err
		} else if err != nil {
			outcome.Problem = err.Error()
			v.node.Log.Warn("cannot re-encrypt a batch", "batch", job.Batch, "attempt", outcome.Attempts, "error", err)
		}
		tell(outcome)
		return err
	})
}

// Tell sends an outcome to the cloud, from a worker in another process.
func (v *Store) Tell(outcome Outcome) {
	if data, err := sign(v, v.subject(kindOutcome), kindOutcome, outcome); err == nil {
		_ = v.node.Conn.Publish(v.subject(kindOutcome), data)
	}
}

// Outcomes passes on each worker's word until the connection closes.
func (v *Store) Outcomes(ctx context.Context, hear func(Outcome)) error {
	_, err := v.node.Conn.Subscribe(v.subject(kindOutcome), func(msg *nats.Msg) {
		if outcome, err := open[Outcome](ctx, v, msg.Subject, msg.Data, schema.RoleWorker); err == nil {
			hear(outcome)
		}
	})
	return err
}
