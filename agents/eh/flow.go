package eh

import (
	"context"
	"iter"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// This file keeps an upload's parts moving: they are sent side by side, and committed in order.

const (
	// batchesInFlight overlaps one batch's encryption with another's transfer, and bounds memory.
	batchesInFlight = 2

	// A commit has the cloud read its batch back, and nats-server holds on to a block of its store for ten
	// seconds if that is read before it is full. So a commit waits until a block's worth has been sent behind it.
	brokerBlock = 4 << 20
	// It waits no longer than this, as a slow upload fills few blocks, and for no more parts than the cloud allows drafts.
	longestLag, mostPartsBehind = 250 * time.Millisecond, 8
)

// run reads the parts on the caller's goroutine, and commits them on another.
func (t *transfer) run(ctx context.Context, parts iter.Seq2[*part, error], outcome *Outcome) (err error) {
	sending, stop := context.WithCancel(ctx)
	defer stop()
	sent, committed := make(chan *part), make(chan error, 1)
	go func() {
		defer stop()
		committed <- t.commitInTurn(ctx, sent, outcome)
	}()
	defer func() {
		close(sent)
		if failed := <-committed; failed != nil {
			err = failed
		}
	}()
	for p, err := range flow.Pipeline(sending, batchesInFlight, parts, t.send) {
		if err != nil {
			return err
		}
		select {
		case sent <- p:
		case <-sending.Done():
			return sending.Err()
		}
	}
	return nil
}

func (t *transfer) commitInTurn(ctx context.Context, sent <-chan *part, outcome *Outcome) error {
	var queue []*part
	for open := true; open || len(queue) > 0; {
		var overdue <-chan time.Time
		if len(queue) > 0 {
			overdue = time.After(time.Until(queue[0].sent.Add(longestLag)))
		}
		if open && !due(queue) {
			select {
			case p, more := <-sent:
				if open = more; more {
					queue = append(queue, p)
				}
				continue
			case <-overdue:
			}
		}
		if err := t.settle(ctx, queue[0], outcome); err != nil {
			return err
		}
		queue[0], queue = nil, queue[1:]
	}
	return nil
}

// due reports whether enough has been sent behind the first part.
func due(queue []*part) bool {
	var behind int64
	for i := 1; i < len(queue); i++ {
		behind += queue[i].request.Blob.Size
	}
	return behind >= brokerBlock || len(queue) > mostPartsBehind
}

// settle commits a part unless the cloud has it, and counts it.
func (t *transfer) settle(ctx context.Context, p *part, outcome *Outcome) error {
	if p.stored.Batch != 0 {
		outcome.Repeated += int64(len(p.ids) - p.stored.Withdrawn)
	} else if err := t.commit(ctx, p); err != nil {
		return err
	}
	if p.stored.Fingerprint != p.request.Fingerprint {
		return schema.ErrConflict.Withf("an earlier upload of this name has other records, from record %d on; give this one a new name", outcome.Records+outcome.Withdrawn+1)
	}
	if outcome.Batches > 0 && p.stored.Upload != outcome.Upload && outcome.Upload != 0 {
		return schema.ErrConflict.Withf("the upload was erased and begun again while this call ran; repeat the call")
	}
	outcome.Upload = p.stored.Upload
	outcome.Batches++
	outcome.Records += int64(len(p.ids) - p.stored.Withdrawn)
	outcome.Withdrawn += int64(p.stored.Withdrawn)
	return nil
}
