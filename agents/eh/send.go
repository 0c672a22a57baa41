package eh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/suites"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/internal/transport/streams"
	"github.com/ehrshare/ehrshare/schema"
)

// This file takes one part to the cloud: it is screened, encrypted, sent as a draft, and committed.

// send takes out a part's withdrawn rows, encrypts it for the current version, and sends it as a draft.
func (u *upload) send(ctx context.Context, p *part) error {
	if p.isStored() {
		return nil
	}
	if u.screens {
		if err := u.screen(ctx, p); err != nil {
			return err
		}
	}
	n := u.holder.node
	return n.WhileStale(ctx, func() error {
		version, data, err := u.holder.encrypt(ctx, p)
		if err != nil {
			return err
		}
		p.request.Draft, p.request.Blob, err = n.SendDraft(ctx, version, data)
		p.sentAt = time.Now()
		if errors.Is(err, schema.ErrStale) {
			n.Log.Info("a revocation overtook a batch; encrypting it again", "version", version)
		}
		return err
	})
}

// screen asks the cloud which of a part's rows have been withdrawn, and blanks them.
func (u *upload) screen(ctx context.Context, p *part) error {
	n := u.holder.node
	for first := 0; first < len(p.ids); {
		ids, size := idsThatFit(p.ids[first:], streams.ChunkSize(n.Conn))
		reply, err := rpc.CallChunk(ctx, n.RPC, schema.OpScreen, schema.ScreenRequest{IDs: ids}, size)
		if err != nil {
			return err
		}
		withdrawn := bitset.Set(reply.Withdrawn)
		for i := range ids {
			if withdrawn.Has(i) {
				p.blankOut(first + i)
			}
		}
		first += len(ids)
	}
	return nil
}

// idsThatFit returns as many of the first identifiers as one request of about limit bytes takes, and their size.
func idsThatFit(ids []string, limit int64) (fitting []string, size int64) {
	const overhead = 3 // the most that msgpack adds to each
	count := 0
	for count < len(ids) && size+schema.MaxRecordID < limit {
		size += int64(len(ids[count])) + overhead
		count++
	}
	return ids[:count], size
}

// encrypt returns a part as an encoded schema.Batch, and the version that it is encrypted for.
func (h *Holder) encrypt(ctx context.Context, p *part) (version uint64, data []byte, err error) {
	n := h.node
	view, err := n.Sync(ctx)
	if err != nil {
		return 0, nil, err
	}
	masterKey, groupKey, err := n.Keys(ctx, view, view.Version)
	if err != nil {
		return 0, nil, err
	}
	ciphertext, err := n.Suite.Enc(masterKey, groupKey, p.rows)
	if err != nil {
		return 0, nil, fmt.Errorf("encrypt batch %d of the upload: %w", p.request.Part.Index+1, err)
	}
	// The ciphertext ends a batch's encoding, so it can be appended without a copy of its own.
	data, err = schema.Batch{IDs: p.ids}.MarshalBinary()
	if err != nil {
		return 0, nil, err
	}
	data, err = suites.Append(data, ciphertext)
	return view.Version, data, err
}

// commit makes a part that has been sent count. If its draft has become stale, the part is sent again.
func (u *upload) commit(ctx context.Context, p *part) error {
	firstTry := true
	return u.holder.node.WhileStale(ctx, func() (err error) {
		if !firstTry {
			if err := u.send(ctx, p); err != nil {
				return err
			}
		}
		firstTry = false
		p.stored, err = u.requestCommit(ctx, p)
		return err
	})
}

func (u *upload) requestCommit(ctx context.Context, p *part) (schema.PartReply, error) {
	if !u.begun {
		return u.commitWithoutBegin(ctx, p)
	}
	req := schema.CommitPartRequest{CommitBatchRequest: p.request, Blank: p.blank, AllowErased: u.options.skipsScreening(), Rounded: u.rounded}
	return rpc.Call(ctx, u.holder.node.RPC, schema.OpCommitPart, req)
}
