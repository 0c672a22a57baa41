package ops

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/internal/transport/flow"
	"github.com/ehrshare/ehrshare/schema"
)

// checksInFlight overlaps the cloud's reads, and bounds the batches in its memory.
const checksInFlight = 2

// Damage is an acknowledged batch that cannot be read as it was stored.
type Damage struct {
	Batch   int
	Records int
	Holder  string
	Upload  int // 0 if the catalog has lost the batch
	Problem string
}

// Verification is what Verify found.
type Verification struct {
	Holdings schema.Holdings // all that counts, damaged or not
	Damaged  []Damage
	Stream   EventCheck
}

// Verify has the cloud read every batch, and checks each against the catalog and the events, which it
// reads with the given settings. Damage is a finding: an error means that the check could not be finished.
func (a Actor) Verify(ctx context.Context, stream events.Config, progress Progress) (*Verification, error) {
	// The events come first: a batch is in the catalog before it is announced.
	announced := map[int]schema.BatchStored{}
	check, err := CheckEvents(ctx, stream, func(event events.Event) {
		if stored, ok := event.Payload.(schema.BatchStored); ok {
			announced[stored.Batch] = stored
		}
	})
	if err != nil {
		return nil, err
	}
	cloud, err := a.Status(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w; if the cloud has stopped over damage, its log names it", err)
	}

	found := &Verification{Holdings: cloud.Holdings, Stream: check}
	last := cloud.Batches + cloud.Uncounted
	for report, err := range flow.Pipeline(ctx, checksInFlight, countTo(last), a.verifyBatch) {
		if err != nil {
			return nil, err
		}
		stored := report.Stored
		if event, ok := announced[stored.Batch]; ok && event != stored {
			found.Damaged = append(found.Damaged, missingFromCatalog(event))
		}
		if report.Problem != "" {
			damage := Damage{Batch: stored.Batch, Records: stored.Records, Holder: stored.Holder, Upload: report.Upload, Problem: report.Problem}
			found.Damaged = append(found.Damaged, damage)
		}
		delete(announced, stored.Batch)
		progress(int64(stored.Batch), int64(last))
	}
	// The batches that are left were announced, and lie past the catalog's end.
	for _, batch := range slices.Sorted(maps.Keys(announced)) {
		found.Holdings.Batches++
		found.Holdings.Records += int64(announced[batch].Records)
		found.Damaged = append(found.Damaged, missingFromCatalog(announced[batch]))
	}
	return found, nil
}

func (a Actor) verifyBatch(ctx context.Context, batch int) (schema.BatchReport, error) {
	return call(ctx, a, schema.OpVerify, schema.VerifyRequest{Batch: batch})
}

// countTo yields the numbers from 1, in the form that flow.Pipeline takes.
func countTo(last int) iter.Seq2[int, error] {
	return func(yield func(int, error) bool) {
		for n := 1; n <= last; n++ {
			if !yield(n, nil) {
				return
			}
		}
	}
}

func missingFromCatalog(e schema.BatchStored) Damage {
	return Damage{Batch: e.Batch, Records: e.Records, Holder: e.Holder, Problem: "it was acknowledged, and the cloud's catalog no longer has it"}
}
