package cloud

import (
	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/internal/cloudstore"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file decides what fits under the limit and under a holder's quota. All sizes are in bytes.

const (
	// keysReserved is how many update keys there is always room for.
	keysReserved = 2
	// versionsReserved is how many more versions the GM's share of the margin is for.
	versionsReserved = 8
	// eventsReserved is the least margin for events and for entries of the catalog.
	eventsReserved = 256 << 10
	// marginShare is the part of the limit that is added to the margin, for batches that are copied twice at once.
	marginShare = 32
	// bookkeepingPerBatch covers a batch's job and its pointer.
	bookkeepingPerBatch = 2 << 10
)

// budget is what a re-encryption would take if it began now, beside the limit.
type budget struct {
	limit  int64 // 0 if none is known
	source schema.LimitSource
	used   int64

	batches  int64 // one copy of those that have anything left, and of the drafts that are arriving
	keys     int64 // the update keys that are stored, let in, or reserved for
	other    int64 // all that is stored once, and not copied
	versions int64 // what the GM's next versions will publish
}

// leastLimit chooses between the account's limit and the cloud's own, which the GM's streams
// share. besides is what counts against the chosen one, other than the buckets.
func leastLimit(usage cloudstore.Usage, maxStore int64) (limit int64, source schema.LimitSource, besides int64) {
	if usage.MaxFile > 0 && (maxStore == 0 || usage.MaxFile < maxStore-usage.GM) {
		return usage.MaxFile, schema.LimitedByBroker, usage.Index
	}
	if maxStore > 0 {
		return maxStore, schema.LimitedByMaxStore, usage.Index + usage.GM
	}
	return 0, "", usage.Index + usage.GM
}

// needed is the most that the broker holds during a re-encryption.
func (b budget) needed() int64 { return 2*b.batches + b.keys + b.other }

// spare is what the limit leaves beyond that and a margin. It may be negative.
func (b budget) spare() int64 {
	margin := b.limit/marginShare + b.versions + eventsReserved
	return b.limit - b.needed() - margin
}

// left is how much more can be uploaded. Each byte takes two, for its second copy.
func (b budget) left() int64 { return max(b.spare(), 0) / 2 }

// short is how much a re-encryption lacks.
func (b budget) short() int64 {
	if b.limit == 0 {
		return 0
	}
	return max(b.needed()-b.limit, 0)
}

// tight reports whether half of the limit is spoken for. It is then worth freeing room before a bucket goes.
func (b budget) tight() bool { return b.limit > 0 && b.spare() < b.limit/2 }

// admit refuses size more bytes of an upload, if they do not fit.
func (b budget) admit(size int64) error {
	if b.limit == 0 || size <= b.left() {
		return nil
	}
	return schema.ErrLimit.Withf("the upload needs at least %s more, and the cloud has room for %s, since it keeps enough of its limit of %s to re-encrypt all that it stores; %s",
		words.Bytes(size), words.Bytes(b.left()), words.Bytes(b.limit), words.MoreRoom(b.source))
}

// holding is the size of a holder's batches that have anything left.
type holding struct{ counted, pending int64 }

func holdingOf(cat *catalog.Catalog, holder string) (h holding) {
	for _, batch := range cat.StatesOf(holder) {
		if batch.Pending {
			h.pending += batch.Origin.Blob.Size
		} else {
			h.counted += batch.Origin.Blob.Size
		}
	}
	return h
}

// admit refuses size more bytes that would take a holder past its quota. Pending batches have
// the quota to themselves, so that a holder who has used it up can still update or replace.
func (h holding) admit(size int64, pending bool, quota int64) error {
	used, kind := h.counted, "uploads"
	if pending {
		used, kind = h.pending, "unfinished updates and replacements"
	}
	if used+size <= quota {
		return nil
	}
	return schema.ErrLimit.Withf("the upload needs at least %s more, and the holder's %s take %s of its quota of %s; %s, or have the cloud started with a larger --quota",
		words.Bytes(size), kind, words.Bytes(used), words.Bytes(quota), words.EraseForRoom)
}

// admitUpdate refuses an update after which a holder's batches would take too much. A corrected record's
// old slot keeps its room while its batch has other records, so corrections alone may go up to twice the quota.
func admitUpdate(after holding, addsRecords bool, upload int, quota int64) error {
	if after.counted <= quota || !addsRecords && after.counted <= 2*quota {
		return nil
	}
	return schema.ErrLimit.Withf("after this update the holder's uploads would take %s, and its quota is %s, so no record was changed; "+
		"discard the update with `ehrshare erase --upload %d`, and upload the whole table with --replace, or have the cloud started with a larger --quota",
		words.Bytes(after.counted), words.Bytes(quota), upload)
}
