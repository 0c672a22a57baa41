// Package ledger is the one order of a deployment: the GM's signed, hash-chained
// entries, and what follows from them.
//
// A Chain checks entries and indexes them. A View answers questions about the
// ledger as it was at one entry. Neither does any I/O. A Follower feeds a Chain
// from the event stream.
package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/schema"
)

var (
	// ErrForeign marks a ledger that was started for another description of the deployment.
	ErrForeign = errors.New("the ledger on the broker does not match this folder's deployment.json; restore that file, or use the right broker; if the deployment was made anew under the same name, the party needs a new folder")
	// ErrBroken marks a ledger with an entry missing, or with two entries of one number.
	ErrBroken = errors.New("the ledger is broken")
)

// Entry is one accepted entry.
type Entry struct {
	Number uint64
	Hash   string
	Time   time.Time
	ID     string
	Event  schema.Event // nil for a kind that this program does not know
	// Position is the place in the event stream at which the entry came to count.
	Position uint64
	// Required says that a service which does not know the entry's kind must stop.
	Required bool
}

// Link names an entry, and through its hash all those before it. It is zero for an empty ledger.
type Link struct {
	Number uint64 `json:"number"`
	Hash   string `json:"hash"`
}

// Chain holds the accepted entries. It is safe for concurrent use.
type Chain struct {
	deployment *schema.Deployment

	mu      sync.RWMutex
	entries []Entry
	early   map[uint64]candidate // entries that came before their turn, by number
	fault   error                // once set, the chain takes no more entries
	index
}

// candidate is an entry that the GM has signed, and whose place in the chain is not checked yet.
type candidate struct {
	Entry
	previousHash string
}

// NewChain returns the empty ledger of a deployment.
func NewChain(d *schema.Deployment) *Chain {
	return &Chain{deployment: d, early: map[uint64]candidate{}, index: newIndex(d.Founders())}
}

// Add takes the next message on the ledger's subjects. A repeat changes nothing.
// An error says why the message was not accepted. One that is merely early is
// kept, and counts once the entries before it have come.
func (c *Chain) Add(position uint64, subject string, data []byte) error {
	next, err := c.open(subject, data)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fault != nil {
		return c.fault
	}
	head := c.head().Number
	switch {
	case next.Number > head+1:
		c.early[next.Number] = next
		return fmt.Errorf("entry %d came before entry %d", next.Number, head+1)
	case next.Number == head+1:
		c.fault = c.extend(next, position)
	case next.Hash != c.link(next.Number).Hash:
		c.fault = forked(next.Number)
	}
	return c.fault
}

// open checks a message's signature.
func (c *Chain) open(subject string, data []byte) (candidate, error) {
	env, event, err := c.deployment.OpenEvent(subject, data)
	if err != nil && !errors.Is(err, schema.ErrUnknownKind) {
		return candidate{}, err
	}
	h := env.Header
	if h.Entry == 0 {
		return candidate{}, errors.New("it is not a ledger entry")
	}
	entry := Entry{Number: h.Entry, Hash: env.Hash(), Time: time.UnixMilli(h.Time), ID: h.ID, Event: event, Required: h.Required}
	return candidate{Entry: entry, previousHash: h.Previous}, nil
}

// extend appends the entry whose turn it is, and then any early ones that were waiting for it.
func (c *Chain) extend(next candidate, position uint64) error {
	for {
		if err := c.checkFollows(next); err != nil {
			return err
		}
		next.Position = position
		c.entries = append(c.entries, next.Entry)
		c.record(next.Entry)

		waiting, ok := c.early[next.Number+1]
		if !ok {
			return nil
		}
		delete(c.early, waiting.Number)
		next = waiting
	}
}

// checkFollows refuses an entry that cannot come after the head.
func (c *Chain) checkFollows(next candidate) error {
	if next.previousHash != c.head().Hash {
		return forked(next.Number)
	}
	if _, creates := next.Event.(schema.DeploymentCreated); creates != (next.Number == 1) {
		return fmt.Errorf("%w: only its first entry may create the deployment", ErrBroken)
	}
	switch e := next.Event.(type) {
	case schema.DeploymentCreated:
		if !sameDeployment(*c.deployment, e.Deployment) {
			return ErrForeign
		}
	case schema.VersionBumped:
		if e.Version != c.version()+1 {
			return fmt.Errorf("%w: version %d follows version %d", ErrBroken, e.Version, c.version())
		}
	}
	return nil
}

// sameDeployment compares two descriptions as they are encoded.
func sameDeployment(a, b schema.Deployment) bool {
	encodedA, errA := schema.Marshal(a)
	encodedB, errB := schema.Marshal(b)
	return errA == nil && errB == nil && bytes.Equal(encodedA, encodedB)
}

func forked(number uint64) error {
	return fmt.Errorf("%w: the GM has signed two histories, which part by entry %d; run one GM only, and restore the broker and all folders from one backup", ErrBroken, number)
}

// head names the last accepted entry.
func (c *Chain) head() Link { return c.link(uint64(len(c.entries))) }

// link names the accepted entry with a number.
func (c *Chain) link(number uint64) Link {
	if number == 0 {
		return Link{}
	}
	return Link{Number: number, Hash: c.entries[number-1].Hash}
}

// View returns the ledger as it stands. It fails while an entry is known to be
// missing: the missing one could be a revocation.
func (c *Chain) View() (View, error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	view := View{chain: c, Head: c.head(), Version: c.version()}
	if c.fault == nil && len(c.early) > 0 {
		return view, fmt.Errorf("%w: entry %d is missing from the event stream; restore the broker's store from a backup", ErrBroken, view.Head.Number+1)
	}
	return view, c.fault
}
