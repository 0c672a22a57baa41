package cloud

import (
	"context"
	"errors"
	"regexp"
	"sync"
	"time"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/reencrypt"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
	"github.com/ehrshare/ehrshare/scheme"
)

// receiver takes in the holders' batches and the CA's update keys. Each comes as a draft, in chunks.
// Its commit reads it back, so that nothing is acknowledged which could not be read again.
type receiver struct {
	storage
	node        *party.Node
	secrets     secrets
	coordinator *reencrypt.Coordinator
	drafts      *drafts
	room        *room
	reclaimer   *reclaimer
}

// destination is where a draft goes, and how large it may be.
type destination struct {
	catalog.Object
	limit int64
}

func (d destination) with(blob schema.Blob) catalog.Location {
	return catalog.Location{Version: d.Version, Name: d.Name, Blob: blob}
}

var attemptForm = regexp.MustCompile(`^[0-9a-f]{32}$`)

// destinationOf places a draft while the ledger is at a version. A holder's batch must be of that version.
// The CA's key may lead to any version so far, and goes in the bucket of the one that it leads out of.
func destinationOf(sender schema.Party, draft schema.Draft, version uint64, limits scheme.Limits) (destination, error) {
	if !attemptForm.MatchString(draft.Attempt) {
		return destination{}, schema.ErrInvalid.Withf("an attempt is named by 32 hex digits")
	}
	object := catalog.Object{Version: draft.Version, Name: cloudstore.ObjectName(sender.Name, draft.Attempt)}
	if sender.Role == schema.RoleHolder {
		if draft.Version != version {
			return destination{}, catalog.Stale(draft.Version, version)
		}
		return destination{object, schema.MaxBatchBytes(limits.BatchSize, limits.CiphertextBytes)}, nil
	}
	if draft.Version < 2 || draft.Version > version {
		return destination{}, schema.ErrInvalid.Withf("no revocation leads to version %d", draft.Version)
	}
	object.Version--
	return destination{object, limits.UpdateKeyBytes}, nil
}

// place returns the destination of a draft that is wanted, and the ledger by which it was placed.
func (r *receiver) place(ctx context.Context, sender schema.Party, draft schema.Draft) (destination, ledger.View, error) {
	view, err := r.gate.ledgerAtStart(ctx)
	if err != nil {
		return destination{}, view, err
	}
	to, err := destinationOf(sender, draft, view.Version, r.node.Suite.Limits())
	if err != nil {
		return to, view, err
	}
	if sender.Role == schema.RoleCA && !r.coordinator.WantsKey(draft.Version) {
		return to, view, schema.ErrStale.Withf("the update key for version %d has already come", draft.Version)
	}
	return to, view, nil
}

func (r *receiver) putChunk(ctx context.Context, caller schema.Party, req schema.PutChunkRequest) (none schema.Empty, err error) {
	to, _, err := r.place(ctx, caller, req.Draft)
	if err != nil {
		return none, err
	}
	indexFits := 0 <= req.Index && int64(req.Index) <= to.limit/schema.MinChunk
	sizeFits := 0 < len(req.Data) && int64(len(req.Data)) <= streams.MaxChunk(r.node.Conn)
	if !indexFits || !sizeFits {
		return none, schema.ErrInvalid.Withf("chunk %d of %d bytes is out of range for an object of at most %d bytes", req.Index, len(req.Data), to.limit)
	}
	isKey := caller.Role == schema.RoleCA
	if isKey {
		err = r.coordinator.AwaitRoom(ctx, req.Version)
	} else {
		err = r.reclaimer.admit(ctx, caller.Name, func() error {
			return r.room.reserveChunk(caller.Name, to.Object, req.Index, int64(len(req.Data)))
		})
	}
	if err != nil {
		return none, err
	}
	fresh, err := r.drafts.put(ctx, caller, to, req.Index, req.Data)
	if err != nil {
		return none, err
	}
	if isKey && fresh {
		r.coordinator.KeyChunkCame()
	}
	return none, nil
}

// findPart tells a holder whether a part is stored. If so, it sees that the part is announced, as a commit does.
func (r *receiver) findPart(ctx context.Context, caller schema.Party, part schema.Part) (schema.PartReply, error) {
	cat, err := r.log.Latest(ctx)
	if err != nil {
		return schema.PartReply{}, err
	}
	found := cat.Find(caller.Name, part)
	if found.Batch == 0 {
		return found, nil
	}
	return found, r.announcer.announceStored(ctx)
}

