package streams

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// leaseTime is how long a leader is trusted after it has heard from a majority. It lies between
// a cluster's heartbeat, of 1 s, and the 4 s of silence after which it elects another leader.
const leaseTime = 3 * time.Second

// Clustered reports whether the broker is one node of several.
func (r Reader) Clustered() bool { return r.Replicas > 1 || r.Conn.ConnectedClusterName() != "" }

// Info asks the leader for the stream's state.
func (r Reader) Info(ctx context.Context) (*jetstream.StreamInfo, error) {
	js, err := r.jetStream()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	var stream jetstream.Stream
	err = flow.Retry(ctx, func(ctx context.Context) (err error) {
		stream, err = js.Stream(ctx, r.Stream)
		return err
	})
	if err != nil {
		return nil, err
	}
	return stream.CachedInfo(), nil
}

func (r Reader) jetStream() (jetstream.JetStream, error) {
	if r.API == "" {
		return jetstream.New(r.Conn)
	}
	return jetstream.NewWithAPIPrefix(r.Conn, r.API)
}

// CheckLeader fails if the stream's leader has not heard from a majority of late.
// Such a leader may have been replaced, so what it lacks is no sign of a loss.
func (r Reader) CheckLeader(ctx context.Context) error {
	if !r.Clustered() {
		return nil
	}
	_, err := r.lease(ctx)
	return err
}

// lease is the time until which no election can have replaced the stream's leader.
func (r Reader) lease(ctx context.Context) (time.Time, error) {
	asked := time.Now()
	info, err := r.Info(ctx)
	if err != nil {
		return asked, err
	}
	// silences has the time since the leader heard from each node, itself included.
	silences := []time.Duration{0}
	if info.Cluster != nil {
		for _, peer := range info.Cluster.Replicas {
			if !peer.Offline && peer.Active > 0 {
				silences = append(silences, peer.Active)
			}
		}
	}
	slices.Sort(silences)
	last := info.Config.Replicas / 2 // the place of the node that completes a majority
	if last >= len(silences) || silences[last] >= leaseTime {
		return asked, errNoQuorum
	}
	return asked.Add(leaseTime - silences[last]), nil
}

var errNoQuorum = schema.ErrUnavailable.Withf("the broker cannot reach a majority of its cluster; check its nodes and the routes between them, and that they have room under max_file_store")

// Quorum keeps a reader from trusting a leader that is cut off from its cluster,
// and may have been replaced. It is for one goroutine at a time.
//
// NATS has no read that needs a majority, so Confirm writes to a stream that keeps
// one empty message. That stream may live on other nodes, or be closed to this
// party, so the leader of the one that is read must also hold a lease.
type Quorum struct {
	Stream  Reader
	Barrier string // the subject to write to
	Log     *slog.Logger

	leasedUntil time.Time
	search      barrierSearch
}

// Confirm returns once a read that follows will see all that was acknowledged
// before the call. On a single broker it does nothing.
func (q *Quorum) Confirm(ctx context.Context) error {
	if !q.Stream.Clustered() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, q.Stream.Timeout)
	defer cancel()
	if err := q.renewLease(ctx); err != nil {
		return err
	}
	if !q.search.found {
		q.lookForBarrier(ctx)
		return nil
	}
	err := flow.Retry(ctx, q.writeBarrier)
	if errors.Is(err, schema.ErrUnavailable) && q.Stream.Conn.IsConnected() {
		return errNoQuorum
	}
	return err
}

// renewLease waits until the stream's leader holds a lease, unless the last one still runs.
func (q *Quorum) renewLease(ctx context.Context) error {
	if !time.Now().After(q.leasedUntil) {
		return nil
	}
	var pause flow.Backoff
	began := time.Now()
	for {
		until, err := q.Stream.lease(ctx)
		if err == nil {
			q.leasedUntil = until
			return nil
		}
		if full := flow.Diagnose(ctx, time.Since(began)); full != nil {
			return full
		}
		if err != errNoQuorum || !pause.Wait(ctx) { //nolint:errorlint // errors.Is would match every error with its code
			return flow.GiveUp(ctx, err)
		}
	}
}

func (q *Quorum) writeBarrier(ctx context.Context) error {
	js, err := q.Stream.jetStream()
	if err != nil {
		return err
	}
	_, err = js.Publish(ctx, q.Barrier, nil, jetstream.WithRetryAttempts(0))
	return err
}
