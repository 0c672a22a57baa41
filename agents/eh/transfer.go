package eh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/compat"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// transfer is one upload under way.
type transfer struct {
	holder  *Holder
	options Options
	begun   bool // the cloud has answered a schema.BeginRequest
	screens bool
	rounded bitset.Set
}

// begin asks nothing of a cloud that may be of release 1, unless the upload needs more.
func (h *Holder) begin(ctx context.Context, o Options) (*transfer, error) {
	if o.How != "" && o.How != schema.EditUpdate && o.How != schema.EditReplace {
		return nil, schema.ErrInvalid.Withf("an upload cannot be made as %q; choose update or replace, or neither to append", o.How)
	}
	t := &transfer{holder: h, options: o}
	for _, column := range o.Rounded {
		if column < 0 || column >= len(h.node.Deployment.Columns) {
			return nil, schema.ErrInvalid.Withf("there is no column %d to have rounded; count them from 0", column)
		}
		t.rounded.Add(column)
	}
	restricts := o.How != "" || len(o.Rounded) > 0
	view, err := h.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	if _, closed := view.ReadsClosed(); !closed && !restricts {
		return t, nil
	}
	reply, err := party.CallNewer(ctx, h.node, schema.OpBegin, schema.BeginRequest{Restricts: restricts})
	t.begun, t.screens = true, reply.Screen && !o.AllowErased
	return t, err
}

func (t *transfer) finish(ctx context.Context, outcome *Outcome) error {
	how := t.options.How
	switch {
	case how != "" && outcome.Batches == 0:
		return schema.ErrInvalid.Withf("there is no record to %s with; to take records away, erase them", how)
	case how == "" && (!t.options.Compare || outcome.Batches == 0):
		return nil
	case outcome.Upload == 0:
		outcome.Uncompared = compat.LacksFeature(schema.RoleCloud, compat.UploadComparison)
		return nil
	}
	req := schema.FinishRequest{Change: party.NewChange(), Upload: outcome.Upload, Parts: outcome.Batches, How: how}
	reply, err := party.CallNewer(ctx, t.holder.node, schema.OpFinish, req)
	if how == "" {
		outcome.Uncompared, err = err, nil
	}
	outcome.Replaced, outcome.Duplicates, outcome.Erased = reply.Replaced, reply.Duplicates, reply.Erased
	return err
}

func (t *transfer) commit(ctx context.Context, p *part) error {
	n, sent := t.holder.node, true
	return n.WhileStale(ctx, func() (err error) {
		if !sent {
			if _, err := t.send(ctx, p); err != nil {
				return err
			}
		}
		sent = false
		if t.begun {
			req := schema.CommitPartRequest{CommitBatchRequest: p.request, Blank: p.blank, AllowErased: t.options.AllowErased, Rounded: t.rounded}
			p.stored, err = rpc.Call(ctx, n.RPC, schema.OpCommitPart, req)
		} else {
			p.stored, err = rpc.Call(ctx, n.RPC, schema.OpCommitBatch, p.request)
		}
		return err
	})
}

// screen blanks the rows that have been withdrawn. The others keep their slots, so a repeat finds the same parts.
func (t *transfer) screen(ctx context.Context, p *part) error {
	n := t.holder.node
	for from := 0; t.screens && from < len(p.ids); {
		to, size := from, int64(0)
		for ; to < len(p.ids) && size+schema.MaxRecordID < streams.ChunkSize(n.Conn); to++ {
			size += int64(len(p.ids[to])) + 3 // the most that msgpack adds
		}
		reply, err := rpc.CallChunk(ctx, n.RPC, schema.OpScreen, schema.ScreenRequest{IDs: p.ids[from:to]}, size)
		if err != nil {
			return err
		}
		for slot := from; slot < to; slot++ {
			if bitset.Set(reply.Withdrawn).Has(slot - from) {
				p.ids[slot] = ""
				clear(p.rows[slot])
				p.blank.Add(slot)
			}
		}
		from = to
	}
	return nil
}

// send encrypts a part for the current version and sends it as a draft.
func (t *transfer) send(ctx context.Context, p *part) (*part, error) {
	if p.stored.Batch != 0 {
		return p, nil
	}
	if err := t.screen(ctx, p); err != nil {
		return p, err
	}
	h := t.holder
	return p, h.node.WhileStale(ctx, func() error {
		version, data, err := h.encrypt(ctx, p)
		if err != nil {
			return err
		}
		if p.request.Draft, p.request.Blob, err = h.node.SendDraft(ctx, version, data); errors.Is(err, schema.ErrStale) {
			h.node.Log.Info("a revocation overtook a batch; encrypting it again", "version", version)
		}
		p.sent = time.Now()
		return err
	})
}

func (h *Holder) encrypt(ctx context.Context, p *part) (version uint64, data []byte, err error) {
	n := h.node
	view, err := n.Sync(ctx)
	if err != nil {
		return 0, nil, err
	}
	mpk, gpk, err := n.Keys(ctx, view, view.Version)
	if err != nil {
		return 0, nil, err
	}
	ct, err := n.Suite.Enc(mpk, gpk, p.rows)
	if err != nil {
		return 0, nil, fmt.Errorf("encrypt batch %d of the upload: %w", p.request.Part.Index+1, err)
	}
	if data, err = (schema.Batch{IDs: p.ids}).MarshalBinary(); err == nil {
		data, err = suites.Append(data, ct) // the ciphertext ends the batch
	}
	return view.Version, data, err
}
