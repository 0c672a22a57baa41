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

const (
	// inTouch lies between a cluster's heartbeat, of 1 s, and the 4 s of silence after which it elects another leader.
	inTouch = 3 * time.Second
	// lastBarrierWait is the longest gap between tries of a barrier that has never answered.
	lastBarrierWait = time.Minute
)

// Clustered reports whether the broker is one node of several.
func (l Reader) Clustered() bool { return l.Replicas > 1 || l.Conn.ConnectedClusterName() != "" }

// Info asks the leader for the stream's state.
func (l Reader) Info(ctx context.Context) (*jetstream.StreamInfo, error) {
	js, err := l.jetStream()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	var stream jetstream.Stream
	if err := flow.Retry(ctx, func(ctx context.Context) (err error) {
		stream, err = js.Stream(ctx, l.Stream)
		return err
	}); err != nil {
		return nil, err
	}
	return stream.CachedInfo(), nil
}

func (l Reader) jetStream() (jetstream.JetStream, error) {
	if l.API == "" {
		return jetstream.New(l.Conn)
	}
	return jetstream.NewWithAPIPrefix(l.Conn, l.API)
}

// CheckLeader fails if the stream's leader has not heard from a majority of late.
// Such a leader may have been replaced, so what it lacks is no sign of a loss.
func (l Reader) CheckLeader(ctx context.Context) error {
	if !l.Clustered() {
		return nil
	}
	_, err := l.lease(ctx)
	return err
}

// lease is the time until which no election can have replaced the stream's leader.
func (l Reader) lease(ctx context.Context) (time.Time, error) {
	asked := time.Now()
	info, err := l.Info(ctx)
	if err != nil {
		return asked, err
	}
	silences := []time.Duration{0} // the leader's own
	if info.Cluster != nil {
		for _, peer := range info.Cluster.Replicas {
			if !peer.Offline && peer.Active > 0 {
				silences = append(silences, peer.Active)
			}
		}
	}
	slices.Sort(silences)
	last := info.Config.Replicas / 2 // of a majority
	if last >= len(silences) || silences[last] >= inTouch {
		return asked, errNoQuorum
	}
	return asked.Add(inTouch - silences[last]), nil
}

var errNoQuorum = schema.ErrUnavailable.Withf("the broker cannot reach a majority of its cluster; check its nodes and the routes between them")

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

	leased   time.Time
	answered bool // the barrier has, and so must from now on
	probe    time.Time
	gap      time.Duration
}

// Confirm returns once a read that follows will see all that was acknowledged
// before the call. On a single broker it does nothing.
func (q *Quorum) Confirm(ctx context.Context) error {
	if !q.Stream.Clustered() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, q.Stream.Timeout)
	defer cancel()
	for pause := (flow.Backoff{}); time.Now().After(q.leased); {
		until, err := q.Stream.lease(ctx)
		if err == nil {
			q.leased = until
			break
		}
		if err != errNoQuorum || !pause.Wait(ctx) { //nolint:errorlint // errors.Is matches any of its code
			return flow.GiveUp(ctx, err)
		}
	}
	if !q.answered {
		q.try(ctx)
		return nil
	}
	err := flow.Retry(ctx, q.write)
	if errors.Is(err, schema.ErrUnavailable) && q.Stream.Conn.IsConnected() {
		return errNoQuorum
	}
	return err
}

// try leaves the lease to stand alone while the barrier has never answered, as with what release 1 set up.
func (q *Quorum) try(ctx context.Context) {
	if time.Now().Before(q.probe) {
		return
	}
	attempt, cancel := context.WithTimeout(ctx, flow.FirstAttempt)
	defer cancel()
	err := q.write(attempt)
	if q.answered = err == nil; q.answered || ctx.Err() != nil {
		return
	}
	q.gap = min(max(2*q.gap, flow.LastPause), lastBarrierWait)
	q.probe = time.Now().Add(q.gap)
	if q.gap > flow.LastAttempt {
		q.Log.Warn("no majority confirms the reads of the ledger, which rest on the leader's lease alone; upgrade the gm, and load what `ehrshare nats-config` now writes", "error", err)
	}
}

func (q *Quorum) write(ctx context.Context) error {
	js, err := q.Stream.jetStream()
	if err == nil {
		_, err = js.Publish(ctx, q.Barrier, nil, jetstream.WithRetryAttempts(0))
	}
	return err
}
