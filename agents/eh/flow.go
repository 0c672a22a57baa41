package eh

import (
	"context"
	"iter"
	"time"

	"github.com/ehrshare/ehrshare/internal/transport/flow"
)

// This file keeps an upload's parts moving: they are sent side by side, and committed in order.

// batchesInFlight overlaps one batch's encryption with another's transfer, and bounds memory.
const batchesInFlight = 2

// A commit is put off for a moment, to spare the broker's memory. It has the cloud read the
// batch back, and nats-server keeps a block of its store in memory for ten seconds if the
// block is read before it is full. So a commit waits until one of these limits is reached.
const (
	brokerBlock     = 4 << 20                // bytes sent behind it, which have then filled its last block
	longestLag      = 250 * time.Millisecond // since it was sent; a slow upload fills few blocks anyway
	mostPartsBehind = 8                      // the cloud allows a holder only so many drafts
)

// store sends and commits all the parts. It reads them on the caller's goroutine, and commits them on another.
func (u *upload) store(ctx context.Context, parts iter.Seq2[*part, error], outcome *Outcome) (err error) {
	sending, stopSending := context.WithCancel(ctx)
	defer stopSending()
	sent := make(chan *part)
	committed := make(chan error, 1)
	go func() {
		defer stopSending()
		committed <- u.commitInOrder(ctx, sent, outcome)
	}()
	// Deferred, so that the commits also end if the caller's records panic.
	defer func() {
		close(sent)
		// A failed commit stops the sending, so it is the error to report.
		if failed := <-committed; failed != nil {
			err = failed
		}
	}()
	return u.sendAll(sending, parts, sent)
}

// sendAll sends the parts side by side, and hands them on in order.
func (u *upload) sendAll(ctx context.Context, parts iter.Seq2[*part, error], sent chan<- *part) error {
	send := func(ctx context.Context, p *part) (*part, error) { return p, u.send(ctx, p) }
	for p, err := range flow.Pipeline(ctx, batchesInFlight, parts, send) {
		if err != nil {
			return err
		}
		select {
		case sent <- p:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// commitInOrder commits each part that has been sent when its wait is over. Once sent is closed, none waits.
func (u *upload) commitInOrder(ctx context.Context, sent <-chan *part, outcome *Outcome) error {
	var queue []*part
	moreToCome := true
	for moreToCome || len(queue) > 0 {
		if moreToCome && !due(queue) {
			select {
			case p, open := <-sent:
				moreToCome = open
				if open {
					queue = append(queue, p)
				}
				continue
			case <-overdue(queue):
			}
		}
		if err := u.commitAndCount(ctx, queue[0], outcome); err != nil {
			return err
		}
		queue[0] = nil // frees its rows
		queue = queue[1:]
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

// overdue fires when the first part has waited for longestLag, and never for an empty queue.
func overdue(queue []*part) <-chan time.Time {
	if len(queue) == 0 {
		return nil
	}
	return time.After(time.Until(queue[0].sentAt.Add(longestLag)))
}

// commitAndCount commits a part unless an earlier call has stored it, and adds it to the outcome.
func (u *upload) commitAndCount(ctx context.Context, p *part, outcome *Outcome) error {
	if p.isStored() {
		outcome.Repeated += p.storedRecords()
	} else if err := u.commit(ctx, p); err != nil {
		return err
	}
	u.keepLeftOut(p)
	return outcome.add(p)
}
