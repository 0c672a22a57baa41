package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ehrshare/ehrshare/internal/deploy"
	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
	"github.com/ehrshare/ehrshare/internal/harness/keptkey"
	"github.com/ehrshare/ehrshare/internal/harness/sim/checks"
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
	e := model.Erasure{Holder: s.Who, Outcome: model.Done}
	req := schema.EraseRequest{Holder: s.Who, All: s.Mode == eraseAll}
	by := s.Who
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
			e.Upload = s.Upload
			req.Upload = p.number(s.Upload)
		}
		erased, err := p.sim.Network.Erase(ctx, by, req)
		outcome = words.Count(erased, "record")
		return err
	})
	switch {
	case errors.Is(err, schema.ErrNotFound):
		e.Outcome = model.Refused
		outcome = "an identifier is unknown"
		err = nil
	case err != nil:
		e.Outcome = model.Unknown
		e.End = model.Never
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
	uploads, err := p.sim.Network.Operator.Uploads(ctx, holder)
	if err != nil {
		return err
	}
	var batches []int
	p.mu.Lock()
	for _, u := range uploads {
		if key := (holderUpload{holder, u.Upload}); u.Erased > p.erased[key] {
			p.erased[key] = u.Erased
			batches = append(batches, u.Batch)
		}
	}
	p.mu.Unlock()
	for _, batch := range batches[:min(len(batches), probedUploads)] {
		selection, err := p.selection(ctx)
		for _, revision := range slices.Compact([]int{selection.Revision, max(0, selection.Revision-1), 0}) {
			if err == nil {
				err = p.readRecords(ctx, name, batch, revision)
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

// readRecords reads one batch, and notes which records came, whatever the reply says of them.
func (p *player) readRecords(ctx context.Context, name string, number, revision int) error {
	view, err := p.reader.Sync(ctx)
	if err != nil {
		return err
	}
	var batch schema.Batch
	var seen model.Served
	seen.Span, err = p.timed(ctx, name+", a direct read", "", 0, func(ctx context.Context) (err error) {
		batch, _, err = checks.Fetch(ctx, p.reader, checks.Target{Batch: number, Revision: revision}.Projected(keptRight.Function, view.Version))
		return err
	})
	if err != nil && !checks.Refused(err) {
		return err
	}
	if err == nil {
		if seen.Records, err = p.recordsIn(batch); err != nil {
			return err
		}
	}
	note(p, &p.history.Served, seen)
	return nil
}

// recordsIn lists the records that a batch gives away.
func (p *player) recordsIn(batch schema.Batch) (records model.Sequence, err error) {
	// The key may be behind, or gone in an edited plan, and then shows nothing.
	search, err := p.newSearch()
	if err != nil {
		return nil, err
	}
	slots, err := search.Remains(batch, p.truthOf(batch))
	upload, first, _ := p.origin(batch)
	for slot := range slots.All() {
		if id := batch.IDs[slot]; id != "" {
			records.Add(p.locate(id, slot))
		} else {
			records.Add(upload, first+slot)
		}
	}
	return records, err
}

func (p *player) newSearch() (checks.Search, error) {
	key, err := checks.CopyKey(p.sim.Network, keptRight)
	return checks.Search{Key: key, Lucky: func(hits, tries int) bool { return hits <= tries/luckyOneIn }}, err
}

// origin is the upload that a batch is from, and the row in its first slot. It takes an identifier to tell.
func (p *player) origin(batch schema.Batch) (upload, first int, ok bool) {
	slot := slices.IndexFunc(batch.IDs, func(id string) bool { return id != "" })
	if slot < 0 {
		return 0, 0, false
	}
	upload, row := p.locate(batch.IDs[slot], slot)
	return upload, row - slot, true
}

// truthOf gives the results of a batch's records under keptRight.
func (p *player) truthOf(batch schema.Batch) checks.Truth {
	upload, first, ok := p.origin(batch)
	weights := p.world.weights(keptRight.Function)
	return func(slot int) *big.Int {
		if !ok {
			return nil
		}
		return big.NewInt(p.world.truth(weights, upload, first+slot))
	}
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

// checkPurged searches the slots that the catalog says are erased. The model judges whether those are the right ones.
func (p *player) checkPurged(ctx context.Context, storage *keptkey.Storage) (f model.Finding, err error) {
	f.Claim = claimPurged
	if err := p.sim.FetchKeys(ctx, keptRight.Institution); err != nil {
		return f, err
	}
	search, err := p.newSearch()
	if search.Key == nil {
		return f, cmp.Or(err, fmt.Errorf("%s has no key for the check of the purge", keptRight.Institution))
	}
	found, err := search.Storage(ctx, storage, func(batch keptkey.Stored) (bitset.Set, checks.Truth) {
		return batch.Erased, p.truthOf(batch.Batch)
	})
	slots := 0
	for _, batch := range found {
		slots += batch.Erased
		if batch.Left > 0 {
			f.Violate("batch %d still has %s", batch.Batch, words.Count(batch.Left, "erased record"))
		}
	}
	f.Evidence = fmt.Sprintf("%s in the %s left", words.Count(slots, "erased slot"), words.Count(len(found), "batch"))
	return f, err
}
