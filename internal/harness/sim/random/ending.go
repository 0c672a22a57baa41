package random

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ehrshare/ehrshare/internal/harness/localnet"
	"github.com/ehrshare/ehrshare/internal/harness/report"
	"github.com/ehrshare/ehrshare/internal/harness/sim/model"
	"github.com/ehrshare/ehrshare/schema"
)

// Ending is a plan's last act. It comes once the history has been judged, since it
// is measured best when all else is quiet, or leaves nothing that could converge. Only doFull comes before.
type Ending struct {
	Do string `json:"do"`
	// Who crawls, at Rate kbit/s: the CA with an update key, or a holder with an upload.
	// In doFull, it is the cloud or the broker, and has the limit.
	Who  string `json:"who,omitempty"`
	Rate int64  `json:"rate,omitempty"`
	// Store is damaged at the message that lies Back places before its last. Pick chooses among a cluster's brokers.
	// In doFull, it is after how many milliseconds the cloud is restarted.
	Store string `json:"store,omitempty"`
	Back  int    `json:"back,omitempty"`
	Pick  int    `json:"pick,omitempty"`
	// Records are uploaded just before the damage.
	Records int `json:"records,omitempty"`
	// Erase makes an erasure the last that the catalog hears before the damage.
	Erase bool `json:"erase,omitempty"`
	// Early puts the revocation before the damage, and not after it.
	Early bool `json:"early,omitempty"`
	// Reboot lists the services that go down with the broker, and so know only what is on their disks.
	Reboot []string `json:"reboot,omitempty"`
	// Mode is that of the upload which is too large, and Sized has its holder say first how many rows it has.
	Mode  string `json:"mode,omitempty"`
	Sized bool   `json:"sized,omitempty"`
}

// What an ending does.
const (
	doCrawl    = "crawl"
	doBurst    = "burst"
	doFlip     = "flip"
	doTruncate = "truncate"
	doRestore  = "restore"
	doFull     = "full"
)

const (
	storeEvents  = "events"
	storeCatalog = "catalog"
	storeBatches = "batches" // the current version's bucket
)

var stores = []string{storeEvents, storeCatalog, storeBatches, "pointers", "public"}

// spareRight is the one that an ending grants and revokes.
var spareRight = schema.Right{Institution: institution(1), Function: function(0)}

func (e *Ending) valid(holders []string) bool {
	if min(e.Back, e.Pick, e.Records) < 0 || e.Records > maxRecords ||
		slices.ContainsFunc(e.Reboot, func(name string) bool { return !slices.Contains(services, name) }) {
		return false
	}
	switch e.Do {
	case doCrawl:
		return e.Rate >= minRate && e.Rate <= maxRate && (e.Who == localnet.CA || slices.Contains(holders, e.Who))
	case doFull:
		return (e.Who == localnet.Cloud || e.Who == schema.BrokerName) && slices.Contains(uploadModes, schema.Edit(e.Mode)) && e.Pick <= maxMillis
	case doFlip, doTruncate:
		return slices.Contains(stores, e.Store)
	}
	return e.Do == doBurst || e.Do == doRestore
}

func (p *player) end(ctx context.Context, e *Ending) {
	ctx, cancel := context.WithTimeoutCause(ctx, p.sim.Patience(), fmt.Errorf("it had not ended after %s", p.sim.Patience()))
	defer cancel()
	act := p.damage
	switch e.Do {
	case doCrawl:
		act = p.crawl
	case doBurst:
		act = p.burst
	}
	line := report.Step{Action: e.Do, Start: time.Now()}
	f, err := act(ctx, e, &line)
	if err != nil {
		f.Violate("%s: %v", line.Text, cmp.Or(context.Cause(ctx), err))
	}
	line.Failed = len(f.Violations) > 0
	if !line.Failed {
		line.Outcome = f.Evidence
	}
	p.sim.Step(line)
	p.sim.Conclude(f)
}

// newUpload is an upload with a number that no other has. No step may be under way.
func (p *player) newUpload(holder string, records int) Step {
	s := Step{Do: doUpload, Who: holder, Records: records}
	for number := range p.history.Shapes {
		s.Upload = max(s.Upload, number)
	}
	s.Upload++
	p.history.Shapes[s.Upload] = s.shape()
	return s
}

// add makes one more upload, and notes that it is stored.
func (p *player) add(ctx context.Context, holder string, records int) error {
	s := p.newUpload(holder, records)
	if _, err := p.upload(ctx, "the ending", s); err != nil {
		return err
	}
	p.history.Stored = append(p.history.Stored, model.Run{Upload: s.Upload, To: records})
	return nil
}

// addAndErase stores two records, and erases the second.
func (p *player) addAndErase(ctx context.Context) error {
	if err := p.add(ctx, holder(0), 2); err != nil {
		return err
	}
	last := &p.history.Stored[len(p.history.Stored)-1]
	last.To--
	_, err := p.erase(ctx, "the ending", Step{Do: doErase, Who: holder(0), Mode: eraseNames, Upload: last.Upload, From: 1, Records: 1})
	return err
}

// sendSpare grants or revokes spareRight.
func (p *player) sendSpare(ctx context.Context, do string) error {
	// The GM takes a name that it has seen for a repeat.
	_, _, err := p.send(ctx, fmt.Sprint("ending ", p.clock.Add(1)), Step{Do: do, Rights: []schema.Right{spareRight}})
	return err
}

func (p *player) bump(ctx context.Context) error {
	if err := p.sendSpare(ctx, doGrant); err != nil {
		return err
	}
	return p.sendSpare(ctx, doRevoke)
}

// errFalseResults is worse than any error that a computation returns.
var errFalseResults = errors.New("a computation gave false results")

// computeAll returns nil if keptRight gives the right result for every acknowledged record.
func (p *player) computeAll(ctx context.Context) error {
	c, _, err := p.results(ctx, "the ending", keptRight, 0)
	switch {
	case c.Records.Len() > p.history.Stored.Len():
		return fmt.Errorf("%w: it has %d records, and only %d are left", errFalseResults, c.Records.Len(), p.history.Stored.Len())
	case c.Wrong > 0:
		return fmt.Errorf("%w: %d are wrong", errFalseResults, c.Wrong)
	case err == nil && !slices.Equal(c.Records, p.history.Stored):
		return fmt.Errorf("%w: it ended as if complete, with %d records for the %d that were acknowledged", errFalseResults, c.Records.Len(), p.history.Stored.Len())
	}
	return err
}

// working returns nil if re-encryption completes, and every record can then be computed.
func (p *player) working(ctx context.Context) error {
	if _, err := p.settled(ctx); err != nil {
		return err
	}
	return p.computeAll(ctx)
}
