package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// checksInFlight overlaps the cloud's reads, and bounds the batches in its memory.
const checksInFlight = 2

// Damage is an acknowledged batch that cannot be read as it was stored.
type Damage struct {
	Batch   int    `json:"batch"`
	Records int    `json:"records"`
	Holder  string `json:"holder"`
	Upload  int    `json:"upload,omitempty"` // unknown if the catalog has lost the batch
	Problem string `json:"problem"`
}

// Verification is what Verify found. Its JSON form is that of `ehrshare verify`.
type Verification struct {
	schema.Holdings             // all that counts, damaged or not
	Damaged         []Damage    `json:"damaged"`
	Events          int         `json:"events"`
	Rejected        []Rejection `json:"rejected"`
	Lost            []Gap       `json:"lost,omitempty"`
}

// Verify has the cloud read every batch, and checks each against the catalog and
// the events. It reads the public keys and broadcasts too. It is for an operator or
// an observer, who sees no ciphertext. If anything is damaged or lost, it returns its
// findings together with ErrDamaged, and if the only fault is a rejected message, with ErrRejected.
func (c *Client) Verify(ctx context.Context) (_ *Verification, err error) {
	defer mark(&err)
	n, view, err := c.read(ctx, overseers...)
	if err != nil {
		return nil, err
	}
	// The events come first: a batch is in the catalog before it is announced.
	announced := map[int]schema.BatchStored{}
	check, err := c.checkEvents(ctx, func(event events.Event) {
		if stored, ok := event.Payload.(schema.BatchStored); ok {
			announced[stored.Batch] = stored
		}
	})
	if err != nil {
		return nil, err
	}
	cloud, err := party.Operator{Node: n}.Status(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w; if the cloud has stopped over damage, its log names it", err)
	}

	v := &Verification{Holdings: cloud.Holdings, Damaged: []Damage{}, Events: check.Events, Rejected: check.Rejected, Lost: check.Lost}
	last := cloud.Batches + cloud.Uncounted
	numbers := func(yield func(int, error) bool) {
		for batch := 1; batch <= last && yield(batch, nil); batch++ {
		}
	}
	for report, err := range flow.Pipeline(ctx, checksInFlight, numbers, func(ctx context.Context, batch int) (schema.BatchReport, error) {
		return party.CallNewer(ctx, n, schema.OpVerify, schema.VerifyRequest{Batch: batch})
	}) {
		if err != nil {
			return nil, err
		}
		stored := report.Stored
		if event, ok := announced[stored.Batch]; ok && event != stored {
			v.Damaged = append(v.Damaged, unlisted(event))
		}
		if report.Problem != "" {
			v.Damaged = append(v.Damaged, Damage{Batch: stored.Batch, Records: stored.Records, Holder: stored.Holder, Upload: report.Upload, Problem: report.Problem})
		}
		delete(announced, stored.Batch)
		c.config.Progress(int64(stored.Batch), int64(last))
	}
	for _, batch := range slices.Sorted(maps.Keys(announced)) {
		v.Batches++
		v.Records += int64(announced[batch].Records)
		v.Damaged = append(v.Damaged, unlisted(announced[batch]))
	}
	return v, cmp.Or(v.verdict(), n.CheckPublic(ctx, view), check.verdict())
}

func unlisted(e schema.BatchStored) Damage {
	return Damage{Batch: e.Batch, Records: e.Records, Holder: e.Holder, Problem: "it was acknowledged, and the cloud's catalog no longer has it"}
}

func (v *Verification) verdict() error {
	if len(v.Damaged) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %d of %s cannot be read as stored; restore the broker's store from a backup, or drop each such upload with `ehrshare erase --upload` and have its holder upload it again", ErrDamaged, len(v.Damaged), words.Count(v.Batches, "batch"))
}