// commitPart makes a holder's draft a batch.
func (r *receiver) commitPart(ctx context.Context, caller schema.Party, req schema.CommitPartRequest) (none schema.PartReply, err error) {
	if req.Part.Upload == "" || len(req.Part.Upload) > schema.MaxName || len(req.Fingerprint) > schema.MaxName {
		return none, schema.ErrInvalid.Withf("an upload's name and a fingerprint take up to %d bytes, and the name is required", schema.MaxName)
	}
	if !req.Labels.Known() {
		return none, schema.ErrInvalid.Withf("records are labelled with %s or %s", schema.LabelIdentifiers, schema.LabelRowNumbers)
	}
	// A retry gets the first answer, even if the version has moved on since.
	if stored, err := r.findPart(ctx, caller, req.Part); err != nil || stored.Batch != 0 {
		return stored, err
	}
	to, view, err := r.place(ctx, caller, req.Draft)
	if err != nil {
		return none, err
	}
	restricts := req.Part.Pending || len(req.Blank) > 0 || len(req.Rounded) > 0
	if _, closed := view.ReadsClosed(); restricts && !closed {
		return none, schema.ErrInvalid.Withf("whole batches are still served, so none can be pending, blank or rounded; begin the upload first")
	}
	release, err := r.drafts.claim(ctx, caller, to, req.Blob)
	if err != nil {
		return none, err
	}
	defer release()

	origin := to.with(req.Blob)
	err = r.reclaimer.admit(ctx, caller.Name, func() error { return r.room.reserveBatch(caller.Name, origin) })
	if err != nil {
		return none, err
	}
	data, err := r.store.Get(ctx, origin)
	if err != nil {
		return none, explainReadBack(caller, err)
	}
	ids, blank, err := checkBatch(r.node.Suite, view, req, data)
	if err != nil {
		return none, err
	}
	batch := catalog.Batch{
		Holder:      caller.Name,
		Part:        req.Part,
		Fingerprint: req.Fingerprint,
		Records:     len(ids),
		Origin:      origin,
		Labels:      req.Labels,
		Blank:       blank,
		Rounded:     req.Rounded,
	}
	var hashes func() []catalog.Withdrawal
	if !req.AllowErased {
		hashes = sync.OnceValue(func() []catalog.Withdrawal { return r.secrets.withdrawals(caller.Name, ids) })
	}
	cat, err := r.gate.commit(ctx, caller, func(cat *catalog.Catalog) (*catalog.Entry, error) {
		entry, err := cat.CommitBatch(batch, hashes, time.Now())
		if entry == nil {
			return nil, err
		}
		return entry, r.room.checkQuota(cat, caller.Name, origin.Blob.Size, req.Part.Pending)
	})
	if err != nil {
		return none, err
	}
	return cat.Find(caller.Name, req.Part), r.announcer.announceStored(ctx)
}

// checkBatch returns a draft's identifiers and its blank slots. It keeps out a batch that
// could not be re-encrypted, since one such would keep every old ciphertext from being deleted.
func checkBatch(suite scheme.Scheme, view ledger.View, req schema.CommitPartRequest, data []byte) (ids []string, blank bitset.Set, err error) {
	batch, err := schema.ParseBatch(data)
	if err != nil {
		return nil, nil, err
	}
	ct, err := suites.Adopt[scheme.Ciphertext](suite, batch.Ciphertext)
	if err != nil {
		return nil, nil, unusable(err)
	}
	if err := checkEpoch(ct.Epoch(), view.VersionInfo(req.Version)); err != nil {
		return nil, nil, err
	}
	if _, projected := ct.(scheme.Projection); projected {
		return nil, nil, schema.ErrInvalid.Withf("the batch holds a projection; upload what Enc returns")
	}
	if ct.Records() != len(batch.IDs) {
		return nil, nil, schema.ErrInvalid.Withf("the batch has %d identifiers for %d records", len(batch.IDs), ct.Records())
	}
	for slot := range bitset.Set(req.Blank).All() {
		if slot >= len(batch.IDs) || batch.IDs[slot] != "" {
			return nil, nil, schema.ErrInvalid.Withf("slot %d is said to be blank, and is not; leave its identifier empty", slot)
		}
		blank.Add(slot)
	}
	allColumns := bitset.Below(len(view.Deployment().Columns))
	if len(req.Rounded) > len(allColumns) {
		return nil, nil, schema.ErrInvalid.Withf("the rounded columns are not this deployment's; count them from 0")
	}
	return batch.IDs, blank, nil
}

// commitKey makes the CA's draft the update key of its version.
func (r *receiver) commitKey(ctx context.Context, caller schema.Party, req schema.CommitKeyRequest) (none schema.Empty, err error) {
	to, view, err := r.place(ctx, caller, req.Draft)
	if err != nil {
		return none, err
	}
	release, err := r.drafts.claim(ctx, caller, to, req.Blob)
	if err != nil {
		return none, err
	}
	defer release()
	key := to.with(req.Blob)
	err = r.coordinator.ReadKeyBack(ctx, key, func(epoch scheme.Epoch, parseErr error) error {
		if parseErr != nil {
			return unusable(parseErr)
		}
		return checkEpoch(epoch, view.VersionInfo(req.Version))
	})
	if err != nil {
		return none, explainReadBack(caller, err)
	}
	defer r.coordinator.Wake()
	_, err = r.gate.commit(ctx, caller, func(cat *catalog.Catalog) (*catalog.Entry, error) {
		return r.coordinator.CommitKey(cat, key), nil
	})
	return none, err
}

func unusable(cause error) error { return schema.ErrInvalid.Withf("the object is unusable: %v", cause) }

// checkEpoch refuses an object that does not belong to the version which its draft named.
func checkEpoch(epoch scheme.Epoch, version ledger.Version) error {
	if epoch != party.Epoch(version) {
		return schema.ErrInvalid.Withf("the object was not made for the group key of version %d", version.Number)
	}
	return nil
}

// explainReadBack tells the sender of a draft that could not be read back what to do.
func explainReadBack(sender schema.Party, err error) error {
	if errors.Is(err, streams.ErrMissing) {
		return incomplete(sender) // waiting would not bring back what the broker has lost
	}
	if errors.Is(err, streams.ErrCorrupt) {
		return schema.ErrInvalid.Withf("the chunks do not add up to the object's SHA-256; send it again as a new attempt")
	}
	return err
}
