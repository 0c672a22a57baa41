package random

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ehrshare/ehrshare/agents/eh"
	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/internal/text/words"
	"github.com/ehrshare/ehrshare/schema"
)

// This file has the ending that fills the store. Nothing may be lost by that,
// so it comes before the history is judged, and is a part of it.

const (
	claimFull = "an upload that is too large is refused, and leaves room for revocations and erasures"

	// roomForUploads is about what the limit leaves, in bytes. That is two or three batches.
	roomForUploads = 2 << 20
	// floodRecords take several times as much.
	floodRecords = 100_000
	// firstLimit is the one from which the search for that limit starts.
	firstLimit = 48 << 20
)

// fill sets a limit, sends an upload that exceeds it, and plays steps on the full store. The limit stays.
func (p *player) fill(ctx context.Context, e *Ending) (f model.Finding) {
	f.Claim = claimFull
	first, flood, last := p.newUpload(holder(0), 3), p.newUpload(holder(0), floodRecords), p.newUpload(holder(0), 1)
	flood.Mode = e.Mode
	p.history.Shapes[flood.Upload] = flood.shape()
	p.phase(ctx, "before the limit", []Step{first}, true)

	line := report.Step{Action: doFull, Start: time.Now(), Text: fmt.Sprintf("under the %s's limit, %s, of %d records", e.Who, flood.describeUpload(), floodRecords)}
	patient, cancel := context.WithTimeout(ctx, p.sim.Patience())
	defer cancel()
	err := p.setLimit(patient, e.Who)
	if err == nil {
		f.Evidence, err = p.flood(patient, flood, e.Sized)
	}
	if err != nil {
		f.Violate("%s: %v", line.Text, err)
		return f
	}
	line.Outcome = f.Evidence
	p.sim.Step(line)

	spare, kept := []schema.Right{spareRight}, []schema.Right{keptRight}
	p.phase(ctx, "still full", []Step{{Do: doGrant, Rights: spare}}, true)
	p.phase(ctx, "full", []Step{
		{Do: doRevoke, Rights: spare},
		{Do: doErase, Who: holder(0), Mode: eraseNames, Upload: first.Upload, From: 1, Records: 1},
		{Do: doCompute, Rights: kept},
		{Do: doRestart, Who: localnet.Cloud, After: e.Pick},
		{Do: doRotate},
	}, true)
	if err := p.checkRoom(ctx); err != nil {
		f.Violate("%v", err)
		return f
	}
	// Erasing what the refused upload has stored must make room for another.
	p.phase(ctx, "making room", []Step{{Do: doErase, Who: holder(0), Mode: eraseUpload, Upload: flood.Upload}}, true)
	p.phase(ctx, "with room", []Step{last}, true)
	return f
}

// setLimit gives the cloud or the brokers a limit that leaves about roomForUploads.
func (p *player) setLimit(ctx context.Context, who string) error {
	if _, err := p.settled(ctx); err != nil {
		return err
	}
	// Only the cloud knows how much it keeps free, so it is asked under a limit that is too high.
	var limit, left int64
	for next := int64(firstLimit); left < roomForUploads; next *= 2 {
		limit = next
		if err := p.sim.Network.Limit(ctx, localnet.Limits{Cloud: limit}); err != nil {
			return err
		}
		status, err := p.status(ctx)
		if err != nil {
			return err
		}
		left = min(status.Room.Left, limit/2)
	}
	limit -= 2 * (left - roomForUploads) // each byte takes two, for its second copy
	if who == localnet.Cloud {
		return p.sim.Network.Limit(ctx, localnet.Limits{Cloud: limit})
	}
	return p.sim.Network.Limit(ctx, localnet.Limits{Broker: limit})
}

// status is the cloud's, with its Room.
func (p *player) status(ctx context.Context) (schema.CloudStatus, error) {
	status, err := p.sim.Network.Operator.Status(ctx)
	if err == nil && status.Room == nil {
		err = errors.New("the cloud does not say how much room it has")
	}
	return status, err
}

// flood sends the upload that cannot fit. The model takes what its holder was told is stored for an upload that was acknowledged.
func (p *player) flood(ctx context.Context, s Step, sized bool) (evidence string, err error) {
	before, err := p.status(ctx)
	if err != nil {
		return "", err
	}
	o := eh.Options{How: schema.Edit(s.Mode)}
	if sized {
		o.Records = int64(s.Records)
	}
	if s.Mode != "" {
		p.revising.Store(true)
	}
	var got eh.Outcome
	span, refusal := p.timed(ctx, "the upload that was too large", s.Who, 0, func(ctx context.Context) (err error) {
		got, err = p.sim.Network.UploadWith(ctx, s.Who, fmt.Sprint(s.Upload), p.world.records(s), o)
		return err
	})
	switch {
	case refusal == nil:
		return "", fmt.Errorf("it was accepted, though there was room for only %s", words.Bytes(before.Room.Left))
	case !errors.Is(refusal, schema.ErrLimit):
		return "", fmt.Errorf("it was not refused for the limit: %w", refusal)
	case sized && got.Records > 0:
		return "", fmt.Errorf("%d records were stored, though the holder had said how many would come", got.Records)
	}
	p.numbers[s.Upload] = got.Upload
	var counted int64 // of an update or a replacement, nothing counts
	if s.Mode == "" {
		counted = got.Records
		note(p, &p.history.Uploads, model.Upload{Span: span, Number: s.Upload, Records: int(counted)})
	}
	after, err := p.status(ctx)
	if err == nil && after.Records-before.Records != counted {
		err = fmt.Errorf("the cloud has %d more records, and by what the holder was told it should have %d", after.Records-before.Records, counted)
	}
	return fmt.Sprintf("refused at a limit of %s, with %s stored, of which %d count", words.Bytes(before.Room.Limit), words.Count(got.Records, "record"), counted), err
}

// checkRoom demands that re-encryption completes, and that the next one would fit too.
func (p *player) checkRoom(ctx context.Context) error {
	if _, err := p.settled(ctx); err != nil {
		return err
	}
	status, err := p.status(ctx)
	if err != nil {
		return err
	}
	if room := status.Room; room.Used > room.Limit || room.Short > 0 {
		return fmt.Errorf("%d bytes are stored under a limit of %d, and a re-encryption would lack %d", room.Used, room.Limit, room.Short)
	}
	return nil
}
