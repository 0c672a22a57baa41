package party

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// Signed is a message that is ready to send.
type Signed struct {
	Subject string `json:"subject"`
	ID      string `json:"id"` // for the stream's de-duplication; may be empty
	Data    []byte `json:"data"`
}

// Header starts a message from this party.
func (n *Node) Header(subject string, kind schema.Kind) schema.Header {
	return schema.Header{Subject: subject, Kind: kind, Sender: n.Identity.Name, Time: time.Now().UnixMilli()}
}

// SignEvent prepares an event. Signing the same event again gives it the same ID, so
// the stream and its readers drop the repeat. occasion tells apart events that have the
// same payload and are no repeats. after is the ledger's head for an entry, and otherwise nil.
func (n *Node) SignEvent(event schema.Event, occasion string, after *ledger.Link) (Signed, error) {
	header := n.Header(n.Namespace.EventSubject(n.Identity.Role, event), event.Kind())
	payload, err := schema.Marshal(event)
	if err != nil {
		return Signed{}, err
	}
	header.ID = eventID(payload, header.Subject, occasion)
	if after != nil {
		header.Entry = after.Number + 1
		header.Previous = after.Hash
		header.Required = requiredEntry(event.Kind())
	}
	data, err := schema.Sign(n.Identity.Signer(), header, event)
	if err != nil {
		return Signed{}, err
	}
	// An event that could be stored but never sent or read would block all that follow it.
	_, _, unreadable := n.Deployment.OpenEvent(header.Subject, data)
	limit := min(schema.MaxEvent, streams.MaxChunk(n.Conn))
	if unreadable != nil || int64(len(data)) > limit {
		return Signed{}, schema.ErrLimit.Withf("the %s event would be too large, at %d bytes; split the change into smaller ones", event.Kind(), len(data))
	}
	return Signed{Subject: header.Subject, ID: header.ID, Data: data}, nil
}

func eventID(payload []byte, subject, occasion string) string {
	sum := sha256.Sum256(slices.Concat(payload, []byte(subject+" "+occasion)))
	return hex.EncodeToString(sum[:16])
}

// Send returns once the event stream has the message.
func (n *Node) Send(ctx context.Context, msg Signed) error {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	return flow.Retry(ctx, func(ctx context.Context) error {
		_, err := n.Public.Publish(ctx, msg.Subject, msg.Data, jetstream.WithMsgID(msg.ID), jetstream.WithRetryAttempts(0))
		return err
	})
}

// AppendToLedger sends a ledger entry by compare-and-set: only while the ledger's head is one
// that the entry follows. It returns nil also if it was not, so read the ledger to see what has become of it.
func (n *Node) AppendToLedger(ctx context.Context, entry Signed, follows func(head ledger.Link) bool) error {
	ctx, cancel := n.WithTimeout(ctx)
	defer cancel()
	// In this order, an entry that the view lacks is after end, and fails the comparison.
	end, err := n.Events.End(ctx, n.LedgerEvents())
	if err != nil {
		return err
	}
	view, err := n.ReadLedger(ctx)
	if err != nil || !follows(view.Head) {
		return err
	}
	return flow.Retry(ctx, func(ctx context.Context) error {
		// It goes without its ID, because another publisher could use that ID first, and have the stream drop it as a duplicate.
		_, err := n.Public.Publish(ctx, entry.Subject, entry.Data,
			jetstream.WithExpectLastSequenceForSubject(end, n.LedgerEvents()), jetstream.WithRetryAttempts(0))
		if streams.Conflict(err) {
			return nil
		}
		return err
	})
}

// Publish signs and sends an event that is not a ledger entry.
func (n *Node) Publish(ctx context.Context, event schema.Event, occasion string) error {
	msg, err := n.SignEvent(event, occasion, nil)
	if err != nil {
		return err
	}
	return n.Send(ctx, msg)
}
