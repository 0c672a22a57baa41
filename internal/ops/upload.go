package ops

import (
	"context"
	"encoding/hex"
	"iter"
	"slices"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/dataset"
	"github.com/ehrshare/ehrshare/schema"
)

// progressEvery is how many of an upload's records pass between two reports of progress.
const progressEvery = 1024

// Holder encrypts and stores records. It is the UploadWith of an eh.Holder, in this process or in another.
type Holder func(ctx context.Context, name string, records iter.Seq2[schema.Record, error], o eh.Options) (eh.Outcome, error)

// Upload is a table to store.
type Upload struct {
	// Table has been checked whole, and stays open until it is stored.
	Table *dataset.Checked
	// Options go to the holder, together with any columns that the check has rounded.
	Options eh.Options
	// Copy tells this upload from others of the same records. Without it, they are stored only once.
	Copy string
	// Progress, if set, hears how many records the holder has taken.
	Progress Progress
}

// LacksIdentifiers reports whether this is an update that could find no record to replace.
// The caller should refuse it, and say how its user names the column of identifiers.
func (u Upload) LacksIdentifiers() bool {
	return u.Options.How == schema.EditUpdate && u.Table.Summary.Numbered
}

// Store has a holder store the records. An upload is known by its records and its Copy,
// so a second call finishes what was interrupted, and doubles nothing.
func (u Upload) Store(ctx context.Context, holder Holder) (eh.Outcome, error) {
	summary := u.Table.Summary
	// Later releases must keep this name, or they would store again what is there.
	name := hex.EncodeToString(summary.Digest[:]) + u.Copy
	options := u.Options
	options.Rounded = slices.Concat(options.Rounded, summary.RoundedColumns)
	options.Records = int64(summary.Rows)
	options.Labels = schema.LabelIdentifiers
	if summary.Numbered {
		options.Labels = schema.LabelRowNumbers
	}
	records := u.Table.Records()
	if u.Progress != nil {
		records = withProgress(records, int64(summary.Rows), u.Progress)
	}
	return holder(ctx, name, records, options)
}

// withProgress reports how many of the records have been taken.
func withProgress(records iter.Seq2[schema.Record, error], total int64, progress Progress) iter.Seq2[schema.Record, error] {
	return func(yield func(schema.Record, error) bool) {
		var done int64
		for record, err := range records {
			if !yield(record, err) || err != nil {
				return
			}
			done++
			if done%progressEvery == 0 || done == total {
				progress(done, total)
			}
		}
	}
}

// FindTwin returns the number of an earlier upload of this holder's that may be the same table, or 0.
//
// The cloud knows an upload by a name that follows from the holder's keys, so after a rekey it
// stores the same table again. If the records have no identifiers, only their count can show that.
func (a Actor) FindTwin(ctx context.Context, stored eh.Outcome) (int, error) {
	holder := a.Node.Identity.Name
	view, err := a.Node.Sync(ctx)
	if err != nil {
		return 0, err
	}
	if rekeyed := len(view.KeysOf(holder)) > 1; !rekeyed {
		return 0, nil
	}
	uploads, err := a.Uploads(ctx, holder)
	for _, other := range uploads {
		earlier := other.Upload < stored.Upload
		counts := !other.Pending && other.Records > 0
		sameSize := other.Records+other.Erased == stored.Records+stored.Withdrawn
		if earlier && counts && sameSize {
			return other.Upload, nil
		}
	}
	return 0, err
}
