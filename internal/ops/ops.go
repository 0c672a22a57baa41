// Package ops has each operation on a deployment once: enrolling, defining,
// granting, revoking, uploading, erasing, computing, checking and the rest.
//
// Three packages stand on it, and add only what is their own:
//
//   - client finds the folder to act from, and describes outcomes as the command prints them.
//   - localnet runs the members of a deployment, and hands out an [Actor] for any of its parties.
//   - ehrtest enrols parties when they are first named, and fails the test on an error.
//
// Most operations need only a party's connection, and are methods of [Actor]. Uploading
// and computing need the keys of a running agent: see [Upload] and [Compute].
//
// To add an operation, write its method in the file for its subject. A scenario can then
// call it as it is, and client and ehrtest each need one method to publish it.
package ops

import (
	"context"
	"errors"
	"fmt"

	"github.com/ehrshare/ehrshare/agents"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// Actor carries out operations as one party. The services decide what that party's role allows.
type Actor struct{ Node *party.Node }

// Connect connects as the party of a folder, beside any agent that runs from it.
func Connect(ctx context.Context, cfg agents.Config) (Actor, error) {
	node, err := party.OpenShared(ctx, cfg)
	return Actor{Node: node}, err
}

// Close disconnects.
func (a Actor) Close() { a.Node.Close() }

// Progress hears how many of an operation's records or batches are done.
type Progress func(done, total int64)

// entryOf takes the GM's answer to a change, and returns the ledger entry that
// the change made. That is 0 if there was nothing to change.
func entryOf(reply schema.ChangeReply, err error) (uint64, error) {
	if errors.Is(err, schema.ErrUnavailable) {
		err = fmt.Errorf("%w; the change may yet take effect, which `ehrshare status` will show", err)
	}
	return reply.Entry, err
}

// madeEntry is entryOf for a caller that asks only whether anything changed.
func madeEntry(reply schema.ChangeReply, err error) (bool, error) {
	entry, err := entryOf(reply, err)
	return entry != 0, err
}

// readBack returns the event of the ledger entry that a change made.
func readBack[Event schema.Event](ctx context.Context, a Actor, entry uint64) (Event, error) {
	var none Event
	view, err := a.Node.Sync(ctx)
	if err != nil {
		return none, notReadBack(entry, err)
	}
	if entry >= 1 && entry <= view.Head.Number {
		if event, ok := view.Entry(entry).Event.(Event); ok {
			return event, nil
		}
	}
	return none, schema.ErrFailed.Withf("the gm named ledger entry %d, which is not %s entry", entry, words.A(none.Kind()))
}

func notReadBack(entry uint64, err error) error {
	return fmt.Errorf("the change is made, as ledger entry %d, but cannot be read back: %w", entry, err)
}
