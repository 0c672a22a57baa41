package random

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/sim"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/rpc"
	"github.com/ehrshare/ehrshare/schema"
)

// This file erases records, and looks for them afterwards.

const (
	claimPurged = "after a purge, storage has neither identifier nor result of an erased record"

	// probedUploads is how many of those that a change has touched are asked for directly.
	probedUploads = 2
	// luckyOneIn allows for an erased slot whose noise is the true result, as under one in a million is.
	luckyOneIn = 1000
)

// holderUpload is an upload as the cloud numbers it.
type holderUpload struct {
	holder string
	number int
}

func (p *player) erase(ctx context.Context, name string, s Step) (outcome string, err error) {
	e, req, by := model.Erasure{Holder: s.Who, Outcome: model.Done}, schema.EraseRequest{Holder: s.Who, All: s.Mode == eraseAll}, s.Who
	if s.Operator {
		by = deploy.Operator
	}
	if s.Mode == eraseNames {
		e.Names = model.Run{Upload: s.Upload, From: s.From, To: s.From + s.Records}
		for record := e.Names.From; record < e.Names.To; record++ {
			req.IDs = append(req.IDs, identifier(model.Name{Upload: s.Upload, Record: record}))
		}
	}
	if s.Mode == eraseUpload && p.number(s.Upload) == 0 {
		return "left out, as that upload has no number yet", nil
	}
	p.revising.Store(true)
	e.Span, err = p.timed(ctx, name, "", s.GiveUp, func(ctx context.Context) error {
		if s.Mode == eraseUpload { // not earlier, as a repeat may yet have stored it anew
			e.Upload, req.Upload = s.Upload, p.number(s.Upload)
		}
		erased, err := p.sim.Network.Erase(ctx, by, req)
		outcome = words.Count(erased, "record")
		return err
	})
	switch {
	case errors.Is(err, schema.ErrNotFound):
		e.Outcome, outcome, err = model.Refused, "an identifier is unknown", nil
	case err != nil:
		e.Outcome, e.End = model.Unknown, model.Never
	}
	note(p, &p.history.Erasures, e)
	if e.Outcome == model.Done {
		err = p.tryErased(ctx, name, s.Who)
	}
	return outcome, err
}

// number is what the cloud last called an upload, or 0.
func (p *player) number(upload int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.numbers[upload]
}

// tryErased asks the cloud for the uploads that have just lost records, by the revision of now, by the one before, and by the first.
func (p *player) tryErased(ctx context.Context, name, holder string) error {
	uploads, err := p.sim.Network.Uploads(ctx, holder)
	if err != nil {
		return err
	}
	var batches []int
	p.mu.Lock()
	for _, u := range uploads {
		if key := (holderUpload{holder, u.Upload}); u.Erased > p.erased[key] {
			p.erased[key], batches = u.Erased, append(batches, u.Batch)
		}
	}
	p.mu.Unlock()
	for _, batch := range batches[:min(len(batches), probedUploads)] {
		selection, err := p.selection(ctx)
		for _, revision := range slices.Compact([]int{selection.Revision, max(0, selection.Revision-1), 0}) {
			if err == nil {
				err = p.sight(ctx, name, batch, revision)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *player) selection(ctx context.Context) (schema.Selection, error) {
	return rpc.Call(ctx, p.reader.RPC, schema.OpSelect, schema.SelectRequest{Function: keptRight.Function})
}

// sight reads one batch, and notes which records came, whatever the reply says of them.
func (p *player) sight(ctx context.Context, name string, number, revision int) error {
	view, err := p.reader.Sync(ctx)
	if err != nil {
		return err
	}
	var batch schema.Batch
	var seen model.Served
	seen.Span, err = p.timed(ctx, name+", a direct read", "", 0, func(ctx context.Context) (err error) {
		batch, _, err = fetch(ctx, p.reader, schema.ReadRequest{Function: keptRight.Function, Version: view.Version, Batch: number, Revision: revision, Project: true})
		return err
	})
	if err != nil && !sim.Refused(err) {
		return err
	}
	if err == nil {
		// The key may be behind, or gone in an edited plan, and then shows nothing.
		key, _ := keptkey.CopyKey(p.sim.Network.Layout.Party(keptRight.Institution), keptRight.Function)
		if seen.Records, err = p.remains(batch, key); err != nil {
			return err
		}
	}
	note(p, &p.history.Served, seen)
	return nil
}

// remains lists the records of which a batch has the identifier, or the result under a key of keptRight, if that is not nil.
func (p *player) remains(batch schema.Batch, key *keptkey.Key) (records model.Sequence, err error) {
	var hits []int
	named := slices.IndexFunc(batch.IDs, func(id string) bool { return id != "" })
	if named < 0 {
		return nil, nil
	}
	upload, first := p.locate(batch.IDs[named], named)
	first -= named
	if key != nil && slices.Contains(batch.IDs, "") {
		results, err := key.Decrypt(batch)
		if err != nil {
			return nil, err
		}
		weights, blanks := p.world.weights(keptRight.Function), 0
		for slot, result := range results {
			if result.ID != "" {
				continue
			}
			// A row that the holder left out is zero, which a true result is more often than noise is.
			if blanks++; result.Sum.Sign() != 0 && result.Sum.Cmp(big.NewInt(p.world.truth(weights, upload, first+slot))) == 0 {
				hits = append(hits, slot)
			}
		}
		if len(hits) <= blanks/luckyOneIn {
			hits = nil
		}
	}
	for slot, id := range batch.IDs {
		if _, hit := slices.BinarySearch(hits, slot); hit {
			records.Add(upload, first+slot)
		} else if id != "" {
			records.Add(p.locate(id, slot))
		}
	}
	return records, nil
}

// purge starts a version and waits for it, if the cloud says that erased records are waiting for one.
func (p *player) purge(ctx context.Context) error {
	if status, err := p.sim.Network.Operator.Status(ctx); err != nil || status.Unpurged == 0 {
		return err
	}
	if _, _, err := p.send(ctx, fmt.Sprint("purge ", p.clock.Add(1)), Step{Do: doRotate}); err != nil {
		return err
	}
	_, err := p.settled(ctx)
	return err
}

// checkPurged looks for more in each batch than the records that the catalog says are left. The model judges those.
func (p *player) checkPurged(ctx context.Context) (f model.Finding, err error) {
	f.Claim = claimPurged
	if err := p.sim.FetchKeys(ctx, keptRight.Institution); err != nil {
		return f, err
	}
	key, err := keptkey.CopyKey(p.sim.Network.Layout.Party(keptRight.Institution), keptRight.Function)
	if err != nil {
		return f, fmt.Errorf("copy the key for the check of the purge: %w", err)
	}
	storage, err := p.sim.Storage(ctx)
	if err != nil {
		return f, err
	}
	defer storage.Close()
	var slots, batches int
	for batch, err := range storage.Readable(ctx) {
		if err != nil {
			return f, err
		}
		records, err := p.remains(batch.Batch, key)
		if err != nil {
			return f, err
		}
		slots, batches = slots+batch.Erased.Len(), batches+1
		if extra := records.Len() + batch.Erased.Len() - len(batch.IDs); extra > 0 {
			f.Violate("batch %d still has %s", batch.Number, words.Count(extra, "erased record"))
		}
	}
	f.Evidence = fmt.Sprintf("%s in the %s left", words.Count(slots, "erased slot"), words.Count(batches, "batch"))
	return f, nil
}
