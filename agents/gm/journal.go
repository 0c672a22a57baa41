package gm

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	journalFile = "journal"
	sendsAtOnce = 8
)

// journal is all that the GM stores: the group secret, and its last change as
// signed bytes. A change is stored before any of it is published, and a retry
// sends what was stored. So GroupUpdate never counts twice for one version, and
// a revocation that a crash interrupts is finished by the next start.
type journal struct {
	Secret  []byte         `json:"secret"`
	Link    ledger.Link    `json:"link"` // the number and hash of Entry
	Entry   party.Signed   `json:"entry"`
	Objects []object       `json:"objects,omitempty"` // go out before Entry, which names them
	Events  []party.Signed `json:"events,omitempty"`  // go out after Entry
}

// object is a public key or a broadcast, on its way to the public bucket.
type object struct {
	Blob schema.Blob `json:"blob"`
	Data []byte      `json:"data"`
}

// change is a ledger entry and all that goes with it, before it is signed and stored.
type change struct {
	entry     schema.Event
	secret    scheme.GroupSecretKey // nil keeps the present one
	objects   []object
	events    []schema.Event
	chunkSize int64 // of the objects
}

// attach adds an object, and returns the name by which the entry can refer to it.
func (c *change) attach(data []byte) schema.Blob {
	blob := schema.NewBlob(data, c.chunkSize)
	c.objects = append(c.objects, object{Blob: blob, Data: data})
	return blob
}

func (m *manager) loadJournal() error {
	stored, found, err := party.LoadState[journal](m.node.Folder, journalFile)
	if err != nil || !found {
		return err
	}
	m.journal = stored
	m.secret, err = scheme.Parse[scheme.GroupSecretKey](m.node.Suite, stored.Secret)
	if err != nil {
		return fmt.Errorf("%w: the group secret in %s: %w; restore the folder from a backup", party.ErrDamaged, m.node.Folder.Dir, err)
	}
	return nil
}

// storeJournal signs a change as the entry after head, and puts it on disk.
func (m *manager) storeJournal(head ledger.Link, c *change) error {
	next, err := m.sign(head, c)
	if err != nil {
		return err
	}
	// If this fails after its rename, the next change overwrites a journal that nobody has seen.
	if err := party.StoreState(m.node.Folder, journalFile, next); err != nil {
		return err
	}
	m.journal = next
	m.published = false
	if c.secret != nil {
		m.secret = c.secret
	}
	return nil
}

// sign turns a change into the journal that holds it.
func (m *manager) sign(head ledger.Link, c *change) (next journal, err error) {
	next = journal{Secret: m.journal.Secret, Objects: c.objects}
	if c.secret != nil {
		next.Secret, err = c.secret.MarshalBinary()
		if err != nil {
			return journal{}, err
		}
	}
	next.Entry, err = m.node.SignEvent(c.entry, "", &head)
	if err != nil {
		return journal{}, err
	}
	env, err := schema.Open(next.Entry.Data)
	if err != nil {
		return journal{}, err
	}
	next.Link = ledger.Link{Number: env.Header.Entry, Hash: env.Hash()}
	for _, event := range c.events {
		signed, err := m.node.SignEvent(event, "", nil)
		if err != nil {
			return journal{}, err
		}
		next.Events = append(next.Events, signed)
	}
	return next, nil
}

// publishJournal sends whatever of the journal the broker may lack, and returns the ledger with it.
func (m *manager) publishJournal(ctx context.Context) (ledger.View, error) {
	view, err := m.node.ReadLedger(ctx)
	if err != nil {
		return view, err
	}
	if !m.published && view.Head.Number+1 == m.journal.Link.Number {
		if err := m.publishEntry(ctx); err != nil {
			return view, err
		}
		view, err = m.node.ReadLedger(ctx)
		if err != nil {
			return view, err
		}
	}
	if err := m.checkJournal(view); err != nil {
		return view, err
	}
	m.journal.Link = view.Head // they differ if the folder is from an older backup
	if err := m.publishEvents(ctx); err != nil {
		return view, err
	}
	m.published = true
	return view, nil
}

// publishEntry sends the journal's objects, and then its entry.
func (m *manager) publishEntry(ctx context.Context) error {
	err := sendAll(ctx, m.journal.Objects, func(ctx context.Context, o object) error {
		return m.public.Put(ctx, o.Blob.SHA256, o.Blob, o.Data)
	})
	if err != nil {
		return err
	}
	// The entry goes without its ID, because another publisher could use that ID first and
	// have the stream drop the entry as a duplicate. The chain recognises a repeat by itself.
	entry := m.journal.Entry
	return m.node.Send(ctx, party.Signed{Subject: entry.Subject, Data: entry.Data})
}

// checkJournal refuses to go on if the broker has lost an entry, or the folder a group secret.
// A folder from an older backup serves as long as it has the secret of the current version.
func (m *manager) checkJournal(view ledger.View) error {
	written := m.journal.Link
	if view.Head == written {
		return nil
	}
	if view.Head.Number < written.Number {
		return fmt.Errorf("%w: the gm wrote entry %d, and the broker has only %d; %s", ledger.ErrBroken, written.Number, view.Head.Number, ledger.LossAdvice)
	}
	if m.secret == nil || m.secret.Epoch() != party.Epoch(view.VersionInfo(view.Version)) {
		return fmt.Errorf("%w: %s lacks the group secret of version %d; restore it from a backup made since the last revocation", party.ErrDamaged, m.node.Folder.Dir, view.Version)
	}
	return nil
}

// publishEvents sends the events that follow the journal's entry, and then drops them and the objects from the journal.
func (m *manager) publishEvents(ctx context.Context) error {
	if len(m.journal.Objects) == 0 && len(m.journal.Events) == 0 {
		return nil
	}
	if err := sendAll(ctx, m.journal.Events, m.node.Send); err != nil {
		return err
	}
	m.journal.Objects = nil
	m.journal.Events = nil
	if err := party.StoreState(m.node.Folder, journalFile, m.journal); err != nil {
		// The change has taken effect. A restart only sends its events again.
		m.node.Log.Error("cannot note that a change is published", "error", err)
	}
	return nil
}

// sendAll calls send for each item, a few at a time.
func sendAll[T any](ctx context.Context, items []T, send func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(sendsAtOnce)
	for _, item := range items {
		group.Go(func() error { return send(ctx, item) })
	}
	return group.Wait()
}
