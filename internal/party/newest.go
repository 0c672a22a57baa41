package party

import (
	"context"

	"github.com/ehrshare/ehrshare/schema"
)

// Newest finds the highest version that the events of one kind name, without reading
// them all each time. If the stream loses its tail, the version goes down with it.
type Newest struct {
	// Subject is that of the events.
	Subject string

	node *Node
	last mention // what Read found last time
}

// mention is a version, with the position of the event that names it.
type mention struct{ version, position uint64 }

// NewestKey follows the CA's update-key-issued events.
func (n *Node) NewestKey() *Newest {
	return &Newest{node: n, Subject: n.Namespace.Events(string(schema.RoleCA), schema.KindUpdateKeyIssued, "*")}
}

// NewestCompletion follows the cloud's reencryption-completed events.
func (n *Node) NewestCompletion() *Newest {
	return &Newest{node: n, Subject: n.Namespace.Events(string(schema.RoleCloud), schema.KindReencryptionCompleted, "*")}
}

// Read returns the highest version, or 1, which needs no event.
func (w *Newest) Read(ctx context.Context) (uint64, error) {
	found, err := w.highestFrom(ctx, w.last.position)
	if err != nil {
		return 0, err
	}
	if found.version < w.last.version {
		// The event that named it is gone, so the highest may be anywhere before.
		w.last = mention{}
		return w.Read(ctx)
	}
	w.last = found
	return found.version, nil
}

// highestFrom reads the events from a position on, that one included.
func (w *Newest) highestFrom(ctx context.Context, position uint64) (mention, error) {
	highest := mention{version: 1}
	before := max(position, 1) - 1
	for r, err := range w.node.Replay(ctx, before, w.Subject) {
		if err != nil {
			return mention{}, err
		}
		if version := versionNamedBy(r.Event); version > highest.version {
			highest = mention{version: version, position: r.Position}
		}
	}
	return highest, nil
}

func versionNamedBy(event schema.Event) uint64 {
	switch event := event.(type) {
	case schema.UpdateKeyIssued:
		return event.Version
	case schema.ReencryptionCompleted:
		return event.Version
	}
	return 0
}
