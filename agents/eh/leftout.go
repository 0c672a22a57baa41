package eh

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/schema"
)

// This file is for an appended upload that is repeated with AllowErased. A stored batch never
// changes, so the rows that the earlier call left out are stored as an upload of their own.

// keepLeftOut sets aside the rows that a stored part lacks, if they are wanted.
func (u *upload) keepLeftOut(p *part) {
	if !u.options.AllowErased || u.options.pending() || p.stored.LeftOut == nil {
		return
	}
	for slot := range bitset.Set(p.stored.LeftOut.Set).All() {
		if slot < len(p.ids) {
			u.leftOut = append(u.leftOut, schema.Record{ID: p.ids[slot], Values: slices.Clone(p.rows[slot])})
		}
	}
}

// storeLeftOut stores those rows, and adds them to the outcome of the upload with this name.
func (u *upload) storeLeftOut(ctx context.Context, name string, outcome *Outcome) error {
	if len(u.leftOut) == 0 {
		return checkNoneLeftOut(u.options, *outcome)
	}
	options := u.options
	options.Records = int64(len(u.leftOut))
	rows := func(yield func(schema.Record, error) bool) {
		for _, record := range u.leftOut {
			if !yield(record, nil) {
				return
			}
		}
	}
	added, err := u.holder.UploadWith(ctx, fmt.Sprintf("%s\x00left out of upload %d", name, outcome.Upload), rows, options)
	outcome.Batches += added.Batches
	outcome.Records += added.Records
	outcome.Repeated += added.Repeated
	outcome.Withdrawn -= added.Records
	outcome.Duplicates += added.Duplicates
	outcome.Erased += added.Erased
	outcome.Uncompared = cmp.Or(outcome.Uncompared, added.Uncompared)
	return err
}
