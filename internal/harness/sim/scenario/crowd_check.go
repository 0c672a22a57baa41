package scenario

import (
	"context"
	"fmt"
	"slices"

	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/harness/sim/oracle"
	"github.com/ehrshare/ehrshare/internal/ledger"
)

// earlierRecords is the model's number for all that was stored before a workload, which it takes for one upload.
const earlierRecords = 1

// judge enters the workload in the model's records, checks every result against the plaintext, and has the history judged.
func (c *crowd) judge(ctx context.Context, before ledger.View) error {
	p, h := c.player, &c.history
	view, err := p.sim.Network.Operator.Node.Sync(ctx)
	if err != nil {
		return err
	}
	for number := before.Head.Number; number < view.Head.Number; number++ {
		h.Ledger = append(h.Ledger, view.Entry(number+1).Event)
	}
	starts, err := c.enterUploads(ctx)
	if err != nil {
		return err
	}
	p.begin(view.Version)
	for _, name := range c.Functions {
		if err := c.checkResults(p.defined[name]); err != nil {
			return err
		}
	}
	for _, r := range c.computations {
		keep := p.hoard(r.Right)
		for _, s := range r.batches {
			r.Wrong += s.wrong
			for i, result := range s.Results {
				r.Records.Add(starts[s.Number].Upload, starts[s.Number].From+i)
				keep(s.place(i), result.Sum)
			}
		}
		h.Computes = append(h.Computes, r.Compute)
	}
	for _, f := range model.Check(*h) {
		// A workload sends nothing straight to the cloud.
		if f.Claim != model.ClaimReads && f.Claim != model.ClaimVersions {
			f.Claim = fmt.Sprintf("in the workload of line %d, %s", c.line, f.Claim)
			p.sim.Conclude(f)
		}
	}
	return nil
}

// enterUploads takes the order of the uploads, one batch each, from the catalog. It returns the model's name for each batch's first record.
func (c *crowd) enterUploads(ctx context.Context) (starts map[int]model.Run, err error) {
	records := c.player.records
	h := &c.history
	starts = map[int]model.Run{}
	for _, at := range records.Places(records.Left()) {
		if _, known := starts[at.Batch]; !known {
			starts[at.Batch] = model.Run{Upload: earlierRecords, From: h.Stored.Len()}
		}
		h.Stored.Add(earlierRecords, h.Stored.Len())
	}
	if earlier := h.Stored.Len(); earlier > 0 {
		h.Uploads = append(h.Uploads, model.Upload{Span: model.Span{Step: "what was uploaded before"}, Number: earlierRecords, Records: earlier})
	}
	storage, err := c.player.sim.Storage(ctx)
	if err != nil {
		return nil, err
	}
	defer storage.Close()
	states, err := storage.States(ctx)
	if err != nil {
		return nil, err
	}
	entered := map[string]int{}
	for _, batch := range states[min(records.Batches, len(states)):] {
		planned := c.uploads[batch.Holder]
		if entered[batch.Holder] == len(planned) {
			return nil, fmt.Errorf("the cloud has a batch %d from %q, which made no such upload", batch.Number, batch.Holder)
		}
		u := planned[entered[batch.Holder]].what
		entered[batch.Holder]++
		if _, err := u.enter(records); err != nil {
			return nil, err
		}
		starts[batch.Number] = model.Run{Upload: c.numbers[u]}
		h.Stored = append(h.Stored, model.Run{Upload: c.numbers[u], To: batch.Left})
	}
	return starts, nil
}

// checkResults sets all results of a function against the answers for their batches.
func (c *crowd) checkResults(f function) error {
	p := c.player
	if !slices.ContainsFunc(c.computations, func(r computation) bool { return r.Right.Function == f.Name }) {
		return nil
	}
	comparison, err := oracle.NewComparison(f.Function)
	if err != nil {
		return err
	}
	var batch, i int
	for want, err := range p.answers(f, p.records.Left()) {
		if err != nil {
			return err
		}
		i++
		if want.Batch != batch {
			batch = want.Batch
			i = 0
		}
		for _, s := range c.results[functionBatch{f.Name, batch}] {
			if i >= len(s.Results) || want.Place != s.place(i) {
				continue
			}
			wrong := comparison.Wrong()
			if err := p.check(f, comparison, s.Results[i], want); err != nil {
				return err
			}
			if comparison.Wrong() == wrong {
				s.wrong--
			}
		}
	}
	return nil
}

// place is where the record of the ith result is.
func (b *batchResults) place(i int) model.Place {
	return model.Place{Holder: b.Holder, Upload: b.Upload, Batch: b.Number, Slot: b.Slots[i]}
}
