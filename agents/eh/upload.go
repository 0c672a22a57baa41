package eh

import (
	"context"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// upload is one call of UploadWith. It begins, stores its parts, and finishes.
type upload struct {
	holder  *Holder
	options Options
	rounded bitset.Set      // options.Rounded, as a set
	begun   bool            // the cloud has answered a schema.BeginRequest
	screens bool            // each part is checked for withdrawals before it is encrypted
	leftOut []schema.Record // the rows that an earlier call left out, and this one is to store
}

// pending reports whether the upload's parts count only once it is finished.
func (o Options) pending() bool { return o.How != "" }

// restricts reports whether the upload stores what a reader of whole batches would misread.
func (o Options) restricts() bool { return o.pending() || len(o.Rounded) > 0 }

// skipsScreening reports whether withdrawals do not apply to the upload.
func (o Options) skipsScreening() bool { return o.AllowErased || o.Labels == schema.LabelRowNumbers }

func (o Options) check(columns int) error {
	if !o.Labels.Known() {
		return schema.ErrInvalid.Withf("records cannot be labelled with %q; choose %s or %s", o.Labels, schema.LabelIdentifiers, schema.LabelRowNumbers)
	}
	if o.How == schema.EditUpdate && o.Labels == schema.LabelRowNumbers {
		return schema.ErrInvalid.Withf("an update finds the rows to replace by their identifiers, and row numbers are none; replace the records instead")
	}
	if o.How != "" && o.How != schema.EditUpdate && o.How != schema.EditReplace {
		return schema.ErrInvalid.Withf("an upload cannot be made as %q; choose update or replace, or neither to append", o.How)
	}
	for _, column := range o.Rounded {
		if column < 0 || column >= columns {
			return schema.ErrInvalid.Withf("there is no column %d to have rounded; count them from 0", column)
		}
	}
	return nil
}

// begin checks the options, and announces the upload to the cloud.
func (h *Holder) begin(ctx context.Context, o Options) (*upload, error) {
	if err := o.check(len(h.node.Deployment.Columns)); err != nil {
		return nil, err
	}
	u := &upload{holder: h, options: o}
	for _, column := range o.Rounded {
		u.rounded.Add(column)
	}
	view, err := h.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	if canSkipBegin(view, o) {
		return u, nil
	}
	req := schema.BeginRequest{Restricts: o.restricts()}
	if _, closed := view.ReadsClosed(); !closed {
		req.Records = o.Records // no earlier call can have stored a part that restricts
	}
	reply, err := party.CallNewer(ctx, h.node, schema.OpBegin, req)
	if err != nil {
		return nil, err
	}
	u.begun = true
	u.screens = reply.Screen && !o.skipsScreening()
	return u, nil
}

// finish makes a pending upload count, or has an appended one compared if that was asked for.
func (u *upload) finish(ctx context.Context, outcome *Outcome) error {
	o := u.options
	if o.pending() && outcome.Batches == 0 {
		return schema.ErrInvalid.Withf("there is no record to %s with; to take records away, erase them", o.How)
	}
	compares := o.Compare && outcome.Batches > 0
	if !o.pending() && !compares {
		return nil
	}
	if err := checkNumbered(*outcome); err != nil {
		outcome.Uncompared = err
		return nil
	}
	req := schema.FinishRequest{Change: party.NewChange(), Upload: outcome.Upload, Parts: outcome.Batches, How: o.How}
	reply, err := party.CallNewer(ctx, u.holder.node, schema.OpFinish, req)
	outcome.Replaced = reply.Replaced
	outcome.Duplicates = reply.Duplicates
	outcome.Erased = reply.Erased
	if o.pending() {
		return err
	}
	outcome.Uncompared = err // appended records count already
	return nil
}

// add counts a part that the cloud has stored. It refuses one that belongs to another upload.
func (o *Outcome) add(p *part) error {
	if p.stored.Fingerprint != p.request.Fingerprint {
		return schema.ErrConflict.Withf("an earlier upload of this name has other records, from record %d on; give this one a new name", o.Records+o.Withdrawn+1)
	}
	if stored, now := p.stored.Labels, p.request.Labels; stored != "" && now != "" && stored != now {
		return schema.ErrConflict.Withf("upload %d has the same records, labelled with %s and not with %s; to change that, run `ehrshare erase --upload %[1]d`, and upload them again", p.stored.Upload, stored, now)
	}
	if o.Upload != 0 && p.stored.Upload != o.Upload {
		return schema.ErrConflict.Withf("the upload was erased and begun again while this call ran; repeat the call")
	}
	o.Upload = p.stored.Upload
	o.Batches++
	o.Records += p.storedRecords()
	o.Withdrawn += int64(p.stored.Withdrawn)
	return nil
}
