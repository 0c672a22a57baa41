package gm

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

const (
	journalFile = "journal"
	sendsAtOnce = 8
)

// journal is all that the GM stores in its folder: the group secret, and its last change as
// signed bytes. A change is stored before any of it is published, and a retry
// sends what was stored. So a revocation that a crash interrupts is finished by the next start.
//
// The ledger has the last word. If another copy of the GM has written to it, the journal gives way.
type journal struct {
	Secret  []byte       `json:"secret"`
	Link    ledger.Link  `json:"link"` // the number and hash of Entry, or of the last entry seen if there is none
	Entry   party.Signed `json:"entry"`
	Objects []object     `json:"objects,omitempty"` // go out before Entry, which names them
}

// follows reports whether the journal's entry was signed as the one after a head.
func (j journal) follows(head ledger.Link) bool {
	env, err := schema.Open(j.Entry.Data)
	return err == nil && j.Link.Number == head.Number+1 && env.Header.Entry == j.Link.Number && env.Header.Previous == head.Hash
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
		m.secretSaved = false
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
	return next, nil
}

// errOvertaken has a caller send its request again, to be decided on the ledger as it then stands.
var errOvertaken = schema.ErrUnavailable.Withf("another copy of the gm has written to the ledger")

// errWithdrawn says that the broker had no room for an entry, which will not be sent again.
var errWithdrawn = errors.New("nothing was changed")

// publishJournal sends whatever of the journal the broker may lack, and returns the ledger as it then stands.
// A limit of the broker comes back as a refusal only if the entry is withdrawn, and so will never take effect.
func (m *manager) publishJournal(ctx context.Context) (ledger.View, error) {
	view, err := m.levelWithLedger(ctx)
	if errors.Is(err, flow.ErrBrokerLimit) && !errors.Is(err, errWithdrawn) {
		waiting := schema.ErrFailed.Withf("the gm's last change is waiting for room, and no other can pass it")
		err = fmt.Errorf("%w: %w", waiting, err)
	}
	return view, err
}

func (m *manager) levelWithLedger(ctx context.Context) (ledger.View, error) {
	view, err := m.node.ReadLedger(ctx)
	if err != nil {
		return view, err
	}
	if !m.published && m.journal.follows(view.Head) {
		view, err = m.publishEntry(ctx)
		if err != nil {
			return view, err
		}
	}
	if err := m.catchUp(ctx, view); err != nil {
		return view, err
	}
	m.published = true
	return view, m.announceBroadcasts(ctx, view)
}

// publishEntry sends what the journal's entry needs, and then the entry. It returns a ledger that has that entry, or another in its place.
func (m *manager) publishEntry(ctx context.Context) (ledger.View, error) {
	if len(m.journal.Objects) > 0 {
		if err := m.publishObjects(ctx); err != nil {
			return ledger.View{}, err
		}
	}
	refusal := m.node.AppendToLedger(ctx, m.journal.Entry, m.journal.follows)
	if refusal != nil && !errors.Is(refusal, flow.ErrBrokerLimit) {
		return ledger.View{}, refusal
	}
	// Whatever the answer, an earlier attempt may have been stored.
	view, err := m.node.ReadLedger(ctx)
	switch {
	case err != nil || !m.journal.follows(view.Head):
		return view, err
	case refusal == nil:
		return view, schema.ErrUnavailable.Withf("another write to the ledger is under way")
	case len(m.journal.Objects) > 0:
		return view, refusal // its keys are on the broker, and the rights that it ends should end as soon as they can
	}
	withdrawn := journal{Secret: m.journal.Secret, Link: view.Head}
	if err := party.StoreState(m.node.Folder, journalFile, withdrawn); err != nil {
		return view, err
	}
	m.journal = withdrawn
	return view, fmt.Errorf("%w; %w", refusal, errWithdrawn)
}

// publishObjects sends the keys of a new version.
func (m *manager) publishObjects(ctx context.Context) error {
	if err := m.saveSecret(ctx); err != nil {
		return err
	}
	return sendAll(ctx, m.journal.Objects, func(ctx context.Context, o object) error {
		return m.public.Put(ctx, o.Blob.SHA256, o.Blob, o.Data)
	})
}

// catchUp brings the journal to the ledger's head. That is ahead of it if the folder is from
// a backup, or another copy has been at work. It fails if the broker has lost an entry.
func (m *manager) catchUp(ctx context.Context, view ledger.View) error {
	written := m.journal.Link
	if view.Head.Number < written.Number {
		return fmt.Errorf("%w: the gm wrote entry %d, and the broker has only %d; %s", ledger.ErrBroken, written.Number, view.Head.Number, ledger.LossAdvice)
	}
	if view.Head == written && len(m.journal.Objects) == 0 {
		return nil
	}
	if view.Head != written && m.restart != nil {
		// The journal stays behind, so every request to this manager ends here.
		m.restart()
		return errOvertaken
	}
	if view.Head != written {
		if err := m.recoverSecret(ctx, view); err != nil {
			return err
		}
		m.journal.Link = view.Head
		m.journal.Entry = party.Signed{}
	}
	m.journal.Objects = nil
	if err := party.StoreState(m.node.Folder, journalFile, m.journal); err != nil {
		// A restart works all this out again.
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
