package cloud

import (
	"cmp"
	"context"
	"errors"
	"io"
	"regexp"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

var attemptForm = regexp.MustCompile(`^[0-9a-f]{32}$`)

// slot is where a draft may go, and how large it may be.
type slot struct {
	cloudstore.Location
	limit int64
	view  ledger.View
}

// place finds the slot for a holder's batch or for the CA's update key.
func (c *cloud) place(ctx context.Context, caller schema.Party, draft schema.Draft) (s slot, err error) {
	if !attemptForm.MatchString(draft.Attempt) {
		return s, schema.ErrInvalid.Withf("an attempt is named by 32 hex digits")
	}
	limits := c.node.Suite.Limits()
	s.Version, s.Name = draft.Version, cloudstore.ObjectName(caller.Name, draft.Attempt)
	if s.view, err = c.known(ctx); err != nil {
		return s, err
	}
	if caller.Role == schema.RoleHolder {
		s.limit = schema.MaxBatchBytes(limits.BatchSize, limits.CiphertextBytes)
		if draft.Version != s.view.Version {
			err = cloudstore.Stale(draft.Version, s.view.Version)
		}
		return s, err
	}
	if draft.Version < 2 || draft.Version > s.view.Version {
		return s, schema.ErrInvalid.Withf("no revocation leads to version %d", draft.Version)
	}
	c.catalog.Peek(func(cat *cloudstore.Catalog) {
		if !c.keyCheck.wants(cat, draft.Version) {
			err = schema.ErrStale.Withf("the update key for version %d has already come", draft.Version)
		}
	})
	s.Version, s.limit = draft.Version-1, limits.UpdateKeyBytes
	return s, err
}

func (c *cloud) putChunk(ctx context.Context, caller schema.Party, req schema.PutChunkRequest) (none schema.Empty, err error) {
	s, err := c.place(ctx, caller, req.Draft)
	if err != nil {
		return none, err
	}
	if req.Index < 0 || int64(req.Index) > s.limit/schema.MinChunk || len(req.Data) == 0 || int64(len(req.Data)) > streams.MaxChunk(c.node.Conn) {
		return none, schema.ErrInvalid.Withf("chunk %d of %d bytes is out of range for an object of at most %d bytes", req.Index, len(req.Data), s.limit)
	}
	if caller.Role == schema.RoleCA {
		if err := c.awaitRoom(ctx, req.Version); err != nil {
			return none, err
		}
	}
	fresh, err := c.drafts.put(ctx, caller, s, req.Index, req.Data)
	if err == nil && fresh && caller.Role == schema.RoleCA {
		c.progress.move()
	}
	return none, err
}

// lostDraft rewords a failure to read a draft back. That is done so that nothing is acknowledged which could not be read again.
func lostDraft(caller schema.Party, err error) error {
	if errors.Is(err, streams.ErrMissing) {
		return incomplete(caller) // waiting would not bring back what the broker has lost
	}
	if errors.Is(err, streams.ErrCorrupt) {
		return schema.ErrInvalid.Withf("the chunks do not add up to the object's SHA-256; send it again as a new attempt")
	}
	return err
}

// parseFor decodes a draft's object, and checks that it belongs to the version that the draft named.
func parseFor[T scheme.Versioned](suite scheme.Scheme, data []byte, version ledger.Version) (T, error) {
	object, err := suites.Adopt[T](suite, data)
	var epoch scheme.Epoch
	if err == nil {
		epoch = object.Epoch()
	}
	return object, checkParsed(epoch, err, version)
}

func checkParsed(epoch scheme.Epoch, err error, version ledger.Version) error {
	if err != nil {
		return schema.ErrInvalid.Withf("the object is unusable: %v", err)
	}
	if epoch != party.Epoch(version) {
		return schema.ErrInvalid.Withf("the object was not made for the group key of version %d", version.Number)
	}
	return nil
}

func (c *cloud) findPart(ctx context.Context, caller schema.Party, part schema.Part) (found schema.PartReply, err error) {
	if err := c.catalog.Read(ctx, func(cat *cloudstore.Catalog) { found = cat.Find(caller.Name, part) }); err != nil || found.Batch == 0 {
		return found, err
	}
	return found, c.announce(ctx)
}

func (c *cloud) commitBatch(ctx context.Context, caller schema.Party, req schema.CommitBatchRequest) (schema.PartReply, error) {
	return c.commitPart(ctx, caller, schema.CommitPartRequest{CommitBatchRequest: req})
}

func (c *cloud) commitPart(ctx context.Context, caller schema.Party, req schema.CommitPartRequest) (stored schema.PartReply, err error) {
	if req.Part.Upload == "" || len(req.Part.Upload) > schema.MaxName || len(req.Fingerprint) > schema.MaxName {
		return stored, schema.ErrInvalid.Withf("an upload's name and a fingerprint take up to %d bytes, and the name is required", schema.MaxName)
	}
	// A retry gets the first answer, even if the version has moved on since.
	if stored, err = c.findPart(ctx, caller, req.Part); err != nil || stored.Batch != 0 {
		return stored, err
	}
	s, err := c.place(ctx, caller, req.Draft)
	if err != nil {
		return stored, err
	}
	if _, closed := s.view.ReadsClosed(); !closed && (req.Part.Pending || len(req.Blank)+len(req.Rounded) > 0) {
		return stored, schema.ErrInvalid.Withf("whole batches are still served, so none can be pending, blank or rounded; begin the upload first")
	}
	done, err := c.drafts.claim(ctx, caller, s, req.Blob)
	if err != nil {
		return stored, err
	}
	defer done()
	batch, ids, err := c.checkBatch(ctx, caller, s, req)
	if err != nil {
		return stored, err
	}
	if _, err := c.still(ctx, caller); err != nil {
		return stored, err
	}
	hashes := sync.OnceValue(func() []cloudstore.Withdrawal { return c.withdrawals(caller.Name, ids) })
	if err := c.catalog.Update(ctx, func(cat *cloudstore.Catalog) (*cloudstore.Record, error) {
		if stored = cat.Find(caller.Name, req.Part); stored.Batch != 0 {
			return nil, nil
		}
		// This is what holds a holder of release 1 to a withdrawal, or one whose screening came just before it.
		if !req.AllowErased && cat.Screens(caller.Name) {
			if withdrawn := withdrawnAmong(cat, hashes()).Without(batch.Blank); withdrawn.Len() > 0 {
				batch.Withdrawn, batch.Time = withdrawn, time.Now().UnixMilli()
			}
		}
		return &cloudstore.Record{Batch: &batch}, cat.Admit(batch)
	}); err != nil {
		return stored, err
	}
	return stored, c.announce(ctx)
}

// checkBatch keeps out a batch that could not be re-encrypted, since one such
// would keep every old ciphertext from being deleted.
func (c *cloud) checkBatch(ctx context.Context, caller schema.Party, s slot, req schema.CommitPartRequest) (none cloudstore.Batch, ids []string, err error) {
	s.Blob = req.Blob
	data, err := c.store.Get(ctx, s.Location)
	if err != nil {
		return none, nil, lostDraft(caller, err)
	}
	batch, err := schema.ParseBatch(data)
	if err != nil {
		return none, nil, err
	}
	ct, err := parseFor[scheme.Ciphertext](c.node.Suite, batch.Ciphertext, s.view.VersionInfo(req.Version))
	if err != nil {
		return none, nil, err
	}
	if _, projected := ct.(scheme.Projection); projected {
		return none, nil, schema.ErrInvalid.Withf("the batch holds a projection; upload what Enc returns")
	}
	if ct.Records() != len(batch.IDs) {
		return none, nil, schema.ErrInvalid.Withf("the batch has %d identifiers for %d records", len(batch.IDs), ct.Records())
	}
	var blank bitset.Set
	for slot := range bitset.Set(req.Blank).All() {
		if slot >= len(batch.IDs) || batch.IDs[slot] != "" {
			return none, nil, schema.ErrInvalid.Withf("slot %d is said to be blank, and is not; leave its identifier empty", slot)
		}
		blank.Add(slot)
	}
	if len(req.Rounded) > len(bitset.Below(len(c.node.Deployment.Columns))) {
		return none, nil, schema.ErrInvalid.Withf("the rounded columns are not this deployment's; count them from 0")
	}
	return cloudstore.Batch{
		Holder: caller.Name, Part: req.Part, Fingerprint: req.Fingerprint, Records: ct.Records(), Origin: s.Location, Blank: blank, Rounded: req.Rounded,
	}, batch.IDs, nil
}

func (c *cloud) commitKey(ctx context.Context, caller schema.Party, req schema.CommitKeyRequest) (none schema.Empty, err error) {
	s, err := c.place(ctx, caller, req.Draft)
	if err != nil {
		return none, err
	}
	done, err := c.drafts.claim(ctx, caller, s, req.Blob)
	if err != nil {
		return none, err
	}
	defer done()
	s.Blob = req.Blob
	if err := c.checkKey(ctx, s.Location, s.view.VersionInfo(req.Version)); err != nil {
		return none, lostDraft(caller, err)
	}
	defer c.wake.Notify()
	return none, c.catalog.Update(ctx, func(cat *cloudstore.Catalog) (*cloudstore.Record, error) {
		stored, _ := cat.Key(req.Version)
		switch {
		case !c.keyCheck.wants(cat, req.Version) || stored == s.Location:
			return nil, nil
		case cat.NeedsKey(req.Version):
			return &cloudstore.Record{Key: &s.Location}, nil
		}
		return &cloudstore.Record{Replacement: &s.Location}, nil
	})
}

// checkKey reads an update key back. It holds the key whole only if that is to stay in the cache, for workers here.
func (c *cloud) checkKey(ctx context.Context, at cloudstore.Location, version ledger.Version) error {
	var completed uint64
	c.catalog.Peek(func(cat *cloudstore.Catalog) { completed = cat.Completed })
	keys := c.mover.keys
	keys.spend(completed)
	if c.works && keys.hasRoom(at.Blob.Size) {
		suites.MakeRoom(at.Blob.Size)
		data, err := c.store.Get(ctx, at)
		if err != nil {
			return err
		}
		key, err := parseFor[scheme.UpdateKey](c.node.Suite, data, version)
		if err == nil {
			keys.keep(at, key, false)
		}
		return err
	}
	stored, sink := io.Pipe()
	copied := make(chan error, 1)
	go func() {
		err := c.store.Copy(ctx, sink, at)
		sink.CloseWithError(err)
		copied <- err
	}()
	epoch, unusable := suites.CheckUpdateKey(c.node.Suite, stored, at.Blob.Size)
	_, _ = io.Copy(io.Discard, stored) // its error is the copy's, which tells damage from a bad key
	return cmp.Or(<-copied, checkParsed(epoch, unusable, version))
}
